#include "peregrine/session/originator.hpp"

namespace peregrine::session {
namespace {

// The prefixes whose entries are new, different or gone.
std::vector<RouteKey> changed_entries(const std::map<RouteKey, config::OriginatedRoute>& before,
                                      std::span<const config::OriginatedRoute> after) {
  std::vector<RouteKey> changed;
  std::set<RouteKey> remaining;
  for (const config::OriginatedRoute& route : after) {
    const RouteKey key = route.route_key();
    remaining.insert(key);
    if (const auto old = before.find(key); old == before.end() || old->second != route) {
      changed.push_back(key);
    }
  }
  for (const auto& [key, route] : before) {
    if (!remaining.contains(key)) {
      changed.push_back(key);
    }
  }
  return changed;
}

}  // namespace

// Returns those that have changed.
std::vector<RouteKey> Originator::replace_configured(std::span<const config::OriginatedRoute> routes) {
  std::vector<RouteKey> changed = changed_entries(configured_, routes);
  for (const RouteKey& key : changed) {
    configured_.erase(key);
  }
  for (const config::OriginatedRoute& route : routes) {
    configured_.try_emplace(route.route_key(), route);
    replace_watch(route);
  }
  std::erase_if(watches_, [this](const auto& watch) { return !configured_.contains(watch.first); });
  return changed;
}

void Originator::replace_watch(const config::OriginatedRoute& route) {
  const RouteKey key = route.route_key();
  if (const auto old = watches_.find(key); old != watches_.end() && old->second.condition() == route.condition) {
    return;
  }
  watches_.erase(key);
  if (route.condition && conditions_ != nullptr) {
    watches_.try_emplace(key, *conditions_, *route.condition, [this, key] { update(key); });
  }
}

void Originator::configure(std::span<const config::OriginatedRoute> routes) {
  for (const RouteKey& key : replace_configured(routes)) {
    update(key);
  }
}

std::vector<RouteKey> Originator::reload(std::span<const config::OriginatedRoute> routes) {
  std::vector<RouteKey> ended;
  for (const RouteKey& key : replace_configured(routes)) {
    if (announcements_.erase_all(key)) {
      ended.push_back(key);
    }
    if (key.bytes.empty()) {
      rib_.reimporter().add_edit({instance(), key.family}, key.prefix,
                                 [this, family = key.family, prefix = key.prefix] { update({family, prefix}); });
    } else {
      update(key);  // an edit is known by its prefix
    }
  }
  return ended;
}

const config::OriginatedRoute* Originator::configured(const RouteKey& key) const {
  const auto entry = configured_.find(key);
  return entry != configured_.end() ? &entry->second : nullptr;
}

// An Announcement or an OriginatedRoute. Without attributes it withdraws.
template <typename Route>
void Originator::apply(std::span<const RouteKey> keys, const Route& route) {
  std::vector<wire::Nlri> nlri;
  nlri.reserve(keys.size());
  net::Writer key_bytes;
  for (const RouteKey& key : keys) {
    nlri.push_back(
        {.prefix = key.prefix, .key_at = key.bytes.empty() ? 0 : wire::append_key(key_bytes, key.bytes, route.labels)});
  }
  const wire::Routes routes{keys.front().family, nlri, route.attributes, key_bytes.view()};
  if (route.discard) {
    adj_rib_in_.apply_discarded(routes);
  } else {
    adj_rib_in_.apply(routes);
  }
}

void Originator::announce(std::span<const RouteKey> keys, const Announcements::Shared& announcement) {
  std::vector<RouteKey> in_force;
  in_force.reserve(keys.size());
  for (const RouteKey& key : keys) {
    if (announcements_.put(key, announcement)) {
      in_force.push_back(key);
    }
  }
  if (!in_force.empty()) {
    apply(in_force, *announcement);
  }
}

bool Originator::withdraw(const RouteKey& key, HolderId holder) {
  const bool was_announced = holder == no_holder
                                 ? announcements_.erase_all(key)
                                 : announcements_.erase(key, holder) || announcements_.erase(key, no_holder);
  if (was_announced) {
    update(key);
  }
  return was_announced;
}

std::optional<RouteKey> Originator::expire_one(net::Time now) {
  auto key = announcements_.take_expired(now);
  if (key) {
    update(*key);
  }
  return key;
}

std::optional<RouteKey> Originator::release_one(HolderId holder) {
  auto key = announcements_.take_held(holder);
  if (key) {
    update(*key);
  }
  return key;
}

void Originator::copy_announcements(const Originator& other, Announcements::Walk& walk) {
  constexpr size_t per_step = 2048;
  for (size_t count = 0; !walk.is_finished() && count < per_step; ++count) {
    const RouteKey key = walk.next();
    for (const Announcements::Shared& announcement : other.announcements_.of(key)) {
      announce({&key, 1}, announcement);
    }
  }
}

void Originator::withdraw_changed(const Originator& other, std::span<const config::OriginatedRoute> routes) {
  for (const RouteKey& key : changed_entries(other.configured_, routes)) {
    withdraw(key, no_holder);
  }
}

void Originator::update(const RouteKey& key) {
  if (const Announcement* announced = announcements_.in_force(key)) {
    apply({&key, 1}, *announced);
    return;
  }
  const config::OriginatedRoute* entry = configured(key);
  const auto watch = watches_.find(key);
  if (entry != nullptr && (watch == watches_.end() || watch->second.holds())) {
    apply({&key, 1}, *entry);
  } else {
    apply({&key, 1}, Announcement());
  }
}

}  // namespace peregrine::session
