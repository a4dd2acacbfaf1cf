#include "peregrine/kernel/host_table.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <tuple>
#include <utility>

namespace peregrine::kernel {
namespace {

auto rivals_of(const Route& route) {
  return [place = Place{route.table, route.metric}](const Route& other) { return other.is_in(place); };
}

rib::HostRoute::Kind kind_of(const Route& route) {
  using Kind = rib::HostRoute::Kind;
  const bool is_on_link = route.gateways.size() == 1 && route.gateways[0].address.is_unspecified();
  if (is_on_link && route.prefix.length() > 0 && (route.protocol == RTPROT_KERNEL || route.protocol == RTPROT_RA)) {
    return Kind::connected;
  }
  return route.protocol == RTPROT_STATIC || route.protocol == RTPROT_BOOT ? Kind::static_route : Kind::other;
}

}  // namespace

bool HostTable::apply(const Event& event) {
  return std::visit([&](const auto& entry) { return this->apply(event.verb, entry); }, event.entry);
}

bool HostTable::follows(const Route& route) const {
  return route.table == config::main_table || (place_ && route.table == place_->table);
}

bool HostTable::apply(Verb verb, const Route& route) {
  if (!follows(route)) {
    return true;
  }
  touched_.insert(route.prefix);
  has_dead_gateways_ |= route.has_dead_gateways;
  std::vector<Route>& routes = routes_[route.prefix];
  const auto same = std::ranges::find(routes, route);
  const auto rival = std::ranges::find_if(routes, rivals_of(route));
  const size_t rivals = std::ranges::count_if(routes, rivals_of(route));
  // Among routes of one metric, and the gateways of one IPv6 route, a notification does not say which is meant.
  bool is_clear = same != routes.end() || rivals == 0 || (verb == Verb::replace && rivals == 1);
  if (verb == Verb::remove && same != routes.end()) {
    routes.erase(same);
  } else if (verb == Verb::replace && rival != routes.end()) {
    is_clear = rivals == 1;
    *rival = route;
  } else if (verb != Verb::remove && same == routes.end()) {
    routes.push_back(route);
  }
  if (routes.empty()) {
    routes_.erase(route.prefix);
  }
  return is_clear;
}

// The routes that use an object follow it, or go with it, in silence.
bool HostTable::apply(Verb verb, const Object& object) {
  if (verb == Verb::remove) {
    objects_.erase(object.id);
    return false;
  }
  return objects_.insert_or_assign(object.id, object).second && verb == Verb::add &&
         !(place_ && place_->has_object(object.id));
}

// A link that goes down takes routes and objects with it, and one that comes up revives gateways, in silence.
bool HostTable::apply(Verb verb, const Link& link) {
  const bool was_up = is_up(link.index);
  interfaces_changed_ |= verb == Verb::remove || links_[link.index].name != link.name;
  if (verb == Verb::remove) {
    links_.erase(link.index);
  } else {
    links_[link.index] = link;
  }
  if (is_up(link.index) != was_up) {
    links_changed_ = interfaces_changed_ = true;
  }
  return is_up(link.index) && !has_dead_gateways_;
}

// So does an address.
bool HostTable::apply(Verb verb, const LinkAddress& address) {
  touched_.insert(address.subnet);
  std::set<LinkAddress>& addresses = subnets_[address.subnet];
  const bool is_news = verb == Verb::remove ? addresses.erase(address) > 0 : addresses.insert(address).second;
  interfaces_changed_ |= is_news;
  if (addresses.empty()) {
    subnets_.erase(address.subnet);
  }
  return verb != Verb::remove && !(is_news && has_dead_gateways_);
}

bool HostTable::fill_in(Part part, const HostTable& earlier) {
  bool has_added = false;
  if (part == Part::links) {
    for (const auto& link : earlier.links_) {
      has_added |= links_.insert(link).second;
    }
  } else if (part == Part::addresses) {
    for (const auto& [subnet, addresses] : earlier.subnets_) {
      has_added |= !std::ranges::includes(subnets_[subnet], addresses);
      subnets_[subnet].insert(addresses.begin(), addresses.end());
    }
  } else if (part == Part::objects) {
    for (const auto& object : earlier.objects_) {
      // We are not told of what we do ourselves.
      has_added |= !(place_ && place_->has_object(object.first)) && objects_.insert(object).second;
    }
  } else {
    has_added = fill_in_routes(part == Part::ipv4_routes ? net::IpVersion::v4 : net::IpVersion::v6, earlier);
  }
  return has_added;
}

// Routes can go in silence, so one that two dumps in a row lack is gone.
bool HostTable::fill_in_routes(net::IpVersion version, const HostTable& earlier) {
  const size_t doubted_before = doubted_.size();
  for (const auto& [prefix, routes] : earlier.routes_) {
    if (prefix.version() != version || earlier.doubted_.contains(prefix)) {
      continue;
    }
    for (const Route& route : routes) {
      if (follows(route) && std::ranges::none_of(routes_[prefix], rivals_of(route))) {
        apply(Verb::add, route);
        doubted_.insert(prefix);
      }
    }
  }
  return doubted_.size() > doubted_before;
}

void HostTable::succeed(HostTable&& earlier) {
  reported_ = std::move(earlier).reported_;
  touch_all();
}

void HostTable::touch_all() {
  const auto touch = [this](const auto& by_prefix) {
    for (const auto& entry : by_prefix) {
      touched_.insert(entry.first);
    }
  };
  touch(routes_);
  touch(subnets_);
  touch(reported_);
}

HostChanges HostTable::take_changes() {
  if (std::exchange(links_changed_, false)) {
    touch_all();
  }
  HostChanges changes;
  for (const net::Prefix& prefix : std::exchange(touched_, {})) {
    const auto route = summarize(prefix);
    const auto before = reported_.find(prefix);
    if (route && (before == reported_.end() || before->second != *route)) {
      changes.emplace_back(prefix, reported_[prefix] = *route);
    } else if (!route && before != reported_.end()) {
      changes.emplace_back(prefix, std::nullopt);
      reported_.erase(before);
    }
  }
  return changes;
}

std::optional<transport::Interfaces> HostTable::take_interfaces() {
  if (!std::exchange(interfaces_changed_, false)) {
    return std::nullopt;
  }
  transport::Interfaces interfaces;
  for (const auto& [index, link] : links_) {
    interfaces[index] = {link.name, link.is_up, {}};
  }
  for (const auto& [subnet, addresses] : subnets_) {
    for (const LinkAddress& each : addresses) {
      interfaces[each.interface].addresses.push_back(each.address);
    }
  }
  return interfaces;
}

bool HostTable::is_up(uint32_t interface) const {
  const auto link = links_.find(interface);
  return link != links_.end() && link->second.is_up;
}

std::vector<rib::Gateway> HostTable::live_gateways(const Route& route) const {
  std::vector<rib::Gateway> gateways = route.gateways;
  // Without net.ipv4.nexthop_compat_mode, a route names only its object.
  if (const auto object = objects_.find(route.object); gateways.empty() && object != objects_.end()) {
    for (const uint32_t id : object->second.gateway ? std::vector{route.object} : object->second.members) {
      const auto member = objects_.find(id);
      gateways.push_back(member != objects_.end() ? member->second.gateway.value_or(rib::Gateway()) : rib::Gateway());
    }
  }
  std::erase_if(gateways, [this](const rib::Gateway& gateway) { return !is_up(gateway.interface); });
  return gateways;
}

std::optional<rib::HostRoute> HostTable::summarize(const net::Prefix& prefix) const {
  using Kind = rib::HostRoute::Kind;
  using Action = rib::HostRoute::Action;
  std::optional<rib::HostRoute> best;
  const auto offer = [&](rib::HostRoute route) {
    route.action = route.action == Action::forward && route.gateways.empty() ? Action::link_down : route.action;
    const auto rank = [](const rib::HostRoute& each) {
      return std::tuple(each.action == Action::link_down, each.kind != Kind::connected, each.cost);
    };
    if (!best || rank(route) < rank(*best)) {
      best = std::move(route);
    }
  };
  bool is_taken = false;
  if (const auto found = routes_.find(prefix); found != routes_.end()) {
    for (const Route& route : found->second) {
      offer({kind_of(route), route.action, route.metric, live_gateways(route)});
      is_taken |= place_ && route.is_in(*place_);
    }
  }
  // The loopback's addresses have no route in the main table.
  if (const auto found = subnets_.find(prefix); found != subnets_.end()) {
    for (const LinkAddress& address : found->second) {
      offer({Kind::connected, Action::forward, UINT32_MAX, live_gateways({.gateways = {{{}, address.interface}}})});
    }
  }
  if (best) {
    best->cost = best->kind == Kind::connected ? 0 : best->cost;
    best->bars_ours = is_taken || (best->kind == Kind::connected && best->action == Action::forward);
  }
  return best;
}

}  // namespace peregrine::kernel
