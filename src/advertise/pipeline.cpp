#include "peregrine/advertise/pipeline.hpp"

#include <utility>

namespace peregrine::advertise {

void Pipeline::submit(Change change) {
  queued_.push_back(std::move(change));
  rib_.wake();
}

// End-of-RIB must not overtake the aggregates, or routes that resolve through others.
void Pipeline::defer(bool deferring) {
  is_catching_up_ = deferring_ && !deferring;
  deferring_ |= deferring;
  rib_.wake();
}

bool Pipeline::step_routes(net::Time now) {
  if (phase_ == Phase::none && (!queued_.empty() || rib_.reimporter().needs_pass())) {
    begin_change();
  }
  const bool running_timers = rib_.run_source_timers(now);
  const bool sweeping = rib_.sweep_retired();
  const bool is_moving_next_hops = resolver_.step();
  const bool resolving = conditions_.step() || is_moving_next_hops;
  const bool aggregating = aggregator_.step();
  if (is_catching_up_ && !resolving && !aggregating && (phase_ == Phase::none || phase_ == Phase::comparing)) {
    deferring_ = is_catching_up_ = false;
  }

  const bool advertising = !deferring_ && advertiser_.step(now);
  const bool changing = advance_change(now, aggregating);
  return running_timers || sweeping || resolving || aggregating || advertising || changing || aggregator_.has_work();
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
  rib_.reimporter().begin_pass(advertiser_.interests());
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
