#include "peregrine/session/listeners.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <system_error>
#include <utility>

#include <spdlog/spdlog.h>

namespace peregrine::session {

transport::TcpOptions tcp_options(const config::Neighbor& neighbor) {
  transport::TcpOptions options{.ttl = neighbor.multihop, .password = neighbor.password, .ao_keys = neighbor.ao_keys};
  if (neighbor.ttl_security) {  // RFC 5082 3
    options.ttl = 255;
    options.least_ttl = static_cast<uint8_t>(256 - neighbor.multihop);
  }
  return options;
}

void Listeners::Plan::protect(const config::Neighbor& neighbor) {
  if (neighbor.ttl_security || !neighbor.password.empty() || !neighbor.ao_keys.empty()) {
    transport::TcpOptions& options = protections[neighbor.remote()];  // link-local ones may share it
    options = options.least_ttl == 0 ? tcp_options(neighbor) : options;
  }
}

void Listeners::share_ports(bool shares) {
  if (std::exchange(shares_ports_, shares) != shares) {
    for (auto& [endpoint, listener] : listeners_) {
      transport::set_option(listener.socket(), SOL_SOCKET, SO_REUSEPORT, shares ? 1 : 0);
    }
  }
}

void Listeners::configure(const config::Config& config) {
  Plan plan{config.router.endpoints(), !config.router.listen, {}};
  // A daemon that is only installed leaves the port to the one that it is to replace.
  if (!config.router.listen && config.neighbors.empty() && config.ranges.empty()) {
    plan.endpoints.clear();
  }
  for (const auto* list : {&config.neighbors, &config.ranges}) {
    for (const config::Neighbor& neighbor : *list) {
      if (neighbor.vrf.empty()) {
        plan.protect(neighbor);
      }
    }
  }
  configure(std::move(plan));
}

void Listeners::configure(Plan plan) {
  try {
    switch_to(plan, plan_.protections);
  } catch (const std::system_error&) {
    try {
      switch_to(plan_, plan.protections);
    } catch (const std::system_error& error) {
      spdlog::error("{}", error.what());
    }
    throw;
  }
  plan_ = std::move(plan);
  // Connections that got in under the old protection must meet the old configuration, which is about to end them.
  for (auto& [endpoint, listener] : listeners_) {
    listener.accept_waiting();
  }
}

// The old ones go first, since a new one may need their port.
void Listeners::switch_to(const Plan& plan, const transport::Protections& before) {
  std::erase_if(listeners_, [&](const auto& entry) { return std::ranges::count(plan.endpoints, entry.first) == 0; });
  for (const net::Endpoint& endpoint : plan.endpoints) {
    if (const auto kept = listeners_.find(endpoint); kept != listeners_.end()) {
      protect_listener(kept->second.socket(), endpoint.address.version, before, plan.protections);
    } else {
      open(endpoint, plan);
    }
  }
}

void Listeners::open(const net::Endpoint& endpoint, const Plan& plan) {
  try {
    const auto prepare = [&](const transport::Descriptor& unopened) {
      if (shares_ports_) {
        transport::set_option(unopened, SOL_SOCKET, SO_REUSEPORT, 1);
      }
      protect_listener(unopened, endpoint.address.version, {}, plan.protections);
    };
    listeners_.try_emplace(endpoint, loop_, transport::listen_tcp(endpoint, prepare, plan.vrf), on_connection_);
  } catch (const std::system_error& error) {
    if (!plan.ipv6_is_optional || error.code() != std::errc::address_family_not_supported) {
      throw;
    }
    spdlog::info("this host has no IPv6; listening on IPv4 only");
  }
}

}  // namespace peregrine::session
