#include "peregrine/advertise/rt_filters.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

namespace peregrine::advertise {

RtFilters::RtFilters(rib::Rib& rib) : table_(rib.table(net::Family::rt_constraint)), sources_(rib.sources()) {
  follower_.follow(rib, table_.id(), rib::Follower::Interest::all_paths);
  follower_.dirty.fill(table_.id_limit());
}

bool RtFilters::step() {
  constexpr size_t paths_per_step = 4096;
  if (!is_behind()) {
    return false;
  }
  follower_.step(paths_per_step, [this](rib::PrefixId id) { return follow(id); });
  return true;
}

// Returns the work done.
size_t RtFilters::follow(rib::PrefixId id) {
  constexpr size_t work_of_a_change = 4;
  std::vector<rib::PeerId> now;
  for (const rib::Path& path : table_.paths(id)) {
    if (path.is_eligible()) {
      now.push_back(sources_[path.source].peer_id);
    }
  }
  std::ranges::sort(now);
  now.erase(std::ranges::unique(now).begin(), now.end());

  std::vector<rib::PeerId> changed;
  std::ranges::set_symmetric_difference(senders_[id], now, std::back_inserter(changed));
  const net::TargetPrefix targets = net::RtMembership::of_key(table_.key(id)).targets;
  for (const rib::PeerId peer_id : changed) {
    if (std::ranges::binary_search(now, peer_id)) {
      add(peer_id, targets);
    } else {
      remove(peer_id, targets);
    }
  }

  follower_.kept.set(id, !now.empty());  // its key must outlast its last path
  if (now.empty()) {
    senders_.erase(id);
  } else {
    senders_[id] = std::move(now);
  }
  return 1 + table_.paths(id).size() + (changed.size() * work_of_a_change);
}

void RtFilters::add(rib::PeerId peer_id, const net::TargetPrefix& targets) {
  if (++by_targets_[targets][peer_id] == 1) {
    ++lengths_[targets.length()];
    by_peer_id_[peer_id].insert(targets);
    changes_[peer_id].insert(targets);
  }
}

void RtFilters::remove(rib::PeerId peer_id, const net::TargetPrefix& targets) {
  Members& members = by_targets_.at(targets);
  if (--members.at(peer_id) > 0) {
    return;
  }
  members.erase(peer_id);
  if (members.empty()) {
    by_targets_.erase(targets);
  }
  if (--lengths_.at(targets.length()) == 0) {
    lengths_.erase(targets.length());
  }
  by_peer_id_.at(peer_id).erase(targets);
  if (by_peer_id_.at(peer_id).empty()) {
    by_peer_id_.erase(peer_id);
  }
  changes_[peer_id].insert(targets);
}

RtFilters::Change RtFilters::take_change() {
  auto entry = changes_.extract(changes_.begin());
  return {entry.key(), std::move(entry.mapped())};
}

const RtFilters::Members& RtFilters::members_of(const net::TargetPrefix& targets) const {
  static const Members none;
  const auto found = by_targets_.find(targets);
  return found != by_targets_.end() ? found->second : none;
}

const std::set<net::TargetPrefix>& RtFilters::targets_of(rib::PeerId peer_id) const {
  static const std::set<net::TargetPrefix> none;
  const auto found = by_peer_id_.find(peer_id);
  return found != by_peer_id_.end() ? found->second : none;
}

}  // namespace peregrine::advertise
