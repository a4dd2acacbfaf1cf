#include "peregrine/session/announcements.hpp"

namespace peregrine::session {

const Announcement* Announcements::in_force(const RouteKey& key) const {
  const auto newest = std::make_reverse_iterator(all_.upper_bound(key));
  return newest != all_.rend() && newest->first == key ? newest->second.get() : nullptr;
}

Announcements::Shared Announcements::unheld(const RouteKey& key) const {
  for (auto entry = all_.lower_bound(key); entry != all_.end() && entry->first == key; ++entry) {
    if (entry->second->holder == no_holder) {
      return entry->second;
    }
  }
  return nullptr;
}

bool Announcements::put(const RouteKey& key, Shared announcement) {
  auto entry = all_.lower_bound(key);
  while (entry != all_.end() && entry->first == key) {
    if (entry->second->holder != announcement->holder) {
      ++entry;
      continue;
    }
    unindex(*entry);
    // A renewal keeps its place, or two controllers with different routes would take turns.
    if (announcement->holder != no_holder && announcement->has_same_route(*entry->second)) {
      entry->second = std::move(announcement);
      index(*entry);
      return ++entry == all_.end() || entry->first != key;
    }
    entry = all_.erase(entry);
  }
  index(*all_.emplace_hint(entry, key, std::move(announcement)));
  return true;
}

bool Announcements::erase(const RouteKey& key, HolderId holder) {
  for (auto entry = all_.lower_bound(key); entry != all_.end() && entry->first == key; ++entry) {
    if (entry->second->holder == holder) {
      unindex(*entry);
      all_.erase(entry);
      return true;
    }
  }
  return false;
}

bool Announcements::erase_all(const RouteKey& key) {
  const size_t before = all_.size();
  for (auto entry = all_.lower_bound(key); entry != all_.end() && entry->first == key; entry = all_.erase(entry)) {
    unindex(*entry);
  }
  return all_.size() < before;
}

std::optional<RouteKey> Announcements::take_expired(net::Time now) {
  if (next_deadline() > now) {
    return std::nullopt;
  }
  const auto [deadline, key, holder] = *leases_.begin();
  erase(key, holder);
  return key;
}

std::optional<RouteKey> Announcements::take_held(HolderId holder) {
  const auto first = held_.lower_bound({holder, RouteKey()});
  if (first == held_.end() || first->first != holder) {
    return std::nullopt;
  }
  const RouteKey key = first->second;
  erase(key, holder);
  return key;
}

void Announcements::index(const Map::value_type& entry) {
  const Announcement& announcement = *entry.second;
  if (announcement.deadline != net::never) {
    leases_.emplace(announcement.deadline, entry.first, announcement.holder);
  }
  if (announcement.holder != no_holder) {
    held_.emplace(announcement.holder, entry.first);
  }
}

void Announcements::unindex(const Map::value_type& entry) {
  const Announcement& announcement = *entry.second;
  if (announcement.deadline != net::never) {
    leases_.erase({announcement.deadline, entry.first, announcement.holder});
  }
  if (announcement.holder != no_holder) {
    held_.erase({announcement.holder, entry.first});
  }
}

}  // namespace peregrine::session
