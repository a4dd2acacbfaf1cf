#include "peregrine/kernel/host_table.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <utility>

#include "peregrine/kernel/host.hpp"

namespace peregrine::kernel {

namespace {

using Kind = rib::HostRoute::Kind;
using Action = rib::HostRoute::Action;

// FRR's own numbers, from its zebra/rt_netlink.h.
constexpr uint8_t frr_ripng = 190;
constexpr uint8_t frr_static = 196;
constexpr uint8_t frr_openfabric = 197;

Kind kind_of(const Route& route, const net::Prefix& prefix) {
  const bool is_on_link = route.gateways.size() == 1 && route.gateways[0].address.is_unspecified();
  if (route.table == RT_TABLE_UNSPEC ||
      (is_on_link && prefix.length() > 0 && (route.protocol == RTPROT_KERNEL || route.protocol == RTPROT_RA))) {
    return Kind::connected;
  }
  const bool is_static =
      route.protocol == RTPROT_STATIC || route.protocol == RTPROT_BOOT || route.protocol == frr_static;
  return is_static ? Kind::static_route : Kind::other;
}

// An address on the loopback, or one without a subnet, has no route in the main table. So every subnet is given one
// in no table, which stands for all its interfaces.
PrefixRoute subnet_route(const net::Prefix& subnet) {
  return {subnet, {.metric = UINT32_MAX, .protocol = RTPROT_KERNEL}};
}

bool connects_to_subnet(const net::InterfaceAddress& own) {
  return (own.is_on_link || own.subnet.is_one_host()) && !own.address.is_v6_link_local();
}

bool is_igp(uint8_t protocol) {
  return igp_daemon_of(protocol) || protocol == RTPROT_BABEL || protocol == RTPROT_ZEBRA;
}

}  // namespace

std::optional<IgpDaemon> igp_daemon_of(uint8_t protocol) {
  constexpr auto of_frr =
      std::to_array<uint8_t>({RTPROT_OSPF, RTPROT_ISIS, RTPROT_RIP, RTPROT_EIGRP, frr_ripng, frr_openfabric});
  if (std::ranges::count(of_frr, protocol) > 0) {
    return IgpDaemon::frr;
  }
  return protocol == RTPROT_BIRD ? std::optional(IgpDaemon::bird) : std::nullopt;
}

std::optional<rib::HostRoute> HostTable::route_to(const net::Prefix& prefix) const {
  std::optional<rib::HostRoute> best;
  for (const Route& route : routes_.at(prefix)) {
    rib::HostRoute offer{kind_of(route, prefix), route.action, route.metric, live_gateways_of(route, prefix),
                         route.protocol};
    const auto rank = [](const rib::HostRoute& each) { return std::pair(each.kind != Kind::connected, each.cost); };
    if ((offer.action != Action::forward || !offer.gateways.empty()) && (!best || rank(offer) < rank(*best))) {
      best = std::move(offer);
    }
  }
  if (best && best->kind == Kind::connected) {
    best->cost = 0;
  } else if (const auto daemon = best ? igp_daemon_of(best->protocol) : std::nullopt;
             daemon && best && igp_costs_.contains(*daemon)) {
    const IgpCosts& costs = igp_costs_.at(*daemon);
    best->cost = costs.contains(prefix) ? costs.at(prefix) : UINT32_MAX;  // no exit wins until its cost is known
  }
  return best;
}

HostTable::Conflicts HostTable::conflicts_with(const net::Prefix& prefix, const TableAndMetric& place) const {
  Conflicts conflicts{.bars_ours = prefix.address().is_v6_link_local()};
  for (const Route& route : routes_.at(prefix)) {
    const bool is_live = route.action != Action::forward || !live_gateways_of(route, prefix).empty();
    conflicts.bars_ours |= route.is_beside(place) || (is_live && kind_of(route, prefix) == Kind::connected);
    conflicts.has_igp |= is_live && route.action == Action::forward && is_igp(route.protocol);
    if (route.table != place.table || route.metric > place.metric || conflicts.lower_metric) {
      continue;
    }
    const net::Interface* link =
        is_live || route.gateways.empty() ? nullptr : interfaces().find(route.gateways[0].interface);
    if (is_live) {
      conflicts.lower_metric = route.metric;
    } else if (link != nullptr && link->is_enabled) {
      conflicts.dead_link = link->index;
    }
  }
  return conflicts;
}

bool HostTable::has_frr() const {
  for (unsigned protocol = RTPROT_BGP; protocol <= frr_openfabric; ++protocol) {
    const auto number = static_cast<uint8_t>(protocol);
    if ((igp_daemon_of(number) == IgpDaemon::frr || number == frr_static) && routes_.has_protocol(number)) {
      return true;
    }
  }
  return false;
}

void HostTable::set_igp_costs(IgpDaemon daemon, std::optional<IgpCosts> costs) {
  const auto before = igp_costs_.extract(daemon);
  if (costs && before) {
    std::vector<std::pair<net::Prefix, uint32_t>> differences;
    std::ranges::set_symmetric_difference(*costs, before.mapped(), std::back_inserter(differences));
    for (const auto& [prefix, cost] : differences) {
      routes_.mark_changed(prefix);
    }
  } else if (costs || before) {
    routes_.mark_changed_if([daemon](const Route& route) { return igp_daemon_of(route.protocol) == daemon; });
  }
  if (costs) {
    igp_costs_[daemon] = std::move(*costs);
  }
}

std::vector<rib::Gateway> HostTable::live_gateways_of(const Route& route, const net::Prefix& prefix) const {
  if (const auto subnet = route.table == RT_TABLE_UNSPEC ? subnets_.find(prefix) : subnets_.end();
      subnet != subnets_.end()) {
    const auto up = std::ranges::find_if(subnet->second, [this](uint32_t index) { return interfaces().is_up(index); });
    return up != subnet->second.end() ? std::vector<rib::Gateway>{{{}, *up}} : std::vector<rib::Gateway>();
  }
  std::vector<rib::Gateway> gateways = host_.gateways_of(route);
  std::erase_if(gateways, [this](const rib::Gateway& gateway) { return !interfaces().is_up(gateway.interface); });
  return gateways;
}

const net::Interfaces& HostTable::interfaces() const {
  return host_.interfaces_;
}

bool HostTable::is_own(const net::Address& address, uint32_t scope) const {
  return exists() && interfaces().is_own(address, scope, device_);
}

bool HostTable::has_address(const net::Address& address) const {
  return exists() && !interfaces().holders_of(address, 0, device_).empty();
}

std::optional<TableAndMetric> HostTable::place_for(const config::Kernel& config) const {
  const uint32_t table = instance_ == rib::default_instance ? config.table : table_;
  return exists() ? std::optional(TableAndMetric{table, config.metric, config.protocol}) : std::nullopt;
}

void HostTable::note_address(const net::Interface& interface, const net::InterfaceAddress& own) {
  changed_addresses_.insert(own.address);
  const bool is_connected =
      interface.vrf == device_ && std::ranges::any_of(interface.addresses, [&](const net::InterfaceAddress& other) {
        return other.subnet == own.subnet && connects_to_subnet(other);
      });
  if (is_connected) {
    subnets_[own.subnet].insert(interface.index);
    routes_.apply(Verb::add, subnet_route(own.subnet));
  } else if (const auto subnet = subnets_.find(own.subnet); subnet != subnets_.end()) {
    subnet->second.erase(interface.index);
    routes_.mark_changed(own.subnet);
    if (subnet->second.empty()) {
      subnets_.erase(subnet);
      routes_.apply(Verb::remove, subnet_route(own.subnet));
    }
  }
}

// As if a scan had found nothing.
void HostTable::clear() {
  subnets_.clear();
  abandon_route_scan();
  begin_route_scan();
  finish_route_scan({}, {});
}

void HostTable::begin_route_scan() {
  is_in_scan_ = true;
  routes_.begin_scan();
}

bool HostTable::finish_route_scan(const std::array<bool, 2>& is_interrupted, const DumpGaps& gaps) {
  if (!std::exchange(is_in_scan_, false)) {
    return true;
  }
  for (const auto& [subnet, interfaces] : subnets_) {
    routes_.take_dumped(subnet_route(subnet));
  }
  return routes_.finish_scan(is_interrupted, gaps);
}

void HostTable::abandon_route_scan() {
  is_in_scan_ = false;
  routes_.abandon_scan();
}

HostTable::TableChanges HostTable::take_table_changes() {
  constexpr size_t prefixes_per_step = 1024;
  return {std::exchange(changed_addresses_, {}), routes_.take_changes(prefixes_per_step)};
}

}  // namespace peregrine::kernel
