// Standard (RFC 1997), extended (RFC 4360) and large (RFC 8092) communities, between wire form and text.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "peregrine/net/vpn.hpp"
#include "peregrine/wire/attributes.hpp"

namespace peregrine::wire {

namespace community {
inline constexpr uint32_t graceful_shutdown = 0xffff0000;
inline constexpr uint32_t llgr_stale = 0xffff0006;
inline constexpr uint32_t no_llgr = 0xffff0007;
inline constexpr uint32_t blackhole = 0xffff029a;
inline constexpr uint32_t no_export = 0xffffff01;
inline constexpr uint32_t no_advertise = 0xffffff02;
inline constexpr uint32_t no_export_subconfed = 0xffffff03;
}  // namespace community

struct CommunityKind {
  AttributeCode code;
  size_t size;
  void (*parse)(std::string_view text, net::Writer& out);  // throws InvalidValue
  std::string (*format)(net::Bytes community);
};

// "64496:1", or a name such as "no-export".
extern const CommunityKind standard_communities;

// "rt:64496:1", "ro:192.0.2.1:1", or "0x" and sixteen hexadecimal digits.
extern const CommunityKind extended_communities;

// "64496:1:2".
extern const CommunityKind large_communities;

bool has_community(net::Bytes communities, uint32_t wanted);

inline std::vector<net::RouteTarget> targets_in(net::Bytes canonical) {
  return net::route_targets(attribute_value(canonical, AttributeCode::extended_communities));
}

// Writes the communities in order, each once.
void write_distinct(net::Writer& out, net::Bytes communities, size_t size);

// The same, from words between spaces or commas. Throws InvalidValue.
void parse_distinct(net::Writer& out, std::string_view words, const CommunityKind& kind);

// RFC 4360 2: it must not leave the AS.
constexpr bool is_non_transitive(uint64_t extended_community) {
  return (extended_community >> 56 & 0x40) != 0;
}

// RFC 10005: the link bandwidth community, which may be transitive or not. Bandwidths are in bytes a second.
constexpr bool is_link_bandwidth(uint64_t extended_community) {
  return (extended_community >> 48 & 0xbfff) == 0x0004;
}
uint64_t link_bandwidth_community(uint16_t asn, uint64_t bandwidth, bool is_transitive);

// The lowest of those in a list of extended communities. Zero if there is none, or it is no bandwidth.
uint64_t link_bandwidth(net::Bytes communities);

}  // namespace peregrine::wire
