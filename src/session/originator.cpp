#include "peregrine/session/originator.hpp"

namespace peregrine::session {

// Returns those that have changed.
std::vector<Originator::Key> Originator::replace_configured(std::span<const config::OriginatedRoute> routes) {
  auto before = std::exchange(configured_, {});
  std::vector<Key> changed;
  for (const config::OriginatedRoute& route : routes) {
    const Key key{route.family, route.prefix};
    configured_[key] = route.attributes;
    if (const auto old = before.extract(key); !old || old.mapped() != route.attributes) {
      changed.push_back(key);
    }
  }
  for (const auto& [key, attributes] : before) {
    changed.push_back(key);
  }
  return changed;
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
  for (const auto* routes : {&configured_, &announced_}) {
    if (const auto found = routes->find(key); found != routes->end()) {
      attributes = found->second;
    }
  }
  const wire::Nlri nlri{key.second};
  adj_rib_in_.apply({key.first, {&nlri, 1}, attributes});
}

}  // namespace peregrine::session
