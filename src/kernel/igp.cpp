#include "peregrine/kernel/igp.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <utility>

#include <spdlog/spdlog.h>

namespace peregrine::kernel {

namespace {

constexpr std::chrono::seconds review_interval{1};
constexpr uint32_t zebra_metric = 20;
constexpr uint32_t bird_metric = 32;  // "Kernel" in BIRD's user's guide

}  // namespace

Igp::Igp(transport::Loop& loop, Host& host, const rib::NextHops& next_hops, std::function<void()> on_costs)
    : host_(host),
      next_hops_(next_hops),
      on_costs_(std::move(on_costs)),
      timer_(loop, [this] { review(); }),
      frr_(loop, IgpDaemon::frr),
      bird_(loop, IgpDaemon::bird) {}

void Igp::configure(const config::Kernel& config) {
  config_ = config;
  set_socket(frr_, config.zebra);
  set_socket(bird_, config.bird);
  wake();
}

void Igp::set_socket(Daemon& daemon, const std::optional<std::filesystem::path>& socket) {
  if (std::exchange(daemon.socket, socket) != socket) {
    daemon.error.clear();
    host_.set_igp_costs(daemon.kind, socket ? std::optional(IgpCosts()) : std::nullopt);
    on_costs_();
  }
}

bool Igp::is_present() const {
  return host_.has_frr() || host_.routes().has_protocol(RTPROT_BIRD);
}

void Igp::wake() {
  if (is_present() || !warnings_.empty()) {
    timer_.expire_by(std::max(rest_until_, net::Clock::now() + std::chrono::milliseconds(20)));
  }
}

void Igp::review() {
  const net::Time now = net::Clock::now();
  std::set<net::Prefix> used;
  for (const auto& [key, id] : next_hops_.of(rib::default_instance)) {
    if (const auto& prefix = next_hops_[id].host_prefix) {
      used.insert(*prefix);
    }
  }
  for (Daemon* daemon : {&frr_, &bird_}) {
    daemon->prefixes.clear();
    daemon->routes_at_default_metric = 0;
  }
  for (const net::Prefix& prefix : used) {
    const rib::HostRoute route = host_.route_to(prefix).value_or(rib::HostRoute());
    if (const auto kind = igp_daemon_of(route.protocol)) {
      Daemon& daemon = kind == IgpDaemon::frr ? frr_ : bird_;
      daemon.prefixes.insert(prefix);
      daemon.routes_at_default_metric += route.cost == (kind == IgpDaemon::frr ? zebra_metric : bird_metric) ? 1 : 0;
    }
  }
  for (const std::string& line : advice()) {
    if (std::ranges::count(warnings_, line) == 0) {
      spdlog::warn("kernel: {}", line);
    }
  }
  warnings_ = advice();
  rest_until_ = now + (20 * (net::Clock::now() - now));

  ask(frr_);
  ask(bird_);
  if (is_present()) {
    timer_.expire_by(std::max(rest_until_, now + review_interval));
  }
}

// While a daemon does not answer, its last costs stay.
void Igp::ask(Daemon& daemon) {
  if (!daemon.socket || daemon.prefixes.empty() || daemon.asker.is_busy()) {
    return;
  }
  daemon.asker.start([kind = daemon.kind, socket = *daemon.socket,
                      prefixes = daemon.prefixes] { return ask_for_costs(kind, socket, prefixes); },
                     [this, &daemon, socket = daemon.socket, asked_at = net::Clock::now()](const IgpAnswer& answer) {
                       const net::Time now = net::Clock::now();
                       rest_until_ = now + std::min<net::Clock::duration>(5 * (now - asked_at), 5 * review_interval);
                       if (socket != daemon.socket) {
                         return;
                       }
                       daemon.error = answer.error;
                       if (answer.error.empty()) {
                         host_.set_igp_costs(daemon.kind, answer.costs);
                         on_costs_();
                       }
                     });
}

std::vector<std::string> Igp::advice() const {
  std::vector<std::string> warnings;
  const bool writes_beside_zebra = config_.install && host_.has_frr();
  if (writes_beside_zebra && config_.protocol == config::bgp_protocol) {  // is_selfroute in zebra/rt_netlink.c
    warnings.emplace_back(
        "FRR writes routes here too, and its zebra removes those of protocol bgp when it starts; set kernel.protocol "
        "to 179");
  }
  if (writes_beside_zebra && config_.table == config::main_table && config_.metric == zebra_metric) {
    warnings.emplace_back(
        "FRR's routes have our metric, so they replace ours to the same prefix; set kernel.metric to 3355443200");
  } else if (writes_beside_zebra && config_.prefer_igp && config_.metric >> 24 == 0) {
    // zebra takes the top byte of a metric for the distance (netlink_route_change_read_unicast in zebra/rt_netlink.c).
    warnings.emplace_back(
        "zebra writes no route to a prefix that we have, so kernel.prefer-igp cannot see it; set kernel.metric to "
        "3355443200");
  }
  if (writes_beside_zebra && config_.nexthop_objects) {  // observed with FRR 8.4, for IDs as high as ours
    warnings.emplace_back(
        "zebra cannot read our nexthop objects, and logs an error for each route; set kernel.nexthop-objects to false");
  }
  for (const Daemon* daemon : {&frr_, &bird_}) {
    const bool is_frr = daemon == &frr_;
    if (daemon->socket && !daemon->prefixes.empty() && !daemon->error.empty()) {
      warnings.push_back(fmt::format("cannot ask {} at {} for costs: {}", is_frr ? "zebra" : "BIRD",
                                     daemon->socket->string(), daemon->error));
    } else if (!daemon->socket && config_.resolve_next_hops && daemon->routes_at_default_metric > 1) {
      warnings.push_back(
          fmt::format("next hops are reached through routes of {}, which all have one metric, so the nearer exit "
                      "cannot win; set {}",
                      is_frr ? "FRR" : "BIRD",
                      is_frr ? "kernel.zebra to /run/frr/zebra.vty" : "kernel.bird to /run/bird/bird.ctl"));
    }
  }
  return warnings;
}

}  // namespace peregrine::kernel
