#include "peregrine/rib/flap_history.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace peregrine::rib {

void FlapHistory::penalize(const wire::Nlri& route, double penalty, net::Time now) {
  if (records_.size() >= most_records && !records_.contains(route)) {
    return;
  }
  Record& record = records_[route];
  record.penalty = std::min(penalty_at(record, now) + penalty, damping_.ceiling());
  record.as_of = now;
  if (record.penalty >= damping_.suppress && !std::exchange(record.is_suppressed, true)) {
    ++suppressed_count_;
  }
  schedule(route, record);
}

void FlapHistory::clear_penalties() {
  for (auto& [route, record] : records_) {
    record.penalty = 0;
    schedule(route, record);
  }
}

std::optional<net::Time> FlapHistory::suppressed_until(const wire::Nlri& route) const {
  const auto found = records_.find(route);
  return found != records_.end() && found->second.is_suppressed ? std::optional(found->second.due) : std::nullopt;
}

std::optional<wire::Nlri> FlapHistory::take_next() {
  const wire::Nlri route = schedule_.extract(schedule_.begin()).value().second;
  Record& record = records_.at(route);
  if (!std::exchange(record.is_suppressed, false)) {
    records_.erase(route);
    return std::nullopt;
  }
  --suppressed_count_;
  schedule(route, record);
  return route;
}

double FlapHistory::penalty_at(const Record& record, net::Time time) const {
  return record.penalty * std::exp2(std::chrono::duration<double>(record.as_of - time) / damping_.half_life);
}

void FlapHistory::schedule(const wire::Nlri& route, Record& record) {
  const double level = record.is_suppressed ? damping_.reuse : std::min<double>(damping_.reuse, change_penalty) / 2;
  const double half_lives = std::log2(std::max(record.penalty / level, 1.0));
  schedule_.erase({record.due, route});
  record.due = record.as_of + std::chrono::round<net::Duration>(half_lives * damping_.half_life);
  schedule_.emplace(record.due, route);
}

}  // namespace peregrine::rib
