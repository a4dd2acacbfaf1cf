// All that makes the UPDATEs for one neighbor differ from those for another. Equal profiles share the work.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/net/family.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/policy/policy.hpp"
#include "peregrine/rib/path.hpp"
#include "peregrine/wire/role.hpp"
#include "peregrine/wire/update_encoder.hpp"

namespace peregrine::advertise {

// For a neighbor whose protocol cannot say all that BGP-4 can.
struct Dialect {
  // Empty if there is none.
  std::string_view (*objection_to)(const net::Prefix&, const wire::AttributeList&, net::Asn neighbor);
  net::Asn neighbor;
  bool operator==(const Dialect&) const = default;
};

struct ExportProfile {
  net::Family family{};
  net::Asn local_asn = 0;
  bool internal = false;
  bool four_octet_as = true;
  bool takes_ipv6_next_hops = false;  // for IPv4 routes (RFC 8950)
  bool takes_long_lived_stale = false;
  policy::Policy policy = policy::Policy::accept();
  wire::AttributeCodeSet dropped;
  net::Duration advertisement_interval{};

  wire::NextHopMode next_hop_mode = wire::NextHopMode::self;
  std::optional<wire::NextHop> self;        // absent if we have no address in this family
  std::vector<net::Prefix> shared_subnets;  // those of the link, if the neighbor is directly connected
  std::optional<net::Address> neighbor;     // only for third-party next hops, which differ by neighbor

  std::optional<wire::Role> role;
  std::optional<net::Asn> session_asn;  // RFC 7705's Local AS, which goes in front of `local_asn`
  net::Asn overridden_asn = 0;          // becomes ours wherever it is in a path
  bool originates_default = false;
  bool draining = false;
  bool sends_rpki_community = false;
  std::optional<policy::Condition> suppressed;  // by aggregates that are summary-only

  net::Asn member_asn = 0;  // ours, if the neighbor is in another AS of our confederation
  bool is_client = false;   // of our route reflector if it is internal, and otherwise of our route server
  uint32_t cluster_id = 0;
  bool takes_extended_messages = false;
  std::optional<policy::PathChoice> paths;  // with ADD-PATH
  std::optional<Dialect> dialect;

  bool is_served() const { return is_client && !internal; }

  // Whether a path that is withheld gives way to the next (RFC 7947 2.3.2.1).
  bool tries_every_path() const { return is_served() && !paths; }

  bool considers(const rib::RankedPath& path) const {
    return paths ? path.is_in(*paths) : path.rank == 0 || is_served();
  }

  wire::UpdateEncoder encoder() const { return {family, four_octet_as, {paths.has_value(), takes_extended_messages}}; }

  bool operator==(const ExportProfile&) const = default;
};

}  // namespace peregrine::advertise
