// The RIB as a reload would leave it, a slice at a time, so that it takes little memory however large the table is.
//
// It is a real RIB under the new configuration, with the daemon's own import, decision, next hops and aggregates. What
// other prefixes depend on stays in it: our own routes, those that next hops are reached through, those that
// FlowSpec rules are validated against, and memberships. An aggregate goes on counting the contributors that have left.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>

#include "peregrine/advertise/rt_filters.hpp"
#include "peregrine/kernel/redistributor.hpp"
#include "peregrine/plan/flow_evidence.hpp"
#include "peregrine/plan/slice.hpp"
#include "peregrine/rib/aggregator.hpp"
#include "peregrine/rib/resolver.hpp"
#include "peregrine/session/originator.hpp"
#include "peregrine/session/rt_memberships.hpp"

namespace peregrine::plan {

class PlannedRib {
 public:
  // What the running RIB has in that instance, this one has in its default instance.
  PlannedRib(rib::Reader running, rib::InstanceId instance, const kernel::HostTable& host,
             std::shared_ptr<const policy::Rpki> rpki);

  const rib::Rib& rib() const { return rib_; }
  const advertise::RtFilters& rt_filters() const { return rt_filters_; }

  // These come first, in this order. Those that return a value are one step, and are true while there is more.
  void configure_host(const config::Config& config);
  bool redistribute() { return redistributor_.step(); }
  bool copy_announcements(const session::Originator& running);
  bool find_flow_destinations() {
    return instance_ == rib::default_instance && flow_evidence_.find_destinations(*running_);
  }
  void configure(const config::Config& config, const session::Originator& running);
  // Without rules, its routes would go. Returns the source that stands for it here, if there is one.
  rib::SourceId add_source(const rib::AdjRibIn& running, const std::optional<rib::ImportRules>& rules,
                           net::FamilySet families);
  // After the neighbors: the VPN routes of our VRFs as they are now, and the memberships that neighbors imply.
  void add_derived_sources(const std::set<net::Address>& leaving);

  // Those of our own routes and aggregates, and the default route's. They are final only once all others are loaded.
  const std::vector<net::RouteKey>& own_prefixes(net::Family family) const { return own_prefixes_[family]; }

  // Adds a prefix with its present paths to the slice. Returns the work that importing them will be.
  size_t add(Slice& slice, const net::RouteKey& prefix);

  // One step of importing what was added, and of all that follows from it. True while there is more.
  bool settle(net::Family family);

  // Fills in the paths after the reload.
  void complete(Slice& slice) const;
  void unload(const Slice& slice);

  PathKey key_of(const rib::Path& planned) const;

 private:
  struct PlannedSource {
    rib::PeerId running_peer_id{};
    std::unique_ptr<rib::AdjRibIn> routes;  // null if they would go
    net::FamilySet families;
  };

  const PlannedSource* planned_source_of(rib::SourceId running) const;
  size_t queue_paths(net::Family family, rib::PrefixId running_id);
  void import_queued(net::Family family);
  void remove_paths(net::Family family, rib::PrefixId id);
  bool load_routes_to_next_hops();

  rib::Reader running_;
  rib::InstanceId instance_;
  std::string vrf_;
  rib::Decision running_decision_;
  rib::Rib rib_;
  rib::Aggregator aggregator_{rib_};
  rib::Resolver resolver_{rib_};
  advertise::RtFilters rt_filters_{rib_};
  session::Originator originator_{rib_};
  session::OwnMemberships memberships_{rib_};
  std::optional<session::Announcements::Walk> announcements_to_copy_;
  kernel::Redistributor redistributor_;

  std::map<rib::SourceId, PlannedSource> planned_sources_;   // by the running source
  std::map<rib::PeerId, rib::PeerId> planned_peer_ids_;      // by the running ones
  std::map<rib::PeerId, rib::PeerId> running_peer_ids_;      // the reverse
  net::PerFamily<std::vector<net::RouteKey>> own_prefixes_;  // sorted
  std::set<net::Address> known_next_hops_;
  std::set<net::Prefix> routes_to_next_hops_;
  FlowEvidence flow_evidence_;

  rib::RouteGroups queued_;
  std::vector<rib::Path> paths_;
  std::vector<rib::RankedPath> ranked_;
};

}  // namespace peregrine::plan
