// Route distinguishers and route targets (RFC 4364), and the keys of labeled and VPN routes. The parse functions throw
// InvalidValue.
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

// RFC 4364 4.2. It is written "64496:1", "192.0.2.1:1" or "4200000000:1". A small AS number in the four-octet type is
// "64496L:1", and any other type is "0x" and sixteen hexadecimal digits.
struct RouteDistinguisher {
  static constexpr size_t size = 8;

  uint64_t value = 0;

  static RouteDistinguisher parse(std::string_view text);
  // With a four-octet AS number, only the low 16 bits of `number` fit.
  static RouteDistinguisher of_asn(uint32_t asn, uint32_t number);
  static RouteDistinguisher of_address(uint32_t ipv4_bits, uint16_t number);

  bool has_known_type() const { return value >> 48 <= 2; }
  std::string to_string() const;
  auto operator<=>(const RouteDistinguisher&) const = default;
};

// RFC 4360 4, RFC 5668 2. It is written as a route distinguisher is, and may be read with "rt:" in front.
struct RouteTarget {
  uint64_t value = 0;  // the whole extended community

  static RouteTarget parse(std::string_view text);
  static RouteTarget of_asn(uint32_t asn, uint32_t number);

  // EVPN's ES-Import is one too (RFC 7432 7.6).
  static constexpr std::optional<RouteTarget> from_community(uint64_t community) {
    const bool is_target = (community >> 56 <= 2 || community >> 56 == 6) && (community >> 48 & 0xff) == 2;
    return is_target ? std::optional(RouteTarget{community}) : std::nullopt;
  }
  static constexpr bool is_one(uint64_t community) { return from_community(community).has_value(); }

  // Otherwise it is written in hexadecimal.
  bool has_administrator() const { return is_one(value) && value >> 56 <= 2; }
  std::string to_string() const;
  auto operator<=>(const RouteTarget&) const = default;
};

// Those in the value of an EXTENDED_COMMUNITIES attribute, in its order.
std::vector<RouteTarget> route_targets(Bytes extended_communities);

// A key is the NLRI without its labels: a length in bits, any route distinguisher, and the prefix.
void write_labeled_key(Writer& key, const Prefix& prefix);
void write_vpn_key(Writer& key, RouteDistinguisher rd, const Prefix& prefix);

inline RouteDistinguisher rd_of(Bytes vpn_key) {
  Reader reader(vpn_key);
  reader.skip(1);
  return {reader.u64()};
}

}  // namespace peregrine::net
