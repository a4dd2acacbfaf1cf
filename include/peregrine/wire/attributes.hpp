// Path attributes, and the one form in which Peregrine keeps a set of them.
//
// The canonical form is the wire form, made the same whichever session it came over: validated, in order of type
// code, with four-octet AS numbers and the shortest length fields. The next hop of every family is in NEXT_HOP,
// which therefore has 4, 16 or 32 octets, and is absent from a route that was originated or recorded without one. Equal
// attributes have equal bytes.
#pragma once

#include <bitset>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "peregrine/net/address.hpp"
#include "peregrine/net/bytes.hpp"

namespace peregrine::wire {

// Any other value is an attribute unknown to us.
enum class AttributeCode : uint8_t {
  origin = 1,
  as_path = 2,
  next_hop = 3,
  med = 4,
  local_pref = 5,
  atomic_aggregate = 6,
  aggregator = 7,
  communities = 8,
  originator_id = 9,
  cluster_list = 10,
  mp_reach_nlri = 14,
  mp_unreach_nlri = 15,
  extended_communities = 16,
  as4_path = 17,
  as4_aggregator = 18,
  aigp = 26,
  large_communities = 32,
  only_to_customer = 35,
};

using AttributeCodeSet = std::bitset<256>;

namespace flag {
inline constexpr uint8_t optional = 0x80;
inline constexpr uint8_t transitive = 0x40;
inline constexpr uint8_t partial = 0x20;
inline constexpr uint8_t extended_length = 0x10;
}  // namespace flag

enum class Origin : uint8_t { igp, egp, incomplete };
inline constexpr std::array<std::string_view, 3> origin_names{"igp", "egp", "incomplete"};

inline constexpr uint32_t default_local_pref = 100;

// Leaves room for a header in one 64 KiB page of the attribute store.
inline constexpr size_t max_canonical_size = 65000;

// A route from BGP-1 keeps its directions under the code for development. It is marked non-transitive, as no unknown
// attribute from a neighbor ever is, and no BGP-4 neighbor is sent it.
inline constexpr AttributeCode bgp1_directions{255};

struct Attribute {
  uint8_t flags = 0;
  AttributeCode code{};
  net::Bytes value;

  // Made by one of our own connections, and sent only where an ExportRestriction says that it can be read.
  bool is_private() const { return code == bgp1_directions && (flags & flag::transitive) == 0; }

  [[gnu::always_inline]] static Attribute read(net::Reader& reader) {
    const uint8_t flags = reader.u8();
    const auto code = static_cast<AttributeCode>(reader.u8());
    const size_t length = (flags & flag::extended_length) != 0 ? reader.u16() : reader.u8();
    return {flags, code, reader.take(length)};
  }

  void write(net::Writer& out) const {
    const uint8_t meaning = flags & (flag::optional | flag::transitive | flag::partial);
    const uint64_t type = uint64_t{meaning} << 8 | static_cast<uint8_t>(code);
    if (value.size() > UINT8_MAX) {
      out.u16(type | flag::extended_length << 8);
      out.u16(value.size());
    } else {
      out.u24(type << 8 | value.size());
    }
    out.bytes(value);
  }
};

// The value of one attribute of a canonical set.
inline std::optional<net::Bytes> find_attribute(net::Bytes canonical, AttributeCode code) {
  for (net::Reader reader(canonical); !reader.empty();) {
    const Attribute attribute = Attribute::read(reader);
    if (attribute.code >= code) {
      return attribute.code == code ? std::optional(attribute.value) : std::nullopt;
    }
  }
  return std::nullopt;
}

// The same, where absent and empty mean the same.
inline net::Bytes attribute_value(net::Bytes canonical, AttributeCode code) {
  return find_attribute(canonical, code).value_or(net::Bytes());
}

// A set taken apart for editing, in order of type code. It points at its values and does not own them.
class AttributeList {
 public:
  void assign(net::Bytes canonical);
  void clear() { attributes_.clear(); }

  const Attribute* find(AttributeCode code) const {
    for (const Attribute& attribute : attributes_) {
      if (attribute.code == code) {
        return &attribute;
      }
    }
    return nullptr;
  }

  // Empty if absent.
  net::Bytes value(AttributeCode code) const {
    const Attribute* attribute = find(code);
    return attribute != nullptr ? attribute->value : net::Bytes();
  }

  // The code must not be in the list yet.
  void insert(const Attribute& attribute);

  // Adds a known attribute, or replaces its value and keeps its Partial bit (RFC 4271 5).
  void set(AttributeCode code, net::Bytes value);

  void erase(AttributeCode code);
  void erase(const AttributeCodeSet& codes);

  template <typename Predicate>
  void erase_if(Predicate predicate) {
    std::erase_if(attributes_, predicate);
  }

  size_t most_encoded_size() const;
  void write(net::Writer& out) const;

 private:
  std::vector<Attribute> attributes_;
};

// The value of NEXT_HOP in the canonical form. RFC 2545 3: an IPv6 one may have a link-local address as well.
struct NextHop {
  net::Address address;
  std::optional<net::Address> link_local;

  // Nothing unless `value` has 4, 16 or 32 octets.
  static std::optional<NextHop> decode(net::Bytes value);
  void write(net::Writer& out) const;

  auto operator<=>(const NextHop&) const = default;
};

// Which next hop a neighbor is sent (RFC 4271 5.1.3).
enum class NextHopMode : uint8_t { self, keep, third_party };

// For monitoring, where a route of our own must have one too: all zeros.
void supply_next_hop(AttributeList& attributes, net::IpVersion version);

}  // namespace peregrine::wire
