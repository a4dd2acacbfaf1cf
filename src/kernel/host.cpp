#include "peregrine/kernel/host.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::kernel {

namespace {

// It only keeps lookups from going on to the main table (Documentation/networking/vrf.rst).
bool is_end_of_vrf_table(const PrefixRoute& entry) {
  constexpr uint32_t least_metric = 0xff000000;
  return entry.prefix.length() == 0 && entry.route.action != rib::HostRoute::Action::forward &&
         entry.route.metric >= least_metric;
}

}  // namespace

// Every link has fe80::/64, and no next hop is resolved through it.
bool Host::follows(const PrefixRoute& entry) const {
  const uint32_t table = entry.route.table;
  if (entry.prefix.address().is_v6_link_local()) {
    return false;
  }
  if (vrfs_by_table_.contains(table)) {
    return !is_end_of_vrf_table(entry);
  }
  return table == config::main_table || (table_and_metric_ && table == table_and_metric_->table);
}

HostTable* Host::table_of(const PrefixRoute& entry) {
  if (!follows(entry)) {
    return nullptr;
  }
  const auto vrf = vrfs_by_table_.find(entry.route.table);
  return table_of_device(vrf != vrfs_by_table_.end() ? vrf->second->device_ : 0);
}

HostTable* Host::table_of_device(uint32_t device) {
  const auto vrf = vrfs_by_device_.find(device);
  if (vrf == vrfs_by_device_.end()) {
    return device == 0 ? this : nullptr;
  }
  changed_vrfs_.add(vrf->second->instance_);
  return vrf->second;
}

bool Host::any_table(bool (HostRoutes::*has)(uint32_t) const, uint32_t what) const {
  return (routes_.*has)(what) ||
         std::ranges::any_of(vrfs_by_table_, [&](const auto& vrf) { return (vrf.second->routes_.*has)(what); });
}

template <typename Change>
void Host::change_each_table(Change change) {
  change(*this);
  for (const auto& [number, table] : vrfs_by_table_) {
    change(*table);
    if (table->has_table_changes()) {
      changed_vrfs_.add(table->instance_);
    }
  }
}

const HostTable& Host::add_vrf(rib::InstanceId instance, rib::PagePool& pool) {
  return vrfs_.try_emplace(instance, *this, pool, instance).first->second;
}

void Host::set_device(rib::InstanceId instance, uint32_t device, uint32_t table) {
  HostTable& vrf = vrfs_.at(instance);
  vrfs_by_device_.erase(std::exchange(vrf.device_, device));
  vrfs_by_table_.erase(std::exchange(vrf.table_, table));
  vrf.clear();
  changed_vrfs_.add(instance);
  if (device == 0) {
    return;
  }
  vrfs_by_device_[device] = vrfs_by_table_[table] = &vrf;
  for (const auto& [index, interface] : interfaces_.all()) {
    if (interface.vrf == device) {
      move_addresses(interface, device);
    }
  }
}

void Host::move_addresses(const net::Interface& interface, uint32_t vrf_before) {
  for (HostTable* table : {table_of_device(vrf_before), table_of_device(interface.vrf)}) {
    for (const net::InterfaceAddress& own : interface.addresses) {
      if (table != nullptr) {
        table->note_address(interface, own);
      }
    }
  }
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
bool Host::apply(Verb verb, net::LinkState link) {
  if (link.vrf_table == config::main_table || link.vrf_table == default_vrf_.first || link.vrf == default_vrf_.second) {
    link.vrf = 0;
  }
  const net::Interface* known = interfaces_.find(link.index);
  const uint32_t vrf_before = known != nullptr ? known->vrf : link.vrf;
  const bool was_enabled = known != nullptr && known->is_enabled;
  const bool was_up = known != nullptr && known->is_up;
  const bool has_lost_carrier = known != nullptr && link.has_lost_carrier_since(*known);
  const bool is_gone = verb == Verb::remove;
  const bool is_sure = !is_gone || remove_addresses(link.index);
  if (!(is_gone ? interfaces_.remove(link.index) : interfaces_.put(link))) {
    return true;
  }
  changed_links_.insert(link.index);
  const bool has_moved = !is_gone && link.vrf != vrf_before;
  if (has_moved) {
    move_addresses(*interfaces_.find(link.index), vrf_before);
  }

  const bool is_up = interfaces_.is_up(link.index);
  const bool is_disabled = was_enabled && (is_gone || !link.is_enabled);
  if (is_up != was_up || is_disabled) {
    flapped_links_.insert(link.index);
    mark_subnets_changed(link.index);
  }
  const auto is_on_link = [&](const auto& entry) {
    return entry.second.gateway && entry.second.gateway->interface == link.index;
  };
  const bool has_lost =
      (is_disabled && (scan_ || any_table(&HostRoutes::uses_link, link.index))) ||
      (((was_up && !is_up) || has_lost_carrier) && (scan_ || std::ranges::any_of(objects_, is_on_link)));
  return is_sure && !has_lost && !has_moved && !any_table(&HostRoutes::has_dead_gateway_on, link.index);
}

void Host::mark_subnets_changed(uint32_t index) {
  const net::Interface* link = interfaces_.find(index);
  if (HostTable* table = link != nullptr ? table_of_device(link->vrf) : nullptr) {
    for (const net::InterfaceAddress& own : link->addresses) {
      table->routes_.mark_changed(own.subnet);
    }
  }
}

// Nor does it tell of all routes that go with an address, or revive with one (fib_inetaddr_event, ibidem). It does tell
// of those that had it as their source (fib_table_flush in net/ipv4/fib_trie.c).
bool Host::apply(Verb verb, const LinkAddress& address) {
  const auto& [index, own] = address;
  const bool is_gone = verb == Verb::remove;
  if (!(is_gone ? interfaces_.remove(index, own) : interfaces_.put(index, own))) {
    return true;
  }
  changed_links_.insert(index);
  const net::Interface& interface = *interfaces_.find(index);
  if (HostTable* table = table_of_device(interface.vrf)) {
    table->note_address(interface, own);
  }
  return is_gone ? own.address.is_v6_link_local() : !any_table(&HostRoutes::has_dead_gateway_on, index);
}

// The routes of an object go in silence, except IPv6 ones in compat mode (__remove_nexthop_fib in net/ipv4/nexthop.c).
bool Host::apply(Verb verb, const Object& object) {
  if (verb == Verb::remove) {
    objects_.erase(object.id);
    changed_objects_.insert(object.id);
    return !any_table(&HostRoutes::uses_object, object.id);
  }
  if (std::exchange(objects_[object.id], object) != object) {
    changed_objects_.insert(object.id);
  }
  return true;
}

bool Host::apply(Verb verb, const PrefixRoute& entry) {
  HostTable* table = table_of(entry);
  return table == nullptr || table->routes_.apply(verb, entry);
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
  change_each_table([](HostTable& table) { table.begin_route_scan(); });
}

void Host::take_dumped(const Event& event) {
  if (const auto* entry = std::get_if<PrefixRoute>(&event.entry)) {
    if (HostTable* table = table_of(*entry); table != nullptr && table->is_in_scan_) {
      table->routes_.take_dumped(*entry);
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
    bool is_sure = true;
    change_each_table([&](HostTable& table) {
      is_sure &= table.finish_route_scan({scan.has_interrupted_ipv4_dump, is_interrupted}, gaps);
    });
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
  change_each_table([](HostTable& table) { table.abandon_route_scan(); });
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

bool Host::has_changes() const {
  return !changed_links_.empty() || !changed_objects_.empty() || has_table_changes() || !changed_vrfs_.empty();
}

void Host::mark_users_of_changed_links() {
  std::erase_if(flapped_links_,
                [this](uint32_t index) { return objects_.empty() && !any_table(&HostRoutes::uses_link, index); });
  if (!changed_objects_.empty()) {
    for (const auto& entry : objects_) {
      if (std::ranges::any_of(entry.second.members, [this](uint32_t id) { return changed_objects_.contains(id); })) {
        changed_objects_.insert(entry.first);
      }
    }
  }
  std::erase_if(changed_objects_, [this](uint32_t id) { return !any_table(&HostRoutes::uses_object, id); });
  if (!flapped_links_.empty() || !changed_objects_.empty()) {
    const auto is_concerned = [this](const Route& route) {
      return changed_objects_.contains(route.object) ||
             std::ranges::any_of(gateways_of(route),
                                 [this](const rib::Gateway& each) { return flapped_links_.contains(each.interface); });
    };
    change_each_table([&](HostTable& table) { table.routes_.mark_changed_if(is_concerned); });
    flapped_links_.clear();
    changed_objects_.clear();
  }
}

Host::Changes Host::take_changes() {
  mark_users_of_changed_links();
  Changes changes{take_table_changes(), std::exchange(changed_links_, {})};
  changed_vrfs_.step(rib::InstanceQueue::turns_per_step, [&](rib::InstanceId instance) {
    HostTable& table = vrfs_.at(instance);
    changes.vrfs.emplace_back(instance, table.take_table_changes());
    return table.has_table_changes();
  });
  return changes;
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

}  // namespace peregrine::kernel
