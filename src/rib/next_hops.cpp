#include "peregrine/rib/next_hops.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::rib {

void Forwarding::merge(const Forwarding& other) {
  std::ranges::copy(other.gateways, std::back_inserter(gateways));
  std::ranges::sort(gateways);
  gateways.erase(std::ranges::unique(gateways).begin(), gateways.end());
  discards = (discards || other.discards) && gateways.empty();
}

NextHopId NextHops::intern(net::Bytes value, const NextHopPlace& place) {
  const auto hop = wire::NextHop::decode(value);
  if (!hop) {
    return no_next_hop;
  }
  return intern({*hop, hop->link_local || hop->address.is_v6_link_local() ? place.interface : 0, place.instance});
}

NextHopId NextHops::intern(const NextHopKey& key) {
  if (last_ != no_next_hop && (*this)[last_].key == key) {
    return last_;
  }
  const auto [entry, is_new] = index_.try_emplace(key);
  if (is_new) {
    if (free_ids_.empty()) {
      free_ids_.push_back(static_cast<NextHopId>(hops_.size()));
      hops_.push_back(std::make_unique<NextHop>());
    }
    entry->second = free_ids_.back();
    free_ids_.pop_back();
    (*this)[entry->second].key = key;
    if (key.interface != 0) {
      by_interface_.emplace(key.interface, entry->second);
    }
    if (resolve_) {
      resolve_((*this)[entry->second]);
    }
    if (key.via == NextHopKey::Via::vxlan && vxlan_watcher_) {
      vxlan_watcher_(key, entry->second, true);
    }
  }
  return last_ = entry->second;
}

void NextHops::release(NextHopId id) {
  if (--(*this)[id].references == 0 && id != no_next_hop) {
    const NextHopKey key = std::exchange((*this)[id], {}).key;
    index_.erase(key);
    by_interface_.erase({key.interface, id});
    free_ids_.push_back(id);
    last_ = no_next_hop;
    if (key.via == NextHopKey::Via::vxlan && vxlan_watcher_) {
      vxlan_watcher_(key, id, false);
    }
  }
}

std::ranges::subrange<NextHops::Index::const_iterator> NextHops::of(InstanceId instance) const {
  const auto next = static_cast<InstanceId>(static_cast<size_t>(instance) + 1);
  return {index_.lower_bound({{}, 0, instance}), index_.lower_bound({{}, 0, next})};
}

[[gnu::noinline]] void NextHops::note_borrower(NextHopId id, InstanceId instance) {
  if (id != no_next_hop) {
    (*this)[id].borrowers.insert(instance);
  }
}

void NextHops::outdate(NextHopId id) {
  if (!std::exchange((*this)[id].is_outdated, true)) {
    outdated_.push_back(id);
  }
}

std::optional<NextHopId> NextHops::take_outdated() {
  while (!outdated_.empty()) {
    const NextHopId id = outdated_.front();
    outdated_.pop_front();
    if (std::exchange((*this)[id].is_outdated, false)) {
      return id;
    }
  }
  return std::nullopt;
}

void NextHops::note_interface(uint32_t index) {
  for (auto entry = by_interface_.lower_bound({index, no_next_hop});
       entry != by_interface_.end() && entry->first == index; ++entry) {
    outdate(entry->second);
  }
  outdate_transits();
}

// There are few, and each is used by many. Resolving notes them again.
void NextHops::outdate_transits() {
  if (std::exchange(transits_, {}).empty()) {
    return;
  }
  for (const auto& [key, id] : index_) {
    if ((*this)[id].has_transit) {
      outdate(id);
    }
  }
}

[[gnu::noinline]] void NextHops::outdate_within(const net::Prefix& prefix, InstanceId instance, bool also_on_link) {
  if (const auto transit = transits_.lower_bound(prefix.address());
      instance == default_instance && transit != transits_.end() && prefix.contains(*transit)) {
    outdate_transits();
  }
  for (auto entry = index_.lower_bound({{prefix.address()}, 0, instance});
       entry != index_.end() && entry->first.instance == instance && prefix.contains(entry->first.address); ++entry) {
    if (also_on_link || !(*this)[entry->second].is_on_link) {
      outdate(entry->second);
    }
  }
}

}  // namespace peregrine::rib
