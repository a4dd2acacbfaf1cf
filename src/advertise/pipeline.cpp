#include "peregrine/advertise/pipeline.hpp"

#include <utility>

namespace peregrine::advertise {

rib::Aggregator& Pipeline::aggregator(rib::InstanceId instance) {
  return instance == rib::default_instance ? aggregator_
                                           : vrf_aggregators_.try_emplace(instance, rib_, instance).first->second;
}

rib::ConditionMonitor& Pipeline::conditions(rib::InstanceId instance) {
  return instance == rib::default_instance ? conditions_
                                           : vrf_conditions_.try_emplace(instance, rib_, instance).first->second;
}

void Pipeline::remove_vrf(rib::InstanceId instance) {
  vrf_aggregators_.erase(instance);
  awaited_aggregators_.erase(instance);
  rib_.remove_vrf(instance);
}

void Pipeline::submit(Change change) {
  queued_.push_back(std::move(change));
  rib_.wake();
}

// End-of-RIB must not overtake the aggregates, or routes that resolve through others.
void Pipeline::defer(bool deferring) {
  is_catching_up_ = deferring_ && !deferring;
  deferring_ |= deferring;
  if (is_catching_up_) {
    await_vrf_aggregates();
  }
  rib_.wake();
}

void Pipeline::hold(bool holds) {
  is_held_ = holds;
  deferring_ = holds || (deferring_ && !std::exchange(is_catching_up_, false));
  rib_.wake();
}

bool Pipeline::is_awaiting() const {
  return std::ranges::any_of(awaited_, [](const auto& each) { return each.second(); });
}

void Pipeline::await_vrf_aggregates() {
  for (const auto& [instance, aggregator] : vrf_aggregators_) {
    awaited_aggregators_.insert(instance);
    active_vrfs_.add(instance);
  }
}

// Their conditions and their aggregates.
void Pipeline::step_vrfs() {
  active_vrfs_.step(rib::InstanceQueue::turns_per_step, [this](rib::InstanceId instance) {
    const auto conditions = vrf_conditions_.find(instance);
    const bool has_more = conditions != vrf_conditions_.end() && conditions->second.step();
    const auto aggregator = vrf_aggregators_.find(instance);
    if (aggregator == vrf_aggregators_.end()) {
      return has_more;
    }
    if (aggregator->second.step()) {
      return true;
    }
    if (!has_more) {
      awaited_aggregators_.erase(instance);
    }
    return has_more || aggregator->second.has_work();
  });
}

void Pipeline::release_rt_memberships() {
  are_rt_memberships_released_ = true;
  rib_.wake();
}

bool Pipeline::step_routes(net::Time now) {
  if (phase_ == Phase::none && (!queued_.empty() || rib_.reimporter().needs_pass())) {
    begin_change();
  }
  const bool running_timers = rib_.run_source_timers(now);
  const bool sweeping = rib_.sweep_retired();
  const bool is_moving_next_hops = resolver_.step();
  const bool is_validating = rib_.validate_flows();
  const bool is_leaking = leaker_.step();
  const bool resolving = conditions_.step() || is_leaking || is_moving_next_hops || is_validating;
  step_vrfs();
  const bool aggregating = aggregator_.step() || !awaited_aggregators_.empty() || leaker_.is_reviewing();
  if (is_catching_up_ && !is_held_ && !resolving && !aggregating &&
      (phase_ == Phase::none || phase_ == Phase::comparing) && !is_awaiting()) {
    deferring_ = is_catching_up_ = false;
  }

  const bool advertising =
      deferring_ ? are_rt_memberships_released_ && advertiser_.step_rt_memberships(now) : advertiser_.step(now);
  const bool changing = advance_change(now, aggregating);
  return running_timers || sweeping || resolving || aggregating || advertising || changing || aggregator_.has_work() ||
         !active_vrfs_.empty();
}

bool Pipeline::step_rules() {
  const bool importing = phase_ == Phase::marking ? advertiser_.step_reimported() : rib_.reimporter().step();
  if (importing) {
    rib_.wake();
  }
  return (may_compare() && advertiser_.step_comparisons()) || importing;
}

bool Pipeline::has_rules_to_step() const {
  return rib_.reimporter().has_work() || phase_ == Phase::marking ||
         (may_compare() && advertiser_.is_ready_to_compare());
}

net::Time Pipeline::next_deadline() const {
  return std::min({rib_.next_deadline(), done_by_, deferring_ ? net::never : advertiser_.next_deadline()});
}

void Pipeline::begin_change() {
  under_way_ = std::exchange(queued_, {});
  for (const Change& change : under_way_) {
    change.apply();
  }
  advertiser_.collect_changes();
  rib_.reimporter().begin_pass([this](rib::TableId table) { return advertiser_.interest_in(table); });
  phase_ = Phase::importing;
}

// Returns whether it has moved on.
bool Pipeline::advance_change(net::Time now, bool is_aggregating) {
  const Phase before = phase_;
  if (phase_ == Phase::importing && !rib_.reimporter().is_running()) {
    advertiser_.end_import();
    phase_ = Phase::marking;
  } else if (phase_ == Phase::marking && !advertiser_.has_reimported()) {
    aggregator_.take_rule_changes();
    for (auto& [instance, aggregator] : vrf_aggregators_) {
      aggregator.take_rule_changes();
    }
    await_vrf_aggregates();
    phase_ = Phase::aggregating;
  } else if (phase_ == Phase::aggregating && !is_aggregating) {
    done_by_ = now + longest_wait;
    phase_ = Phase::comparing;
  } else if (phase_ == Phase::comparing && (deferring_ || !advertiser_.awaits_comparisons() || now >= done_by_)) {
    advertiser_.stop_awaiting();
    done_by_ = net::never;
    phase_ = Phase::none;
    for (const Change& change : std::exchange(under_way_, {})) {
      if (change.on_done) {
        change.on_done();
      }
    }
  }
  return phase_ != before;
}

}  // namespace peregrine::advertise
