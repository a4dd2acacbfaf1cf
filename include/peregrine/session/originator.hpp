// The routes that this router originates: those of the configuration, and over them those announced by command.
#pragma once

#include <map>
#include <span>

#include "peregrine/config/config.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/rib/condition_monitor.hpp"
#include "peregrine/session/announcements.hpp"

namespace peregrine::session {

class Originator {
 public:
  // Without a monitor, the conditions of routes are not looked at.
  explicit Originator(rib::Rib& rib, rib::ConditionMonitor* conditions = nullptr,
                      rib::InstanceId instance = rib::default_instance)
      : rib_(rib), conditions_(conditions), adj_rib_in_(rib, {.instance = instance}, {}) {}

  rib::SourceId source() const { return adj_rib_in_.id(); }
  rib::InstanceId instance() const { return adj_rib_in_.source().instance; }
  // Empty in the default instance.
  const std::string& vrf() const { return rib_.vrfs().name_of(instance()); }

  // The first takes effect at once, and the second as part of a change of rules. The second ends the announcements of
  // the prefixes whose entries have changed, and returns those prefixes.
  void configure(std::span<const config::OriginatedRoute> routes);
  std::vector<RouteKey> reload(std::span<const config::OriginatedRoute> routes);

  // The keys must be of one family.
  void announce(std::span<const RouteKey> keys, const Announcements::Shared& announcement);

  // A holder ends its own announcement, or else the one that nobody holds. Anyone else ends all of that prefix.
  // False if there was none.
  bool withdraw(const RouteKey& key, HolderId holder);

  // Each ends one announcement, if there is one, and returns its prefix.
  std::optional<RouteKey> expire_one(net::Time now);
  std::optional<RouteKey> release_one(HolderId holder);

  // For a plan. The first is one step of a walk over the other's. The second ends those that a reload from the other's
  // configuration to `routes` would.
  void copy_announcements(const Originator& other, Announcements::Walk& walk);
  void withdraw_changed(const Originator& other, std::span<const config::OriginatedRoute> routes);

  const Announcements& announcements() const { return announcements_; }
  // Null if the configuration does not originate it.
  const config::OriginatedRoute* configured(const RouteKey& key) const;

 private:
  std::vector<RouteKey> replace_configured(std::span<const config::OriginatedRoute> routes);
  void replace_watch(const config::OriginatedRoute& route);
  void update(const RouteKey& key);
  template <typename Route>
  void apply(std::span<const RouteKey> keys, const Route& route);

  rib::Rib& rib_;
  rib::ConditionMonitor* conditions_;
  rib::AdjRibIn adj_rib_in_;
  std::map<RouteKey, config::OriginatedRoute> configured_;
  Announcements announcements_;
  std::map<RouteKey, rib::ConditionMonitor::Watch> watches_;  // of the configured routes that have a condition
};

}  // namespace peregrine::session
