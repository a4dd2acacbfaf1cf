#include "peregrine/session/announcements.hpp"

#include <algorithm>

#include "peregrine/net/digest.hpp"

namespace peregrine::session {
namespace {

HolderId holder_of(const Announcements::Shared& announcement) {
  return announcement->holder;
}

}  // namespace

Announcements::Walk::Walk(const Announcements& announcements) {
  heap_.reserve(announcements.size());
  for (const Shard& shard : announcements.shards_) {
    for (const auto& entry : shard) {
      heap_.push_back(entry.first.route);
    }
  }
  std::ranges::make_heap(heap_, std::greater());
}

RouteKey Announcements::Walk::next() {
  std::ranges::pop_heap(heap_, std::greater());
  RouteKey key = std::move(heap_.back());
  heap_.pop_back();
  return key;
}

size_t Announcements::KeyHash::operator()(const Key& key) const {
  if (!key.route.bytes.empty()) {
    return net::digest(key.route.bytes);
  }
  const net::Prefix& prefix = key.route.prefix;
  return net::digest(prefix.address().high, prefix.address().low + prefix.length());
}

std::span<const Announcements::Shared> Announcements::of(const RouteKey& key) const {
  const Shard& shard = shards_[shard_number(key)];
  const auto entry = shard.find({key});
  return entry != shard.end() ? std::span(entry->second.data(), entry->second.size()) : std::span<const Shared>();
}

const Announcement* Announcements::in_force(const RouteKey& key) const {
  const std::span<const Shared> all = of(key);
  return all.empty() ? nullptr : all.back().get();
}

Announcements::Shared Announcements::unheld(const RouteKey& key) const {
  const std::span<const Shared> all = of(key);
  const auto found = std::ranges::find(all, no_holder, holder_of);
  return found != all.end() ? *found : nullptr;
}

bool Announcements::put(const RouteKey& key, Shared announcement) {
  auto& all = shards_[shard_number(key)][{key}];
  const auto earlier = std::ranges::find(all, announcement->holder, holder_of);
  if (earlier != all.end()) {
    unindex(key, **earlier);
  }
  index(key, *announcement);
  if (earlier != all.end()) {
    // A renewal keeps its place, or two controllers with different routes would take turns.
    if (announcement->holder != no_holder && announcement->has_same_route(**earlier)) {
      *earlier = std::move(announcement);
      return std::next(earlier) == all.end();
    }
    all.erase(earlier);
  }
  all.push_back(std::move(announcement));
  return true;
}

bool Announcements::erase(const RouteKey& key, HolderId holder) {
  Shard& shard = shards_[shard_number(key)];
  const auto entry = shard.find({key});
  if (entry == shard.end()) {
    return false;
  }
  auto& all = entry->second;
  const auto found = std::ranges::find(all, holder, holder_of);
  if (found == all.end()) {
    return false;
  }
  unindex(key, **found);
  all.erase(found);
  if (all.empty()) {
    shard.erase(entry);
  }
  return true;
}

bool Announcements::erase_all(const RouteKey& key) {
  for (const Shared& announcement : of(key)) {
    unindex(key, *announcement);
  }
  return shards_[shard_number(key)].erase(Key{key}) > 0;
}

std::optional<RouteKey> Announcements::take_expired(net::Time now) {
  if (next_deadline() > now) {
    return std::nullopt;
  }
  auto [deadline, key, holder] = *leases_.begin();
  erase(key, holder);
  return std::move(key);
}

std::optional<RouteKey> Announcements::take_held(HolderId holder) {
  const auto first = held_.lower_bound({holder, RouteKey()});
  if (first == held_.end() || first->first != holder) {
    return std::nullopt;
  }
  RouteKey key = first->second;
  erase(key, holder);
  return key;
}

void Announcements::index(const RouteKey& key, const Announcement& announcement) {
  ++size_;
  if (announcement.deadline != net::never) {
    leases_.emplace(announcement.deadline, key, announcement.holder);
  }
  if (announcement.holder != no_holder) {
    held_.emplace(announcement.holder, key);
  }
}

void Announcements::unindex(const RouteKey& key, const Announcement& announcement) {
  --size_;
  if (announcement.deadline != net::never) {
    leases_.erase({announcement.deadline, key, announcement.holder});
  }
  if (announcement.holder != no_holder) {
    held_.erase({announcement.holder, key});
  }
}

}  // namespace peregrine::session
