// The NLRI of EVPN (RFC 7432 7, RFC 9136 3.1), and the values in them. The parse functions throw InvalidValue.
//
// An NLRI has a key, by which it is replaced and withdrawn, and other fields, which are treated as attributes.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "peregrine/net/vpn.hpp"

namespace peregrine::net {

using Vni = uint32_t;
inline constexpr Vni max_vni = 0xffffff;

struct MacAddress {
  static constexpr size_t size = 6;

  uint64_t bits = 0;

  // "02:00:5e:00:53:01", also with dashes, or "0200.5e00.5301".
  static MacAddress parse(std::string_view text);
  static std::optional<MacAddress> parse_if_valid(std::string_view text);
  static MacAddress read(Reader& reader) {
    const uint64_t high = reader.u16();
    return {high << 32 | reader.u32()};
  }
  void write(Writer& out) const {
    out.u16(bits >> 32);
    out.u32(bits & UINT32_MAX);
  }

  bool is_unicast() const { return bits != 0 && (bits >> 40 & 1) == 0; }
  std::string to_string() const;
  auto operator<=>(const MacAddress&) const = default;
};

// An Ethernet segment identifier (RFC 7432 5), written as ten octets with colons.
struct Esi {
  static constexpr size_t size = 10;

  std::array<uint8_t, size> octets{};

  static Esi parse(std::string_view text);
  static Esi read(Reader& reader);

  // It is neither zero nor MAX-ESI.
  bool is_multihomed() const;
  std::string to_string() const;
  auto operator<=>(const Esi&) const = default;
};

enum class EvpnType : uint8_t { auto_discovery = 1, mac_ip, multicast, segment, prefix };
inline constexpr std::array<std::string_view, 5> evpn_type_names{"auto-discovery", "mac", "multicast", "segment",
                                                                 "prefix"};

// A name or a number.
EvpnType parse_evpn_type(std::string_view text);

// The tag of an auto-discovery route that is for a whole segment (RFC 7432 8.2.1).
inline constexpr uint32_t max_ethernet_tag = UINT32_MAX;

// What stands for the prefix of a route that has none: all but type 5, and type 2 with an address.
inline Prefix no_evpn_prefix() {
  return Prefix::of({});
}

// As bytes it is the type, and then the fields of the NLRI that make the key.
struct EvpnKey {
  EvpnType type{};
  RouteDistinguisher rd;
  Esi esi;  // of types 1 and 4
  uint32_t tag = 0;
  MacAddress mac;
  std::optional<Address> address;  // a host's, a router's, or that of the prefix
  uint8_t prefix_length = 0;

  static EvpnKey of(Bytes key);
  void write(Writer& key) const;

  // The RD, and then one of "auto-discovery ESI", "mac MAC [ip ADDRESS]", "multicast ADDRESS", "segment ESI ip ADDRESS"
  // and "prefix PREFIX". A tag that is not zero follows as "tag NUMBER".
  static EvpnKey parse(std::string_view text);
  std::string to_string() const;

  Prefix prefix() const;
  bool operator==(const EvpnKey&) const = default;
};

// As bytes they are the fields of the NLRI that are not in the key, in their order. Types 3 and 4 have none.
struct EvpnFields {
  Esi esi;
  std::optional<Address> gateway;  // type 5 has one, which may be unspecified
  std::optional<uint32_t> label;   // all 24 bits, which for VXLAN are the VNI (RFC 8365 5.1.3)
  std::optional<uint32_t> second_label;

  static EvpnFields of(Bytes fields);
  // For types 2 and 5.
  void write(Writer& fields) const;

  bool has_gateway() const { return gateway && !gateway->is_unspecified(); }
};

enum class EvpnNlri : uint8_t {
  good,
  bad_fields,    // its key is known all the same
  bad_key,       // only its end is known
  unknown_type,  // the same
  malformed,
};

// Appends the key if it is known, and the fields if they are good.
EvpnNlri read_evpn_nlri(Reader& reader, Writer& key, Writer& fields);
// Without fields, as in a withdrawal, zeros stand for them.
void write_evpn_nlri(Writer& out, Bytes key, Bytes fields);
size_t evpn_nlri_size(Bytes key, Bytes fields);

// "ASN:VNI", with the low 16 bits of the AS number.
RouteTarget derived_target(uint32_t asn, Vni vni);

// The VNI that a target stands for if it was derived: in our form, in that of RFC 8365 5.1.2.1, or with a four-octet AS
// number. With an `asn`, nothing unless the low 16 bits of the target's AS are those.
std::optional<Vni> vni_of_target(RouteTarget target, std::optional<uint16_t> asn);

}  // namespace peregrine::net
