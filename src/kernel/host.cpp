#include "peregrine/kernel/host.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <utility>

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

std::optional<rib::HostRoute> Host::route_to(const net::Prefix& prefix) const {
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

Host::Conflicts Host::conflicts_with(const net::Prefix& prefix, const TableAndMetric& place) const {
  Conflicts conflicts{.bars_ours = prefix.address().is_v6_link_local()};
  for (const Route& route : routes_.at(prefix)) {
    const bool is_live = route.action != Action::forward || !live_gateways_of(route, prefix).empty();
    conflicts.bars_ours |= route.is_beside(place) || (is_live && kind_of(route, prefix) == Kind::connected);
    conflicts.has_igp |= is_live && route.action == Action::forward && is_igp(route.protocol);
    if (route.table != place.table || route.metric > place.metric || conflicts.lower_metric) {
      continue;
    }
    const net::Interface* link =
        is_live || route.gateways.empty() ? nullptr : interfaces_.find(route.gateways[0].interface);
    if (is_live) {
      conflicts.lower_metric = route.metric;
    } else if (link != nullptr && link->is_enabled) {
      conflicts.dead_link = link->index;
    }
  }
  return conflicts;
}

bool Host::has_frr() const {
  for (unsigned protocol = RTPROT_BGP; protocol <= frr_openfabric; ++protocol) {
    const auto number = static_cast<uint8_t>(protocol);
    if ((igp_daemon_of(number) == IgpDaemon::frr || number == frr_static) && routes_.has_protocol(number)) {
      return true;
    }
  }
  return false;
}

// Every link has fe80::/64, and no next hop is resolved through it.
bool Host::follows(const PrefixRoute& entry) const {
  return (entry.route.table == config::main_table ||
          (table_and_metric_ && entry.route.table == table_and_metric_->table)) &&
         !entry.prefix.address().is_v6_link_local();
}

bool Host::apply(const Event& event) {
  if (scan_ && !std::holds_alternative<PrefixRoute>(event.entry)) {
    scan_->notified.insert(key_of(event));
  }
  return std::visit([&](const auto& entry) { return this->apply(event.verb, entry); }, event.entry);
}

// False if that leaves the routes in doubt.
bool Host::remove_addresses(uint32_t index) {
  const net::Interface* interface = interfaces_.find(index);
  if (interface == nullptr) {
    return true;
  }
  bool is_sure = true;
  const std::vector<net::InterfaceAddress> addresses = interface->addresses;  // apply() changes them
  for (const net::InterfaceAddress& own : addresses) {
    is_sure &= apply(Verb::remove, LinkAddress{index, own});
  }
  return is_sure;
}

// Linux does not tell what a link's state does to objects and IPv4 routes. Without carrier the link loses its nexthop
// objects and their routes (nh_netdev_event in net/ipv4/nexthop.c). Once it is disabled it loses all IPv4 routes, and
// when it comes up its dead gateways revive (fib_netdev_event in net/ipv4/fib_frontend.c).
bool Host::apply(Verb verb, const net::LinkState& link) {
  const net::Interface* known = interfaces_.find(link.index);
  const bool was_enabled = known != nullptr && known->is_enabled;
  const bool was_up = known != nullptr && known->is_up;
  const bool has_lost_carrier = known != nullptr && link.has_lost_carrier_since(*known);
  const bool is_gone = verb == Verb::remove;
  const bool is_sure = !is_gone || remove_addresses(link.index);
  if (!(is_gone ? interfaces_.remove(link.index) : interfaces_.put(link))) {
    return true;
  }
  changes_.links.insert(link.index);

  const bool is_up = interfaces_.is_up(link.index);
  const bool is_disabled = was_enabled && (is_gone || !link.is_enabled);
  if (is_up != was_up || is_disabled) {
    flapped_links_.insert(link.index);
    if (!is_gone && known != nullptr) {
      for (const net::InterfaceAddress& own : known->addresses) {
        routes_.mark_changed(own.subnet);
      }
    }
  }
  const auto is_on_link = [&](const auto& entry) {
    return entry.second.gateway && entry.second.gateway->interface == link.index;
  };
  const bool has_lost =
      (is_disabled && (scan_ || routes_.uses_link(link.index))) ||
      (((was_up && !is_up) || has_lost_carrier) && (scan_ || std::ranges::any_of(objects_, is_on_link)));
  return is_sure && !has_lost && !routes_.has_dead_gateway_on(link.index);
}

// Nor does it tell of all routes that go with an address, or revive with one (fib_inetaddr_event, ibidem). It does tell
// of those that had it as their source (fib_table_flush in net/ipv4/fib_trie.c).
bool Host::apply(Verb verb, const LinkAddress& address) {
  const auto& [index, own] = address;
  const bool is_gone = verb == Verb::remove;
  if (!(is_gone ? interfaces_.remove(index, own) : interfaces_.put(index, own))) {
    return true;
  }
  changes_.links.insert(index);
  changes_.addresses.insert(own.address);

  const bool is_connected = std::ranges::any_of(interfaces_.find(index)->addresses, [&](const auto& other) {
    return other.subnet == address.own.subnet && connects_to_subnet(other);
  });
  if (is_connected) {
    subnets_[own.subnet].insert(index);
    routes_.apply(Verb::add, subnet_route(own.subnet));
  } else if (const auto subnet = subnets_.find(own.subnet); subnet != subnets_.end()) {
    subnet->second.erase(index);
    routes_.mark_changed(own.subnet);
    if (subnet->second.empty()) {
      subnets_.erase(subnet);
      routes_.apply(Verb::remove, subnet_route(own.subnet));
    }
  }
  return is_gone ? own.address.is_v6_link_local() : !routes_.has_dead_gateway_on(index);
}

// The routes of an object go in silence, except IPv6 ones in compat mode (__remove_nexthop_fib in net/ipv4/nexthop.c).
bool Host::apply(Verb verb, const Object& object) {
  if (verb == Verb::remove) {
    objects_.erase(object.id);
    changed_objects_.insert(object.id);
    return !routes_.uses_object(object.id);
  }
  if (std::exchange(objects_[object.id], object) != object) {
    changed_objects_.insert(object.id);
  }
  return true;
}

bool Host::apply(Verb verb, const PrefixRoute& entry) {
  return !follows(entry) || routes_.apply(verb, entry);
}

Host::Key Host::key_of(const Event& event) {
  if (const auto* address = std::get_if<LinkAddress>(&event.entry)) {
    return {Part::addresses, address->interface, address->own.address, address->own.subnet};
  }
  const auto* link = std::get_if<net::LinkState>(&event.entry);
  return link != nullptr ? Key{Part::links, link->index, {}, {}}
                         : Key{Part::objects, std::get<Object>(event.entry).id, {}, {}};
}

void Host::begin_scan(const std::optional<TableAndMetric>& place) {
  table_and_metric_ = place;
  scan_ = Scan();
  routes_.begin_scan();
}

void Host::take_dumped(const Event& event) {
  if (const auto* entry = std::get_if<PrefixRoute>(&event.entry)) {
    if (follows(*entry)) {
      routes_.take_dumped(*entry);
    }
  } else if (const Key key = key_of(event); scan_ && !scan_->notified.contains(key)) {
    scan_->dumped.insert(key);
    std::visit([&](const auto& other) { this->apply(Verb::add, other); }, event.entry);
  }
}

bool Host::finish_part(Part part, bool is_interrupted, const DumpGaps& gaps) {
  if (!scan_) {
    return false;
  }
  Scan& scan = *scan_;
  if (part == Part::ipv4_routes) {
    scan.has_interrupted_ipv4_dump = is_interrupted;
    return true;
  }
  if (part == Part::ipv6_routes) {
    for (const auto& [subnet, interfaces] : subnets_) {
      routes_.take_dumped(subnet_route(subnet));
    }
    const bool is_sure = routes_.finish_scan({scan.has_interrupted_ipv4_dump, is_interrupted}, gaps);
    scan_.reset();
    return is_sure;
  }
  std::vector<Event> removals = removals_of(part);
  std::erase_if(removals, [&](const Event& removal) {
    return scan.dumped.contains(key_of(removal)) || scan.notified.contains(key_of(removal));
  });
  if (is_interrupted) {
    return removals.empty();
  }
  for (const Event& removal : removals) {
    apply(removal);  // the dump of routes is still to come, and will show what went with it
  }
  return true;
}

void Host::abandon_scan() {
  scan_.reset();
  routes_.abandon_scan();
}

std::vector<Event> Host::removals_of(Part part) const {
  std::vector<Event> removals;
  for (const auto& [index, interface] : interfaces_.all()) {
    if (part == Part::links) {
      removals.push_back({Verb::remove, net::LinkState{index}});
    }
    if (part == Part::addresses) {
      for (const net::InterfaceAddress& own : interface.addresses) {
        removals.push_back({Verb::remove, LinkAddress{index, own}});
      }
    }
  }
  if (part == Part::objects) {
    for (const auto& [id, object] : objects_) {
      removals.push_back({Verb::remove, object});
    }
  }
  return removals;
}

void Host::set_igp_costs(IgpDaemon daemon, std::optional<IgpCosts> costs) {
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

bool Host::has_changes() const {
  return !changes_.links.empty() || !changed_objects_.empty() || routes_.has_changes();
}

Host::Changes Host::take_changes() {
  constexpr size_t prefixes_per_step = 1024;
  std::erase_if(flapped_links_, [this](uint32_t index) { return objects_.empty() && !routes_.uses_link(index); });
  if (!changed_objects_.empty()) {
    for (const auto& entry : objects_) {
      if (std::ranges::any_of(entry.second.members, [this](uint32_t id) { return changed_objects_.contains(id); })) {
        changed_objects_.insert(entry.first);
      }
    }
  }
  std::erase_if(changed_objects_, [this](uint32_t id) { return !routes_.uses_object(id); });
  if (!flapped_links_.empty() || !changed_objects_.empty()) {
    routes_.mark_changed_if([this](const Route& route) {
      return changed_objects_.contains(route.object) ||
             std::ranges::any_of(gateways_of(route),
                                 [this](const rib::Gateway& each) { return flapped_links_.contains(each.interface); });
    });
    flapped_links_.clear();
    changed_objects_.clear();
  }
  changes_.prefixes = routes_.take_changes(prefixes_per_step);
  return std::exchange(changes_, {});
}

std::vector<rib::Gateway> Host::gateways_of(const Route& route) const {
  std::vector<rib::Gateway> gateways = route.gateways;
  if (const auto object = objects_.find(route.object); object != objects_.end()) {
    for (const uint32_t id : object->second.gateway ? std::vector{route.object} : object->second.members) {
      if (const auto member = objects_.find(id); member != objects_.end()) {
        gateways.push_back(member->second.gateway.value_or(rib::Gateway()));
      }
    }
  }
  return gateways;
}

std::vector<rib::Gateway> Host::live_gateways_of(const Route& route, const net::Prefix& prefix) const {
  if (const auto subnet = route.table == RT_TABLE_UNSPEC ? subnets_.find(prefix) : subnets_.end();
      subnet != subnets_.end()) {
    const auto up = std::ranges::find_if(subnet->second, [this](uint32_t index) { return interfaces_.is_up(index); });
    return up != subnet->second.end() ? std::vector<rib::Gateway>{{{}, *up}} : std::vector<rib::Gateway>();
  }
  std::vector<rib::Gateway> gateways = gateways_of(route);
  std::erase_if(gateways, [this](const rib::Gateway& gateway) { return !interfaces_.is_up(gateway.interface); });
  return gateways;
}

}  // namespace peregrine::kernel
