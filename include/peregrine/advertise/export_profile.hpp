// All that makes the UPDATEs for one neighbor differ from those for another. Profiles with one GroupKey share the work.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/net/digest.hpp"
#include "peregrine/net/family.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/policy/control_table.hpp"
#include "peregrine/policy/policy.hpp"
#include "peregrine/rib/path.hpp"
#include "peregrine/rib/table_id.hpp"
#include "peregrine/wire/role.hpp"
#include "peregrine/wire/update_encoder.hpp"

namespace peregrine::advertise {

// For a neighbor whose protocol cannot say all that BGP-4 can.
struct ExportRestriction {
  // Empty if there is none.
  std::string_view (*why_refused)(const net::Prefix&, const wire::AttributeList&, net::Asn neighbor);
  net::Asn neighbor;
  bool operator==(const ExportRestriction&) const = default;
};

struct ExportProfile {
  net::Family family{};
  rib::InstanceId instance = rib::default_instance;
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
  uint32_t originator_id =
      0;  // ours, if it replaces that of what we reflect: memberships, to a client (RFC 4684 3.2 i)
  bool takes_extended_messages = false;
  std::optional<policy::PathChoice> paths;  // with ADD-PATH
  std::optional<ExportRestriction> restriction;

  policy::SharedControlTable control_table;  // for a client of our route server
  std::vector<uint32_t> control_values;      // its own, for the table's selectors
  size_t most_labels = 1;                    // in one route (RFC 8277 2.1)

  rib::TableId table() const { return {instance, family}; }
  bool is_route_server_client() const { return is_client && !internal; }

  // Whether a path that is withheld gives way to the next (RFC 7947 2.3.2.1, RFC 4684 3.2 ii).
  bool tries_every_path() const { return (is_route_server_client() || traits(family).is_rt_constraint) && !paths; }

  bool considers(const rib::RankedPath& path) const {
    return paths ? path.is_in(*paths) : path.rank == 0 || tries_every_path();
  }

  bool reads_rpki() const { return policy.reads_rpki() || sends_rpki_community; }

  wire::Framing framing() const { return {paths.has_value(), takes_extended_messages}; }
  wire::UpdateEncoder encoder() const { return {family, four_octet_as, framing()}; }

  bool operator==(const ExportProfile&) const = default;
};

// A profile without what may differ within an update group: the names and arguments of its policy, our address, the
// link's subnets, `as-override`, and the values by which control communities address it.
struct GroupKey {
  explicit GroupKey(ExportProfile whole)
      : profile(std::move(whole)), policy_shape(profile.policy.shape()), reads_rpki(profile.reads_rpki()) {
    profile.policy = {};
    profile.shared_subnets.clear();
    profile.overridden_asn = 0;
    profile.control_values.clear();
    // Only the length of our address is kept, where it can be patched into shared bytes as it is.
    if (auto& self = profile.self; self && facts(profile.family).next_hop->address_offset) {
      self = wire::NextHop{{self->address.version}, self->link_local ? std::optional(net::Address()) : std::nullopt};
    }
  }

  ExportProfile profile;
  uint64_t policy_shape;
  bool reads_rpki;

  bool operator==(const GroupKey&) const = default;

  // Of the fields that can have many values.
  struct Hash {
    size_t operator()(const GroupKey& key) const {
      const ExportProfile& shared = key.profile;
      const uint64_t asns = uint64_t{shared.local_asn} << 32 | shared.session_asn.value_or(0);
      const uint64_t sum = net::digest(shared.advertisement_interval.count(), net::digest(asns, key.policy_shape));
      const uint64_t restricted = shared.restriction ? shared.restriction->neighbor : 0;
      return net::digest(static_cast<uint64_t>(shared.instance) << 32 | restricted, sum);
    }
  };
};

}  // namespace peregrine::advertise
