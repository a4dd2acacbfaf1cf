#include "peregrine/advertise/target_index.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/net/vpn.hpp"

namespace peregrine::advertise {

TargetIndex::TargetIndex(rib::Rib& rib, rib::TableId table) : table_(rib.table(table)), attributes_(rib.attributes()) {
  follower_.follow(rib, table, rib::Follower::Interest::all_paths);
  follower_.dirty.fill(table_.id_limit());
}

bool TargetIndex::step() {
  constexpr size_t paths_per_step = 8192;
  if (!follower_.poll() && is_built_) {
    return false;
  }
  is_built_ |= follower_.step(paths_per_step, [this](rib::PrefixId id) {
    follow(id);
    return 1 + table_.paths(id).size();
  });
  return true;
}

void TargetIndex::follow(rib::PrefixId id) {
  targets_.clear();
  for (const rib::Path& path : table_.paths(id)) {
    const net::Bytes attributes = path.is_eligible() ? attributes_[path.attributes].bytes() : net::Bytes();
    for (net::Reader reader(attribute_value(attributes, wire::AttributeCode::extended_communities)); !reader.empty();) {
      if (const auto target = net::RouteTarget::from_community(reader.u64())) {
        targets_.push_back(target->value);
      }
    }
  }
  std::ranges::sort(targets_);
  targets_.erase(std::ranges::unique(targets_).begin(), targets_.end());

  places_.resize(std::max(places_.size(), index_of(id) + 1));
  if (const Bucket* bucket = places_[index_of(id)].bucket) {
    if (*bucket->targets == targets_) {
      return;
    }
    erase(id);
  }
  if (!targets_.empty()) {
    insert(id);
  }
}

void TargetIndex::insert(rib::PrefixId id) {
  const auto [entry, is_new] = buckets_.try_emplace(targets_);
  Bucket& bucket = entry->second;
  if (is_new) {
    bucket.targets = &entry->first;
    for (const uint64_t target : targets_) {
      by_target_[target].insert(&bucket);
    }
  }
  places_[index_of(id)] = {&bucket, bucket.ids.size()};
  bucket.ids.push_back(id);
}

void TargetIndex::erase(rib::PrefixId id) {
  const auto [bucket, position] = places_[index_of(id)];
  places_[index_of(bucket->ids.back())].position = position;
  places_[index_of(id)] = {};
  bucket->ids[position] = bucket->ids.back();
  bucket->ids.pop_back();
  if (!bucket->ids.empty()) {
    return;
  }
  for (const uint64_t target : *bucket->targets) {
    const auto entry = by_target_.find(target);
    entry->second.erase(bucket);
    if (entry->second.empty()) {
      by_target_.erase(entry);
    }
  }
  buckets_.erase(buckets_.find(*bucket->targets));
}

std::optional<rib::PrefixBitmap> TargetIndex::find(const std::set<net::TargetPrefix>& wanted) {
  // Listing more would stall the loop, and would save less than a factor of eight.
  const size_t most = std::max<size_t>(table_.id_limit() / 8, 65536);
  follower_.poll();
  rib::PrefixBitmap ids = follower_.dirty;
  size_t count = 0;
  for (const net::TargetPrefix& targets : wanted) {
    if (targets.length() == 0) {
      return std::nullopt;
    }
    const auto end = by_target_.upper_bound(targets.last());
    for (auto entry = by_target_.lower_bound(targets.first()); entry != end; ++entry) {
      for (const Bucket* bucket : entry->second) {
        count += bucket->ids.size();
        if (count > most) {
          return std::nullopt;
        }
        std::ranges::for_each(bucket->ids, [&](rib::PrefixId id) { ids.insert(id); });
      }
    }
  }
  return ids;
}

}  // namespace peregrine::advertise
