// A FlowSpec rule: which packets it matches (RFC 8955 4, RFC 8956 3). What is done with them is in
// wire/flow_actions.hpp.
//
// A rule's key is its NLRI as it came, behind the shortest length field. So a rule is passed on byte for byte.
#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "peregrine/net/address.hpp"
#include "peregrine/net/bytes.hpp"

namespace peregrine::net {

enum class FlowType : uint8_t {
  destination = 1,
  source,
  protocol,
  port,  // either of the next two
  destination_port,
  source_port,
  icmp_type,
  icmp_code,
  tcp_flags,
  packet_length,
  dscp,
  fragment,
  flow_label,  // IPv6 only
};

constexpr bool is_bitmask(FlowType type) {
  return type == FlowType::tcp_flags || type == FlowType::fragment;
}

namespace flow_fragment {
inline constexpr uint8_t dont_fragment = 1;  // IPv4 only
inline constexpr uint8_t is_fragment = 2;    // its offset is not zero
inline constexpr uint8_t first_fragment = 4;
inline constexpr uint8_t last_fragment = 8;
}  // namespace flow_fragment

// The bits of an address from `offset` up to the prefix's length. Those before the offset are zero in `prefix`.
struct FlowPrefix {
  Prefix prefix;
  uint8_t offset = 0;  // IPv6 only

  bool operator==(const FlowPrefix&) const = default;
};

// One operator with its value.
struct FlowTerm {
  // Of a number.
  static constexpr uint8_t equal = 1;
  static constexpr uint8_t greater = 2;
  static constexpr uint8_t less = 4;
  // Of a bitmask. Without `all_bits`, any of them will do.
  static constexpr uint8_t all_bits = 1;
  static constexpr uint8_t negated = 2;

  bool is_and = false;  // with the term before it, which binds more tightly than "or"
  uint8_t test = 0;
  uint64_t value = 0;

  bool operator==(const FlowTerm&) const = default;
};

// Any component but the two prefixes. Bits that the RFCs say to ignore are zero.
struct FlowComponent {
  FlowType type{};
  std::vector<FlowTerm> terms;  // never empty

  // Whether a packet matches whose field has this value.
  bool matches(uint64_t field) const;
  bool operator==(const FlowComponent&) const = default;
};

struct FlowRule {
  static constexpr size_t most_octets = 4095;

  IpVersion version = IpVersion::v4;
  std::optional<FlowPrefix> destination;
  std::optional<FlowPrefix> source;
  std::vector<FlowComponent> components;  // in order of type

  // Nothing if it is malformed, which no key in a table is.
  static std::optional<FlowRule> decode(Bytes key, IpVersion version);

  // Such as "destination 192.0.2.0/24 protocol udp source-port 53,123". Without a version, the text must show it.
  // Throws InvalidValue.
  static FlowRule parse(std::string_view text, std::optional<IpVersion> version);

  // Appends its key. Throws InvalidValue if that would be too long.
  void encode(Writer& key) const;
  std::string to_string() const;

  const FlowComponent* find(FlowType type) const;
  bool operator==(const FlowRule&) const = default;
};

// RFC 8955 5.1, RFC 8956 4: the lesser of two keys is applied first. Only the same bytes are equal.
std::strong_ordering compare_flow_keys(Bytes first, Bytes second, IpVersion version);

// Nothing if the rule has no destination, or one with an offset.
std::optional<Prefix> flow_destination(Bytes key, IpVersion version);

// Whether an IPv6 pattern comes with the bits before its offset. Speakers that follow RFC 8956 cannot read such a rule.
bool sends_skipped_bits(Bytes key, IpVersion version);

// Whether the text begins with the name of a component, and so is meant as a rule.
bool looks_like_flow_rule(std::string_view text);

}  // namespace peregrine::net
