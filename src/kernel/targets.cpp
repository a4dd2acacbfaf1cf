#include "peregrine/kernel/targets.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include "peregrine/kernel/weights.hpp"

namespace peregrine::kernel {
namespace {

// Each leaked route may have a label of its own, and an object without a gateway would serve only one IP version.
bool suits_objects(const rib::Rib& rib, const Targets::Key& key, const std::vector<rib::Gateway>& gateways) {
  const auto is_plain = [&rib](rib::NextHopId id) {
    return rib.next_hops()[id].key.via == rib::NextHopKey::Via::address;
  };
  return !gateways.empty() && std::ranges::all_of(key.hops, is_plain) &&
         std::ranges::none_of(gateways, &net::Address::is_unspecified, &rib::Gateway::address);
}

}  // namespace

void Targets::set_style(Style style) {
  style_ = std::move(style);
  while (!index_.empty()) {
    outdate(index_.begin()->second);
  }
}

rib::Forwarding Targets::forwarding_of(const Key& key) const {
  rib::Forwarding all{.discards = key.hops.empty()};
  for (const rib::NextHopId id : key.hops) {
    all.merge(rib_->next_hops()[id].forwarding);
  }
  std::erase_if(all.gateways, [&](const rib::Gateway& each) { return std::ranges::binary_search(key.left_out, each); });
  return all;
}

// The gateways of a next hop share its weight equally.
Weights Targets::weights_of(const Key& key, const std::vector<rib::Gateway>& gateways) const {
  std::vector<double> bandwidths(key.weights.empty() ? 0 : gateways.size());
  for (size_t hop = 0; hop < key.weights.size(); ++hop) {
    const std::vector<rib::Gateway>& own = rib_->next_hops()[key.hops[hop]].forwarding.gateways;
    for (size_t index = 0; index < gateways.size(); ++index) {
      if (std::ranges::binary_search(own, gateways[index])) {
        bandwidths[index] += (key.weights[hop] + 1.0) / static_cast<double>(own.size());
      }
    }
  }
  return weights_for(bandwidths);
}

// Without its object.
Route Targets::route_for(const Key& key, const rib::Forwarding& forwarding) const {
  Route route{style_.place.table, style_.place.metric, style_.place.protocol};
  route.action = forwarding.discards ? rib::HostRoute::Action::discard : rib::HostRoute::Action::forward;
  route.gateways = forwarding.gateways;
  route.weights = weights_of(key, route.gateways);
  const auto source = std::ranges::find(style_.preferred_source, key.version, &net::Address::version);
  if (source != style_.preferred_source.end() && !forwarding.discards) {
    route.preferred_source = *source;
  }
  return route;
}

// A group that was found in the kernel gets its key from the first route that is in it. If a new route has asked first,
// the group with fewer routes gives way.
TargetId Targets::find(const Key& key, TargetId present) {
  const auto entry = index_.find(key);
  const TargetId known = entry != index_.end() ? entry->second : no_target;
  const Target& found = at(present);
  const bool is_unclaimed = found.owns_group && !found.key && !found.is_outdated;
  if (known != no_target && (!is_unclaimed || found.routes < at(known).routes)) {
    return known;
  }
  const rib::Forwarding forwarding = forwarding_of(key);
  if (!forwarding.exists()) {
    return known;
  }
  Route route = route_for(key, forwarding);
  const bool needs_group = style_.uses_objects && suits_objects(*rib_, key, forwarding.gateways);
  route.object = found.route.object;
  if (needs_group && is_unclaimed && route == found.route) {
    if (known != no_target) {
      outdate(known);
    }
    set_key(present, key);
    return present;
  }
  if (known != no_target) {
    return known;
  }
  route.object = needs_group ? unused_object() : 0;
  const TargetId id = add({.route = route, .owns_group = needs_group});
  if (needs_group) {
    retain_members(route.gateways);
    write_group(route);
  }
  set_key(id, key);
  return id;
}

TargetId Targets::add(Target target) {
  if (free_ids_.empty()) {
    free_ids_.push_back(static_cast<TargetId>(targets_.size()));
    targets_.emplace_back();
  }
  const TargetId id = free_ids_.back();
  free_ids_.pop_back();
  if (target.owns_group) {
    groups_[target.route.object] = id;
  }
  at(id) = std::move(target);
  unused_.insert(id);
  return id;
}

void Targets::set_key(TargetId id, const Key& key) {
  at(id).key = key;
  index_[key] = id;
  for (const rib::NextHopId hop : key.hops) {
    rib_.retain(hop);
    by_next_hop_.emplace(hop, id);
  }
}

TargetId Targets::adopt(const Route& found) {
  if (const auto group = groups_.find(found.object); group != groups_.end() && is_written_as(group->second, found)) {
    return group->second;
  }
  if (const auto known = adopted_.find(found); known != adopted_.end()) {
    return known->second;
  }
  Target target{found};
  adopt_group(target);
  const bool owns_group = target.owns_group;
  const TargetId id = add(std::move(target));
  if (!owns_group) {
    adopted_[found] = id;
  }
  return id;
}

// Only a group that is as we would make one.
void Targets::adopt_group(Target& target) {
  const auto group = leftover_objects_.find(target.route.object);
  if (group == leftover_objects_.end() || group->second.members.empty()) {
    return;
  }
  std::map<rib::Gateway, uint32_t> found;
  for (const uint32_t id : group->second.members) {
    const auto stray = leftover_objects_.find(id);
    const auto gateway = stray != leftover_objects_.end() ? stray->second.gateway : std::nullopt;
    const auto known = gateway ? members_.find(*gateway) : members_.end();
    if (!gateway || (known != members_.end() && known->second.object != id) || !found.emplace(*gateway, id).second) {
      return;
    }
  }
  const std::vector<uint32_t>& ids = group->second.members;
  for (const auto& [gateway, id] : found) {
    members_.try_emplace(gateway, Member{.object = id, .is_in_kernel = true});
    object_ids_.insert(id);
    target.route.gateways.push_back(gateway);
    target.route.weights.push_back(weight_at(group->second.weights, std::ranges::find(ids, id) - ids.begin()));
  }
  normalize(target.route.weights);
  retain_members(target.route.gateways);
  object_ids_.insert(target.route.object);
  target.owns_group = true;
  leftover_objects_.erase(group);
}

bool Targets::has_next_hop(TargetId id, rib::NextHopId hop) const {
  const std::optional<Key>& key = at(id).key;
  return key && std::ranges::binary_search(key->hops, hop);
}

bool Targets::is_written_as(TargetId id, const Route& route) const {
  const Route& own = at(id).route;
  return id != no_target && own.action == route.action && own.preferred_source == route.preferred_source &&
         own.object == route.object &&
         (own.object != 0 ||
          (own.gateways == route.gateways && own.weights == route.weights && own.dead_gateways == route.dead_gateways));
}

void Targets::release(TargetId id) {
  if (--at(id).routes == 0 && id != no_target) {
    unused_.insert(id);
  }
}

void Targets::collect() {
  for (const TargetId id : std::exchange(unused_, {})) {
    if (at(id).routes > 0) {
      continue;
    }
    const Target target = std::exchange(at(id), {});
    if (target.owns_group) {
      requests_.remove_object(target.route.object);
      groups_.erase(target.route.object);
      object_ids_.erase(target.route.object);
      release_members(target.route.gateways);
    }
    if (target.key && !target.is_outdated) {
      index_.erase(*target.key);
    } else if (!target.key && !target.owns_group) {
      adopted_.erase(target.route);
    }
    for (const rib::NextHopId hop : target.key.value_or(Key()).hops) {
      by_next_hop_.erase({hop, id});
      rib_.release(hop);
    }
    free_ids_.push_back(id);
  }
}

void Targets::outdate(TargetId id) {
  Target& target = at(id);
  if (!std::exchange(target.is_outdated, true) && target.key) {
    index_.erase(*target.key);
  }
  has_outdated_ = true;
}

void Targets::follow(const std::set<rib::NextHopId>& moved, size_t least_routes) {
  for (const rib::NextHopId hop : moved) {
    for (auto entry = by_next_hop_.lower_bound({hop, no_target}); entry != by_next_hop_.end() && entry->first == hop;
         ++entry) {
      Target& target = at(entry->second);
      const Key key = target.key.value_or(Key());
      rib::Forwarding forwarding = forwarding_of(key);
      const bool discards = target.route.action == rib::HostRoute::Action::discard;
      Weights weights = weights_of(key, forwarding.gateways);
      if (target.is_outdated || (forwarding.gateways == target.route.gateways && weights == target.route.weights &&
                                 forwarding.discards == discards)) {
        continue;
      }
      const bool is_worth_it = key.version == net::IpVersion::v6 || target.routes >= least_routes;
      if (target.owns_group && is_worth_it && suits_objects(*rib_, key, forwarding.gateways)) {
        std::swap(target.route.gateways, forwarding.gateways);
        target.route.weights = std::move(weights);
        retain_members(target.route.gateways);
        write_group(target.route);
        release_members(forwarding.gateways);
      } else {
        outdate(entry->second);
      }
    }
  }
}

// The groups of a member that was refused are refused as well, and are told of in their turn.
void Targets::note_refused(const Object& object) {
  if (const auto member = object.gateway ? members_.find(*object.gateway) : members_.end(); member != members_.end()) {
    member->second.is_in_kernel = false;
  } else if (const auto group = groups_.find(object.id); group != groups_.end()) {
    for (const rib::Gateway& gateway : at(group->second).route.gateways) {
      members_.at(gateway).is_in_kernel = false;
    }
    outdate(group->second);
  }
}

bool Targets::note_link_down(uint32_t index) {
  for (auto& [gateway, member] : members_) {
    member.is_in_kernel &= gateway.interface != index;
  }
  return std::ranges::any_of(targets_, [index](const Target& target) {
    return std::ranges::count(target.route.gateways, index, &rib::Gateway::interface) > 0;
  });
}

Object Targets::group_of(const Route& route) const {
  Object group{.id = route.object, .protocol = route.protocol, .weights = route.weights};
  for (const rib::Gateway& gateway : route.gateways) {
    group.members.push_back(members_.at(gateway).object);
  }
  return group;
}

void Targets::write_group(const Route& route) {
  for (const rib::Gateway& gateway : route.gateways) {
    if (Member& member = members_.at(gateway); !std::exchange(member.is_in_kernel, true)) {
      requests_.put(Object{member.object, route.protocol, gateway});
    }
  }
  requests_.put(group_of(route));
}

void Targets::retain_members(const std::vector<rib::Gateway>& gateways) {
  for (const rib::Gateway& gateway : gateways) {
    Member& member = members_[gateway];
    member.object = member.object != 0 ? member.object : unused_object();
    ++member.groups;
  }
}

void Targets::release_members(const std::vector<rib::Gateway>& gateways) {
  for (const rib::Gateway& gateway : gateways) {
    if (const auto member = members_.find(gateway); --member->second.groups == 0) {
      requests_.remove_object(member->second.object);
      object_ids_.erase(member->second.object);
      leftover_objects_.erase(member->second.object);
      members_.erase(member);
    }
  }
}

uint32_t Targets::unused_object() {
  for (;;) {
    const uint32_t id = style_.place.first_object() + (objects_made_++ % TableAndMetric::object_count);
    if (!leftover_objects_.contains(id) && !foreign_objects_.contains(id) && object_ids_.insert(id).second) {
      return id;
    }
  }
}

void Targets::repair(const std::vector<Object>& in_kernel, const net::Interfaces& interfaces) {
  leftover_objects_.clear();
  foreign_objects_.clear();
  std::map<uint32_t, Object> ours;
  for (const Object& object : in_kernel) {
    if (object_ids_.contains(object.id)) {
      ours[object.id] = object;
    } else if (object.protocol == style_.place.protocol) {
      leftover_objects_[object.id] = object;
    } else {
      foreign_objects_.insert(object.id);
    }
  }
  for (auto& [gateway, member] : members_) {
    member.is_in_kernel = ours[member.object] == Object{member.object, style_.place.protocol, gateway};
  }
  for (const auto& [object, id] : groups_) {
    const Route& route = at(id).route;
    const auto is_intact = [&](const rib::Gateway& each) { return members_.at(each).is_in_kernel; };
    const auto is_up = [&](const rib::Gateway& each) { return interfaces.is_up(each.interface); };
    if (ours[object] == group_of(route) && std::ranges::all_of(route.gateways, is_intact)) {
      continue;
    }
    if (at(id).is_outdated || at(id).routes == 0 || !std::ranges::all_of(route.gateways, is_up)) {
      outdate(id);
    } else {
      write_group(route);
    }
  }
}

void Targets::remove_leftover_objects() {
  for (const auto& [id, object] : std::exchange(leftover_objects_, {})) {
    if (!object_ids_.contains(id)) {
      requests_.remove_object(id);
    }
  }
}

}  // namespace peregrine::kernel
