// Everything between the sessions' input and their output, with no I/O: the RIB, its aggregates and the advertiser.
#pragma once

#include <algorithm>
#include <functional>
#include <map>
#include <set>
#include <vector>

#include "peregrine/advertise/advertiser.hpp"
#include "peregrine/rib/aggregator.hpp"
#include "peregrine/rib/condition_monitor.hpp"
#include "peregrine/rib/leaker.hpp"
#include "peregrine/rib/resolver.hpp"

namespace peregrine::advertise {

class Pipeline {
 public:
  // A change of rules: a reload, a drain, new RPKI data, or routes that become long-lived stale.
  struct Change {
    // Replaces import rules, export profiles and RPKI data, which then take effect together.
    std::function<void()> apply;

    // Once the RIB reflects it, and the neighbors do or have had `longest_wait` to.
    std::function<void()> on_done;
  };

  static constexpr net::Duration longest_wait{500};

  explicit Pipeline(uint32_t jitter_seed, const Watermarks& watermarks = {})
      : advertiser_(rib_, jitter_seed, watermarks) {}

  rib::Rib& rib() { return rib_; }
  Advertiser& advertiser() { return advertiser_; }
  rib::Aggregator& aggregator(rib::InstanceId instance = rib::default_instance);
  rib::ConditionMonitor& conditions(rib::InstanceId instance = rib::default_instance);
  rib::Resolver& resolver() { return resolver_; }
  rib::Leaker& leaker() { return leaker_; }

  // As Rib::remove_vrf(), with its aggregates.
  void remove_vrf(rib::InstanceId instance);

  // RFC 4724 4.1: while selection is deferred, nothing is advertised or installed.
  void defer(bool deferring);
  bool is_deferring() const { return deferring_; }

  // For a daemon that has not taken over yet, and must leave no trace. It catches up, but selection stays deferred.
  void hold(bool holds);
  bool is_held() const { return is_held_; }
  // From now on that does not hold for the memberships of RT constraint, for which neighbors may be waiting in turn.
  void release_rt_memberships();
  bool defers_rt_memberships() const { return deferring_ && !are_rt_memberships_released_; }
  // The neighbors have sent their routes, and only our own work keeps it from ending.
  bool is_catching_up() const { return is_catching_up_; }
  // End-of-RIB waits while any of these says that it has routes to add, or to give labels to.
  void await(const void* owner, std::function<bool()> has_work) { awaited_[owner] = std::move(has_work); }
  void stop_awaiting(const void* owner) { awaited_.erase(owner); }
  bool is_awaiting() const;

  // Whether the RIB's RPKI data has that of a cache in it, which a start may be waiting for.
  bool has_cache_data() const { return has_cache_data_; }
  void set_has_cache_data(bool has_it) { has_cache_data_ = has_it; }

  // It is applied at once if no other is under way. Those that queue up meanwhile are applied as one.
  void submit(Change change);

  // Each is one bounded step. After false, it has nothing to do until the RIB wakes its owner or the deadline comes.
  // The second imports and sends what changes of rules have altered, and is for when there is nothing more urgent.
  bool step_routes(net::Time now);
  bool step_rules();
  bool has_rules_to_step() const;
  net::Time next_deadline() const;

  // Both, for an owner that has nothing else to do.
  bool step(net::Time now) {
    const bool has_more = step_routes(now);
    return step_rules() || has_more;
  }

 private:
  // Of the change under way.
  enum class Phase : uint8_t { none, importing, marking, aggregating, comparing };

  bool may_compare() const {
    return !deferring_ && (phase_ == Phase::none || phase_ == Phase::comparing) && !rib_.reimporter().needs_pass();
  }
  void step_vrfs();
  void await_vrf_aggregates();
  void begin_change();
  bool advance_change(net::Time now, bool is_aggregating);

  rib::Rib rib_;
  Advertiser advertiser_;
  rib::Aggregator aggregator_{rib_};
  rib::ConditionMonitor conditions_{rib_};
  rib::Resolver resolver_{rib_};
  rib::Leaker leaker_{rib_};
  std::map<const void*, std::function<bool()>> awaited_;
  std::map<rib::InstanceId, rib::Aggregator> vrf_aggregators_;
  std::map<rib::InstanceId, rib::ConditionMonitor> vrf_conditions_;
  rib::ActiveVrfs active_vrfs_{rib_};
  std::set<rib::InstanceId> awaited_aggregators_;  // until they end a pass
  bool deferring_ = false;
  bool is_catching_up_ = false;
  bool is_held_ = false;
  bool are_rt_memberships_released_ = false;
  bool has_cache_data_ = false;

  std::vector<Change> queued_;
  std::vector<Change> under_way_;
  Phase phase_ = Phase::none;
  net::Time done_by_ = net::never;
};

}  // namespace peregrine::advertise
