// The address families that Peregrine carries. Each is one row of a table: its numbers, its codecs and its traits.
// Other parts ask for a trait, and never infer one from the SAFI.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "peregrine/net/address.hpp"
#include "peregrine/net/bytes.hpp"

namespace peregrine::net {

enum class Family : uint8_t {
  ipv4_unicast,
  ipv6_unicast,
  ipv4_multicast,
  ipv6_multicast,
  ipv4_labeled,
  ipv6_labeled,
  ipv4_vpn,
  ipv6_vpn,
  ipv4_flowspec,
  ipv6_flowspec,
  rt_constraint,
  evpn,
};

// For NLRI that are more than a prefix. A route's key is its NLRI in wire form, made the same however it was written.
// Labels are no part of it: wire/labeled_nlri.hpp takes them out, and puts them back.
struct NlriCodec {
  // Reads one NLRI and appends its key. False if it is malformed, unless its end is known all the same: then it appends
  // nothing, and that NLRI alone is ignored.
  bool (*read)(Reader& reader, IpVersion version, Writer& key);
  // What a policy takes for its prefix.
  Prefix (*prefix_of)(Bytes key, IpVersion version);
  std::string (*format)(Bytes key, IpVersion version);
  // The inverse of `format`: appends the key. Throws InvalidValue.
  void (*parse)(std::string_view text, IpVersion version, Writer& key);
};

// For a key that is a length in bits and then those bits: appends both, without the trailing bits of the last octet.
// False if the reader has too few.
bool append_bits(Reader& reader, unsigned length, Writer& key);

extern const NlriCodec labeled_prefixes;  // RFC 8277 2
extern const NlriCodec vpn_prefixes;      // RFC 4364 4.3.4, RFC 4659 3.2

// RFC 4760 5. These are on the hot path, so wire/nlri.hpp reads and writes them inline.
inline constexpr const NlriCodec* plain_prefixes = nullptr;

// RFC 8955 4, RFC 8956 3. net/flow_rule.hpp takes a key apart.
extern const NlriCodec flow_rules;

// RFC 4684 4. net/rt_membership.hpp takes a key apart.
extern const NlriCodec rt_memberships;

// RFC 7432 7, RFC 9136 3.1. net/evpn.hpp takes a key apart, and has the fields that are not in it.
extern const NlriCodec evpn_routes;

// Between the next hop field of MP_REACH_NLRI and the bare addresses that an attribute set keeps.
struct NextHopCodec {
  // Empty if the field is malformed. The result lies in `field` or in `scratch`.
  Bytes (*read)(Bytes field, Writer& scratch);
  void (*write)(Writer& field, Bytes addresses);
  // Where our own next hop stands in the field as it is, so that it can be patched into shared bytes.
  std::optional<size_t> address_offset;
};

// RFC 4760 3, RFC 2545 3.
inline constexpr NextHopCodec plain_next_hop{
    .read = [](Bytes field, Writer& /*scratch*/) { return field; },
    .write = [](Writer& field, Bytes addresses) { field.bytes(addresses); },
    .address_offset = 0,
};

extern const NextHopCodec vpn_next_hop;

// A rule applies to a family only if its row says so.
struct FamilyTraits {
  bool is_resolved = false;           // its next hops are looked up, and must be reachable
  bool resolves_next_hops = false;    // they are looked up in its table
  bool is_installed = false;          // in the kernel's routing table
  bool is_aggregated = false;         // `aggregates` sum up its routes, and may suppress them
  bool is_damped = false;             // RFC 2439
  bool has_roles = false;             // RFC 9234 5
  bool takes_ipv6_next_hops = false;  // if RFC 8950's capability has been exchanged
  bool has_group_prefixes = false;    // a prefix may be one of multicast addresses
  bool is_followed_by_bgmp = false;   // RFC 3913 4.3.3
  bool is_monitored = false;          // by BMP
  bool is_default = false;            // it is meant where a command or an answer names no family
  bool is_validated = false;          // against the RPKI
  bool has_labels = false;            // RFC 8277
  bool has_rd = false;                // its keys have a route distinguisher, which rd_of() reads
  bool is_flowspec = false;           // its routes are rules: they need no next hop, and are validated against unicast
  bool has_route_targets = false;     // they say who wants a route, so RT constraint applies to it
  bool is_rt_constraint = false;      // its routes are memberships
  bool is_evpn = false;               // its NLRI have fields that are kept as attributes, and its next hops are VTEPs

  // Otherwise its row's version says nothing, and its next hops may be of either.
  constexpr bool has_ip_version() const { return !is_rt_constraint && !is_evpn; }
};

inline constexpr FamilyTraits unicast_traits{
    .is_resolved = true,
    .resolves_next_hops = true,
    .is_installed = true,
    .is_aggregated = true,
    .is_damped = true,
    .has_roles = true,
    .takes_ipv6_next_hops = true,
    .is_monitored = true,
    .is_default = true,
    .is_validated = true,
};

// These routes say where trees grow to, and no packet is forwarded by them alone.
inline constexpr FamilyTraits multicast_traits{
    .is_resolved = true,
    .has_group_prefixes = true,
    .is_followed_by_bgmp = true,
    .is_validated = true,
};

// The next hops of these two are not resolved: a reflector needs no route to them.
inline constexpr FamilyTraits labeled_traits{
    .takes_ipv6_next_hops = true,
    .is_monitored = true,
    .is_validated = true,
    .has_labels = true,
};

// The addresses in a VPN are the customer's own, so the RPKI says nothing about them.
inline constexpr FamilyTraits vpn_traits{
    .takes_ipv6_next_hops = true,
    .is_monitored = true,
    .has_labels = true,
    .has_rd = true,
    .has_route_targets = true,
};

inline constexpr FamilyTraits flowspec_traits{
    .has_group_prefixes = true,
    .is_monitored = true,
    .is_flowspec = true,
};

inline constexpr FamilyTraits membership_traits{
    .is_monitored = true,
    .is_rt_constraint = true,
};

inline constexpr FamilyTraits evpn_traits{
    .has_group_prefixes = true,
    .is_monitored = true,
    .has_rd = true,
    .has_route_targets = true,
    .is_evpn = true,
};

struct FamilyFacts {
  Family family;
  std::string_view name;
  uint16_t afi;
  uint8_t safi;
  IpVersion version;
  const NlriCodec* nlri;
  const NextHopCodec* next_hop;
  FamilyTraits traits;
};

// In the order of the enum.
inline constexpr auto family_table = std::to_array<FamilyFacts>({
    {Family::ipv4_unicast, "ipv4-unicast", 1, 1, IpVersion::v4, plain_prefixes, &plain_next_hop, unicast_traits},
    {Family::ipv6_unicast, "ipv6-unicast", 2, 1, IpVersion::v6, plain_prefixes, &plain_next_hop, unicast_traits},
    {Family::ipv4_multicast, "ipv4-multicast", 1, 2, IpVersion::v4, plain_prefixes, &plain_next_hop, multicast_traits},
    {Family::ipv6_multicast, "ipv6-multicast", 2, 2, IpVersion::v6, plain_prefixes, &plain_next_hop, multicast_traits},
    {Family::ipv4_labeled, "ipv4-labeled", 1, 4, IpVersion::v4, &labeled_prefixes, &plain_next_hop, labeled_traits},
    {Family::ipv6_labeled, "ipv6-labeled", 2, 4, IpVersion::v6, &labeled_prefixes, &plain_next_hop, labeled_traits},
    {Family::ipv4_vpn, "ipv4-vpn", 1, 128, IpVersion::v4, &vpn_prefixes, &vpn_next_hop, vpn_traits},
    {Family::ipv6_vpn, "ipv6-vpn", 2, 128, IpVersion::v6, &vpn_prefixes, &vpn_next_hop, vpn_traits},
    {Family::ipv4_flowspec, "ipv4-flowspec", 1, 133, IpVersion::v4, &flow_rules, &plain_next_hop, flowspec_traits},
    {Family::ipv6_flowspec, "ipv6-flowspec", 2, 133, IpVersion::v6, &flow_rules, &plain_next_hop, flowspec_traits},
    {Family::rt_constraint, "rt-constraint", 1, 132, IpVersion::v4, &rt_memberships, &plain_next_hop,
     membership_traits},
    {Family::evpn, "evpn", 25, 70, IpVersion::v4, &evpn_routes, &plain_next_hop, evpn_traits},
});

// The decoder and the RIB can be given other rows than these, to try a codec out.
using FamilyTable = std::array<FamilyFacts, family_table.size()>;

constexpr const FamilyFacts& facts(Family family, const FamilyTable& rows = family_table) {
  return rows[static_cast<size_t>(family)];
}

constexpr const FamilyTraits& traits(Family family) {
  return facts(family).traits;
}

// An array of the families whose rows pass a test.
template <bool (*Passes)(const FamilyFacts&)>
constexpr auto select_families() {
  std::array<Family, std::ranges::count_if(family_table, Passes)> families{};
  size_t count = 0;
  for (const FamilyFacts& row : family_table) {
    if (Passes(row)) {
      families[count++] = row.family;
    }
  }
  return families;
}

constexpr bool is_any_family(const FamilyFacts& /*row*/) {
  return true;
}

constexpr bool has_plain_prefixes(const FamilyFacts& row) {
  return row.nlri == plain_prefixes;
}

// Whether `default-originate` can make one up.
constexpr bool has_default_route(const FamilyFacts& row) {
  return has_plain_prefixes(row) || row.traits.is_rt_constraint;
}

template <bool FamilyTraits::* Trait>
constexpr bool has_trait(const FamilyFacts& row) {
  return row.traits.*Trait;
}

inline constexpr auto all_families = select_families<is_any_family>();
inline constexpr auto prefix_families = select_families<has_plain_prefixes>();
inline constexpr auto installed_families = select_families<has_trait<&FamilyTraits::is_installed>>();
inline constexpr auto aggregated_families = select_families<has_trait<&FamilyTraits::is_aggregated>>();
inline constexpr auto bgmp_families = select_families<has_trait<&FamilyTraits::is_followed_by_bgmp>>();
inline constexpr auto monitored_families = select_families<has_trait<&FamilyTraits::is_monitored>>();
inline constexpr auto labeled_families = select_families<has_trait<&FamilyTraits::has_labels>>();
inline constexpr auto constrained_families = select_families<has_trait<&FamilyTraits::has_route_targets>>();
inline constexpr auto default_families = select_families<has_trait<&FamilyTraits::is_default>>();
inline constexpr auto flowspec_families = select_families<has_trait<&FamilyTraits::is_flowspec>>();

constexpr Family flowspec_family(IpVersion version) {
  return version == IpVersion::v4 ? Family::ipv4_flowspec : Family::ipv6_flowspec;
}

constexpr Family labeled_family(IpVersion version) {
  return version == IpVersion::v4 ? Family::ipv4_labeled : Family::ipv6_labeled;
}

constexpr Family vpn_family(IpVersion version) {
  return version == IpVersion::v4 ? Family::ipv4_vpn : Family::ipv6_vpn;
}

constexpr Family unicast_family(IpVersion version) {
  return version == IpVersion::v4 ? Family::ipv4_unicast : Family::ipv6_unicast;
}

constexpr std::optional<Family> find_family(uint16_t afi, uint8_t safi) {
  for (const FamilyFacts& row : family_table) {
    if (row.afi == afi && row.safi == safi) {
      return row.family;
    }
  }
  return std::nullopt;
}

// An AFI, and then a SAFI.
inline std::optional<Family> read_family(Reader& reader) {
  const uint16_t afi = reader.u16();
  return find_family(afi, reader.u8());
}
inline void write_family(Writer& out, Family family) {
  out.u16(facts(family).afi);
  out.u8(facts(family).safi);
}

// Throws InvalidValue.
Family parse_family(std::string_view text);
// The same, for a route to this prefix. Without a name, it is unicast.
Family family_for(const Prefix& prefix, std::optional<std::string_view> name);

// For a family with an NlriCodec. The first throws InvalidValue.
Buffer parse_key(Family family, std::string_view text);
std::string format_key(Family family, Bytes key);

class FamilySet {
 public:
  constexpr FamilySet() = default;

  constexpr FamilySet(std::initializer_list<Family> families) : FamilySet(std::span(families)) {}

  explicit constexpr FamilySet(std::span<const Family> families) {
    for (const Family family : families) {
      insert(family);
    }
  }

  static constexpr FamilySet all() { return from_bits((1U << all_families.size()) - 1); }
  static constexpr FamilySet unicast() { return {Family::ipv4_unicast, Family::ipv6_unicast}; }

  constexpr void insert(Family family) { bits_ |= bit(family); }
  constexpr void set(Family family, bool member) { bits_ = member ? bits_ | bit(family) : bits_ & ~bit(family); }
  constexpr bool contains(Family family) const { return (bits_ & bit(family)) != 0; }
  constexpr bool empty() const { return bits_ == 0; }
  constexpr bool contains_all(FamilySet other) const { return (other.bits_ & ~bits_) == 0; }
  constexpr FamilySet operator&(FamilySet other) const { return from_bits(bits_ & other.bits_); }
  bool operator==(const FamilySet&) const = default;

  std::vector<Family> members() const;

 private:
  static constexpr unsigned bit(Family family) { return 1U << static_cast<unsigned>(family); }

  static constexpr FamilySet from_bits(unsigned bits) {
    FamilySet set;
    set.bits_ = bits;
    return set;
  }

  unsigned bits_ = 0;
};

template <typename T>
struct PerFamily : std::array<T, family_table.size()> {
  T& operator[](Family family) { return this->data()[static_cast<size_t>(family)]; }
  const T& operator[](Family family) const { return this->data()[static_cast<size_t>(family)]; }
};

}  // namespace peregrine::net
