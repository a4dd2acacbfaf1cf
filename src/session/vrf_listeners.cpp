#include "peregrine/session/vrf_listeners.hpp"

#include <algorithm>
#include <system_error>
#include <utility>

#include <spdlog/spdlog.h>

namespace peregrine::session {
namespace {

// The addresses of router.listen are the default instance's, so a VRF takes only their ports.
void listen_for(const config::Neighbor& neighbor, const std::vector<net::Endpoint>& of_default, Listeners::Plan& plan) {
  for (const net::Endpoint& endpoint : of_default) {
    const net::Endpoint any{{neighbor.address.version}, endpoint.port};
    if (endpoint.address.version == any.address.version && std::ranges::count(plan.endpoints, any) == 0) {
      plan.endpoints.push_back(any);
    }
  }
  plan.protect(neighbor);
}

}  // namespace

void VrfListeners::configure(const config::Config& config) {
  const std::vector<net::Endpoint> endpoints = config.router.endpoints();
  config::Named<Listeners::Plan> plans;
  for (const auto* list : {&config.neighbors, &config.ranges}) {
    for (const config::Neighbor& neighbor : *list) {
      if (!neighbor.vrf.empty()) {
        listen_for(neighbor, endpoints, plans[neighbor.vrf]);
      }
    }
  }
  std::erase_if(entries_, [&](const auto& entry) { return !plans.contains(entry.first); });
  of_default_.share_ports(!plans.empty());
  for (auto& [vrf, plan] : plans) {
    Entry& entry = entries_[vrf];
    plan.vrf = entry.plan.vrf;
    entry.plan = std::move(plan);
    open(vrf, entry);
  }
}

void VrfListeners::follow_device(const std::string& vrf) {
  if (const auto entry = entries_.find(vrf); entry != entries_.end()) {
    open(vrf, entry->second);
  }
}

void VrfListeners::open(const std::string& vrf, Entry& entry) {
  const uint32_t device = vrfs_.all().at(vrf).device;
  if (std::exchange(entry.plan.vrf, device) != device) {
    entry.listeners.reset();
  }
  const std::string error_before = std::exchange(entry.error, {});
  if (device == 0) {
    return;
  }
  if (!entry.listeners) {
    entry.listeners = std::make_unique<Listeners>(loop_, on_connection_);
    entry.listeners->share_ports(true);
  }
  try {
    entry.listeners->configure(entry.plan);
  } catch (const std::system_error& error) {
    entry.listeners.reset();  // it would go on with the old keys
    entry.error = error.what();
    if (entry.error != error_before) {
      spdlog::error("VRF {}: {}; a reload tries again", vrf, entry.error);
    }
  }
}

void VrfListeners::close() {
  entries_.clear();
}

std::string VrfListeners::error_of(std::string_view vrf) const {
  const auto entry = entries_.find(vrf);
  return entry != entries_.end() ? entry->second.error : "";
}

}  // namespace peregrine::session
