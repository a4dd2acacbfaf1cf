#include "peregrine/rib/hash_index.hpp"

#include <algorithm>
#include <memory>
#include <span>
#include <utility>

namespace peregrine::rib {

void HashIndex::Bucket::add(Hash hash, uint32_t handle) {
  const size_t place = size();
  hashes[place] = hash;
  handles[place] = handle;
}

void HashIndex::Bucket::remove(size_t place) {
  const size_t last = size() - 1;
  handles[place] = handles[last];
  hashes[place] = hashes[last];
  hashes[last] = {};
}

HashIndex::HashIndex(PagePool& pool) : pool_(pool) {
  static std::array<Bucket, buckets_per_segment> always_empty;
  directory_.push_back({always_empty.data()});
}

void HashIndex::insert(Hash hash, uint32_t handle) {
  constexpr size_t most_used = buckets_per_segment * Bucket::capacity * 3 / 4;
  if (storage_.empty()) [[unlikely]] {
    directory_.front() = add_segment(0);
  }
  while (storage_[segment_of(hash).number].used >= most_used) {
    split(hash);
  }
  place(hash, handle);
}

std::pair<size_t, size_t> HashIndex::locate(Hash hash, uint32_t handle) const {
  for (size_t at = home(hash);; at = next(at)) {
    const Bucket& bucket = segment_of(hash).buckets[at];
    for (unsigned places = bucket.places_of(hash); places != 0; places &= places - 1) {
      if (const size_t place = std::countr_zero(places); bucket.handles[place] == handle) {
        return {at, place};
      }
    }
    assert(bucket.is_full());
  }
}

void HashIndex::replace(Hash hash, uint32_t handle, uint32_t by) {
  const auto [at, place] = locate(hash, handle);
  segment_of(hash).buckets[at].handles[place] = by;
}

void HashIndex::erase(Hash hash, uint32_t handle) {
  const Segment& segment = segment_of(hash);
  --storage_[segment.number].used;
  auto [hole, its_place] = locate(hash, handle);
  bool was_full = segment.buckets[hole].is_full();
  segment.buckets[hole].remove(its_place);

  // An entry that has passed the hole moves back into it, and leaves a hole in turn.
  const auto distance = [](size_t from, size_t to) { return (to - from) % buckets_per_segment; };
  for (size_t at = next(hole); was_full; at = next(at)) {
    Bucket& bucket = segment.buckets[at];
    was_full = bucket.is_full();
    for (size_t place = 0; place < bucket.size(); ++place) {
      if (distance(home(bucket.hashes[place]), at) >= distance(hole, at)) {
        segment.buckets[std::exchange(hole, at)].add(bucket.hashes[place], bucket.handles[place]);
        bucket.remove(place);
        break;
      }
    }
  }
}

HashIndex::Segment HashIndex::add_segment(unsigned depth) {
  storage_.push_back({pool_.allocate_zeroed(), depth, 0});
  auto* buckets = reinterpret_cast<Bucket*>(storage_.back().page.get());
  return {buckets, static_cast<uint32_t>(storage_.size() - 1)};
}

inline void HashIndex::place(Hash hash, uint32_t handle) {
  const Segment& segment = segment_of(hash);
  size_t at = home(hash);
  while (segment.buckets[at].is_full()) {
    at = next(at);
  }
  segment.buckets[at].add(hash, handle);
  ++storage_[segment.number].used;
}

[[gnu::noinline]] void HashIndex::split(Hash hash) {
  const Segment full = segment_of(hash);
  const unsigned depth = ++storage_[full.number].depth;
  if (depth > depth_) {
    directory_.resize(2 * directory_.size());
    for (size_t i = directory_.size() - 1; i > 0; --i) {
      directory_[i] = directory_[i / 2];
    }
    depth_ = depth;
  }
  const size_t half = size_t{1} << (depth_ - depth);
  const size_t upper_half = (leading_bits(hash, depth) | 1) * half;
  std::ranges::fill(std::span(directory_).subspan(upper_half, half), add_segment(depth));

  const std::span buckets(full.buckets, buckets_per_segment);
  const std::vector<Bucket> moving(buckets.begin(), buckets.end());
  std::ranges::fill(buckets, Bucket{});
  storage_[full.number].used = 0;
  // Across the buckets, since a bucket that has just been written to is slow to read as a whole.
  for (size_t at = 0; at < Bucket::capacity; ++at) {
    for (const Bucket& bucket : moving) {
      if (bucket.hashes[at] != Hash{}) {
        place(bucket.hashes[at], bucket.handles[at]);
      }
    }
  }
}

}  // namespace peregrine::rib
