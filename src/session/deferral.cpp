#include "peregrine/session/deferral.hpp"

#include <algorithm>

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include "peregrine/config/vrf.hpp"

namespace peregrine::session {
namespace {

constexpr std::chrono::milliseconds rpki_review_interval{100};

bool reads_rpki(const config::Config& config) {
  const auto of_neighbor = [](const config::Neighbor& each) {
    return each.enabled && (each.import_policy.reads_rpki() || each.export_policy.reads_rpki() || each.rpki_community);
  };
  const auto of_kernel = [](const config::Kernel& kernel) {
    const auto& redistribute = kernel.redistribute;
    return (kernel.install && kernel.export_policy.reads_rpki()) || redistribute.connected.reads_rpki() ||
           redistribute.static_routes.reads_rpki() || redistribute.other.reads_rpki();
  };
  return std::ranges::any_of(config.neighbors, of_neighbor) || std::ranges::any_of(config.ranges, of_neighbor) ||
         of_kernel(config.kernel) ||
         std::ranges::any_of(config.vrfs, [&](const auto& vrf) { return of_kernel(vrf.second->kernel); });
}

// RFC 4724 4.1: how long, after our restart, selection must wait for a neighbor's routes.
net::Time awaited_until(const Peering& peering) {
  const Session* session = peering.session();
  if (session == nullptr) {
    const bool may_return = !peering.connections().machine().is_stopped() &&
                            peering.config().graceful_restart != config::GracefulRestart::off;
    return may_return ? net::never : net::Time();
  }
  const fsm::Negotiated& negotiated = session->parameters().negotiated;
  const auto& restart = negotiated.peer.capabilities.graceful_restart;
  if (!restart || !negotiated.graceful_restart || session->end_of_rib().contains_all(negotiated.families)) {
    return {};
  }
  // One that has restarted too may be waiting for us. But FRR says so for minutes after any start, and is not.
  return restart->restarted ? peering.last_change() + std::chrono::seconds(5) : net::never;
}

// One without a session may yet turn out to lack RT constraint, which implies the default membership.
bool may_add_memberships(const Peering& peering) {
  const Session* session = peering.session();
  if (session == nullptr) {
    return !(peering.config().families & net::FamilySet(net::constrained_families)).empty();
  }
  return session->parameters().negotiated.families.contains(net::Family::rt_constraint) &&
         !session->has_end_of_rib(net::Family::rt_constraint);
}

std::string any_of_caches(const std::vector<net::Endpoint>& caches) {
  std::vector<std::string> names(caches.size());
  std::ranges::transform(caches, names.begin(), &net::Endpoint::to_string);
  return fmt::format("{}", fmt::join(names, " or "));
}

}  // namespace

Deferral::Deferral(transport::Loop& loop, Routing& routing, std::function<void()> review)
    : routing_(routing),
      review_timer_(loop, std::move(review)),
      limit_timer_(loop, [this] { end("selection-deferral-time has passed"); }) {}

void Deferral::begin(const config::Config& config, std::optional<SessionRecord::Names> were_up) {
  has_record_ = were_up.has_value();
  were_up_ = std::move(were_up).value_or(SessionRecord::Names());
  is_on_ = is_graceful_ = true;
  routing_.pipeline().defer(true);
  limit_ = net::Clock::now() + config.router.selection_deferral_time;
  limit_timer_.expire_by(limit_);
  // If one neighbor stays away, the others must still have time to answer our memberships with their routes.
  memberships_limit_ = net::Clock::now() + net::Duration(config.router.selection_deferral_time) / 3;
  spdlog::info("restarting gracefully: the kernel's routes stay as they are until the neighbors have sent theirs; {}",
               has_record_ ? fmt::format("{} were up", were_up_.size()) : "it is not known which were up");
}

void Deferral::configure(const config::Config& config) {
  caches_.clear();
  if (reads_rpki(config)) {
    std::ranges::transform(config.rpki.caches, std::back_inserter(caches_), &config::Cache::endpoint);
  }
  const bool is_start = !started_;
  started_ = started_.value_or(net::Clock::now());
  if (!is_graceful_) {
    limit_ = *started_ + config.rpki.startup_wait;
  }
  if (is_start && !caches_.empty() && limit_ > *started_) {
    is_on_ = true;
    routing_.pipeline().defer(true);
    spdlog::info("waiting for RPKI data from {}, for {}s at most; until then no route is sent or installed",
                 any_of_caches(caches_), net::seconds_until(limit_));
  }
  // Only the record says how many are still to come from a range.
  awaited_ranges_.clear();
  for (const config::Neighbor& range : config.ranges) {
    if (!has_record_ && range.enabled && range.graceful_restart == config::GracefulRestart::full) {
      awaited_ranges_.push_back(range.remote().to_string() + (range.vrf.empty() ? "" : "@" + range.vrf));
    }
  }
}

net::Time Deferral::deadline_of(const config::NeighborName& name, const Neighbor& neighbor) const {
  return has_record_ && !were_up_.contains(name) ? net::Time() : awaited_until(neighbor.peering());
}

std::vector<std::string> Deferral::awaited_neighbors(const std::map<config::NeighborName, Neighbor>& neighbors) const {
  if (!awaits_neighbors()) {
    return {};
  }
  std::vector<std::string> names = awaited_ranges_;
  for (const auto& [name, neighbor] : neighbors) {
    if (deadline_of(name, neighbor) > net::Clock::now()) {
      names.push_back(neighbor.name());
    }
  }
  return names;
}

std::vector<net::Endpoint> Deferral::awaited_caches() const {
  return is_on_ && !routing_.pipeline().has_cache_data() ? caches_ : std::vector<net::Endpoint>();
}

void Deferral::review_cold_start() {
  const net::Time now = net::Clock::now();
  if (awaited_caches().empty()) {
    end(caches_.empty() ? "the configuration no longer needs it" : "it has come");
  } else if (now >= limit_) {
    end("startup-wait has passed");
  } else {
    review_timer_.expire_by(now + rpki_review_interval);
  }
}

// Memberships are not deferred with the rest, since a neighbor's VPN routes may wait for our End-of-RIB of them
// (RFC 4684 6).
void Deferral::review_rt_memberships(const std::map<config::NeighborName, Neighbor>& neighbors) {
  if (!routing_.pipeline().defers_rt_memberships()) {
    return;
  }
  net::Time until = awaited_ranges_.empty() ? net::Time() : memberships_limit_;
  for (auto entry = neighbors.begin(); entry != neighbors.end() && until < memberships_limit_; ++entry) {
    if (may_add_memberships(entry->second.peering())) {
      until = std::clamp(deadline_of(entry->first, entry->second), until, memberships_limit_);
    }
  }
  if (until <= net::Clock::now()) {
    routing_.pipeline().release_rt_memberships();
  } else {
    review_timer_.expire_by(until);
  }
}

void Deferral::review(const std::map<config::NeighborName, Neighbor>& neighbors) {
  if (is_on_ && !is_graceful_) {
    review_cold_start();
    return;
  }
  if (is_on_) {
    review_rt_memberships(neighbors);
  }
  if (!is_on_ || !awaited_ranges_.empty()) {
    return;
  }
  // So that a thousand neighbors that come back do not each cause a look at all the others.
  for (auto entry = neighbors.lower_bound(awaited_); entry != neighbors.end(); ++entry) {
    if (deadline_of(entry->first, entry->second) == net::never) {
      awaited_ = entry->first;
      return;
    }
  }
  awaited_ = {};

  net::Time until = awaited_caches().empty() ? net::Time() : net::Clock::now() + rpki_review_interval;
  for (const auto& [name, neighbor] : neighbors) {
    until = std::max(until, deadline_of(name, neighbor));
  }
  if (until <= net::Clock::now()) {
    end("every neighbor has sent its routes");
  } else {
    review_timer_.expire_by(until);
  }
}

void Deferral::end(std::string_view why) {
  if (const auto caches = awaited_caches(); !caches.empty()) {
    spdlog::warn("no RPKI data has come from {}; routes that it would make invalid pass until it does",
                 any_of_caches(caches));
  }
  if (std::exchange(is_on_, false)) {
    routing_.pipeline().defer(false);
    review_timer_.expire_by(net::Clock::now());  // so that the speaker notices
    spdlog::info("{}: {}", is_graceful_ ? "graceful restart complete" : "no longer waiting for RPKI data", why);
  }
}

}  // namespace peregrine::session
