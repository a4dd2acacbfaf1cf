#include "peregrine/session/originator.hpp"

namespace peregrine::session {

// Returns those that have changed.
std::vector<Originator::Key> Originator::replace_configured(std::span<const config::OriginatedRoute> routes) {
  auto before = std::exchange(configured_, {});
  std::vector<Key> changed;
  for (const config::OriginatedRoute& route : routes) {
    const Key key{route.family, route.prefix};
    configured_[key] = route.attributes;
    const bool has_new_condition = replace_watch(route);
    if (const auto old = before.extract(key); !old || old.mapped() != route.attributes || has_new_condition) {
      changed.push_back(key);
    }
  }
  for (const auto& [key, attributes] : before) {
    watches_.erase(key);
    changed.push_back(key);
  }
  return changed;
}

// Returns whether its condition has changed.
bool Originator::replace_watch(const config::OriginatedRoute& route) {
  const Key key{route.family, route.prefix};
  if (const auto old = watches_.find(key); old != watches_.end() && old->second.condition() == route.condition) {
    return false;
  }
  const bool had_one = watches_.erase(key) > 0;
  if (!route.condition || conditions_ == nullptr) {
    return had_one;
  }
  watches_.try_emplace(key, *conditions_, *route.condition, [this, key] { update(key); });
  return true;
}

void Originator::configure(std::span<const config::OriginatedRoute> routes) {
  for (const Key& key : replace_configured(routes)) {
    update(key);
  }
}

void Originator::reload(std::span<const config::OriginatedRoute> routes) {
  for (const Key& key : replace_configured(routes)) {
    rib_.reimporter().add_edit(key.first, key.second, [this, key] { update(key); });
  }
}

void Originator::announce(const config::OriginatedRoute& route) {
  announced_[{route.family, route.prefix}] = route.attributes;
  update({route.family, route.prefix});
}

void Originator::copy_announcements(const Originator& other) {
  for (const auto& [key, attributes] : other.announced_) {
    announce({key.second, attributes, key.first});
  }
}

bool Originator::withdraw(const Key& key) {
  const bool was_announced = announced_.erase(key) > 0;
  update(key);
  return was_announced;
}

void Originator::update(const Key& key) {
  net::Bytes attributes;
  const auto watch = watches_.find(key);
  if (const auto announced = announced_.find(key); announced != announced_.end()) {
    attributes = announced->second;
  } else if (configured_.contains(key) && (watch == watches_.end() || watch->second.holds())) {
    attributes = configured_.at(key);
  }
  const wire::Nlri nlri{key.second};
  adj_rib_in_.apply({key.first, {&nlri, 1}, attributes});
}

}  // namespace peregrine::session
