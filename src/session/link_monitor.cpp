#include "peregrine/session/link_monitor.hpp"

#include <fmt/format.h>

namespace peregrine::session {

// A link-local address may be on every interface, and then the name tells which is meant.
void LinkMonitor::watch(const std::optional<net::Address>& local) {
  const auto on_change = [this] { review_by_(net::Clock::now()); };
  if (const std::string& name = peering_.config().interface; !name.empty()) {
    watch_.emplace(context_.interfaces, name, on_change);
  } else if (local) {
    watch_.emplace(context_.interfaces, *local, on_change, context_.vrf_device_of(peering_.config()));
  }
}

void LinkMonitor::review() {
  if (const SessionParameters* parameters = peering_.latest_parameters()) {
    if (const std::string why = why_path_is_lost(*parameters); !why.empty()) {
      peering_.lose_path(why, std::nullopt, net::Clock::now());
    }
  }
  if (peering_.session() != nullptr) {
    follow_link();
  }
}

// Empty if it is not.
std::string LinkMonitor::why_path_is_lost(const SessionParameters& parameters) const {
  const net::Interfaces& interfaces = context_.interfaces;
  const config::Neighbor& config = peering_.config();
  const uint32_t scope = context_.scope_of(config);
  const Link& link = parameters.link;
  if (std::string problem = context_.vrf_problem_of(config); !problem.empty()) {
    return problem;
  }
  if (link.vrf != context_.vrf_device_of(config)) {
    return fmt::format("the VRF device {} has been made anew", config.vrf);
  }
  if (link.interface == 0) {
    return {};
  }
  // The socket is bound to the interface's index, which one that is made again does not have.
  if (!config.interface.empty() && scope != link.interface) {
    return fmt::format("interface {} has gone", link.interface_name);
  }
  const net::Interface* interface = interfaces.find(link.interface);
  const bool depends_on_link = !parameters.is_internal() && link.is_direct && config.multihop == 1;
  if (depends_on_link && !interfaces.is_up(link.interface)) {
    return fmt::format("interface {} is down", link.interface_name);
  }
  if (interface != nullptr && interface->vrf != link.vrf) {
    return fmt::format("interface {} has moved to another VRF", link.interface_name);
  }
  if (interface != nullptr && interface->has_address(link.local_address)) {
    return {};
  }
  // Any other session waits for its address to come back, unless another has taken its place.
  const auto is_successor = [&](const net::InterfaceAddress& own) {
    return own.address.version == link.local_address.version && own.is_usable &&
           (link.local_address.is_v6_link_local() ? own.address.is_v6_link_local() : own.is_global);
  };
  const bool is_replaced = interface != nullptr && std::ranges::any_of(interface->addresses, is_successor) &&
                           interfaces.holders_of(link.local_address, scope, link.vrf).empty() && !config.local_address;
  return depends_on_link || is_replaced ? fmt::format("our address {} was removed", link.local_address.to_string())
                                        : "";
}

void LinkMonitor::follow_link() {
  const net::Time now = net::Clock::now();
  const Link& before = peering_.link();
  Link link = Link::between(before.local_address, peering_.address(), context_.interfaces,
                            context_.scope_of(peering_.config()), before.vrf);
  link.local_port = before.local_port;
  link.remote_port = before.remote_port;
  if (link.interface == 0 && before.interface != 0) {
    review_by_(now + std::chrono::seconds(1));  // no interface has our address, so no watch would tell of a successor
  }
  if (link.interface == 0 || link == before) {
    return;
  }
  if (link.next_hop_scope() != before.next_hop_scope()) {
    peering_.connections().machine().reset(
        {{wire::error::other_configuration_change, {}}, "the neighbor is now reached over another link"}, now);
    peering_.connections().act(now);
    return;
  }
  peering_.set_link(std::move(link));
  context_.on_new_link(peering_.config());
}

}  // namespace peregrine::session
