#include "peregrine/session/deferral.hpp"

#include <algorithm>

#include <spdlog/spdlog.h>

namespace peregrine::session {

Deferral::Deferral(transport::Loop& loop, Routing& routing, std::function<void()> review)
    : routing_(routing),
      review_timer_(loop, std::move(review)),
      limit_timer_(loop, [this] { end("selection-deferral-time has passed"); }) {}

void Deferral::begin(const config::Config& config) {
  is_on_ = true;
  routing_.pipeline().defer(true);
  limit_timer_.expire_by(net::Clock::now() + config.router.selection_deferral_time);
  spdlog::info("restarting gracefully: the kernel's routes stay as they are until the neighbors have sent theirs");
}

void Deferral::configure(const config::Config& config) {
  // Without RPKI data, policies would judge the routes differently from how they did before the restart.
  awaits_rpki_ = !config.rpki.caches.empty();
  // Nothing says how many are still to come from a range.
  awaits_ranges_ =
      std::ranges::count(config.ranges, config::GracefulRestart::full, &config::Neighbor::graceful_restart) > 0;
}

void Deferral::review(const std::map<config::NeighborName, Neighbor>& neighbors) {
  if (!is_on_ || awaits_ranges_) {
    return;
  }
  // So that a thousand neighbors that come back do not each cause a look at all the others.
  for (auto entry = neighbors.lower_bound(awaited_); entry != neighbors.end(); ++entry) {
    if (entry->second.awaited_until() == net::never) {
      awaited_ = entry->first;
      return;
    }
  }
  awaited_ = {};

  net::Time until =
      awaits_rpki_ && !routing_.rib().rpki() ? net::Clock::now() + std::chrono::milliseconds(100) : net::Time();
  for (const auto& [name, neighbor] : neighbors) {
    until = std::max(until, neighbor.awaited_until());
  }
  until <= net::Clock::now() ? end("every neighbor has sent its routes") : review_timer_.expire_by(until);
}

void Deferral::end(std::string_view why) {
  if (std::exchange(is_on_, false)) {
    routing_.pipeline().defer(false);
    spdlog::info("graceful restart complete: {}", why);
  }
}

}  // namespace peregrine::session
