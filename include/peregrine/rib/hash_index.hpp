// A hash index from keys that are stored elsewhere to their 32-bit handles.
//
// It is extendible hashing over pages: a full page splits in two and no other is touched, so growth never stalls the
// loop, as rehashing a library's table of millions would. A page is probed a cache line at a time.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <optional>
#include <vector>

#include "peregrine/net/digest.hpp"
#include "peregrine/net/prefetch.hpp"
#include "peregrine/rib/pages.hpp"

#ifdef __SSE2__
#include <emmintrin.h>

#include <utility>
#endif

namespace peregrine::rib {

// Never zero.
enum class Hash : uint32_t {};

inline Hash hash_of(uint64_t digest) {
  return Hash{std::max(static_cast<uint32_t>(digest), 1U)};
}

class HashIndex {
 public:
  // It takes no page until the first insert, since most tables stay empty.
  explicit HashIndex(PagePool& pool);

  void prefetch(Hash hash) const { net::prefetch(&segment_of(hash).buckets[home(hash)]); }

  // The handle with this hash for which `matches` holds.
  template <typename Matches>
  std::optional<uint32_t> find(Hash hash, Matches matches) const {
    const Bucket* buckets = segment_of(hash).buckets;
    for (size_t at = home(hash);; at = next(at)) {
      for (unsigned places = buckets[at].places_of(hash); places != 0; places &= places - 1) {
        if (const uint32_t handle = buckets[at].handles[std::countr_zero(places)]; matches(handle)) {
          return handle;
        }
      }
      if (!buckets[at].is_full()) {
        return std::nullopt;
      }
    }
  }

  void insert(Hash hash, uint32_t handle);

  // In both, the handle must be there.
  void replace(Hash hash, uint32_t handle, uint32_t by);
  void erase(Hash hash, uint32_t handle);

  size_t bytes_in_use() const { return storage_.size() * page_size; }

 private:
  // It fills from the front. An entry is in its home, or else every bucket from there to its own is full.
  struct Bucket {
    static constexpr size_t capacity = 8;
    std::array<Hash, capacity> hashes{};
    std::array<uint32_t, capacity> handles{};

    // A bit for each. No branch depends on the data, since none could be predicted.
    unsigned places_of(Hash hash) const {
#ifdef __SSE2__
      // NOLINTBEGIN(portability-simd-intrinsics)
      const auto half = [&](size_t first) {
        const __m128i some = _mm_loadu_si128(reinterpret_cast<const __m128i*>(&hashes[first]));
        return _mm_movemask_ps(_mm_castsi128_ps(_mm_cmpeq_epi32(some, _mm_set1_epi32(static_cast<int>(hash)))));
      };
      // NOLINTEND(portability-simd-intrinsics)
      return half(0) | half(4) << 4;
#else
      unsigned places = 0;
      for (size_t place = 0; place < capacity; ++place) {
        places |= (hashes[place] == hash ? 1U : 0U) << place;
      }
      return places;
#endif
    }
    bool is_full() const { return hashes.back() != Hash{}; }
    size_t size() const { return std::countr_zero(places_of(Hash{}) | 1U << capacity); }
    void add(Hash hash, uint32_t handle);
    void remove(size_t place);
  };
  static_assert(sizeof(Bucket) == 64);
  static constexpr size_t buckets_per_segment = page_size / sizeof(Bucket);

  struct Segment {
    Bucket* buckets = nullptr;
    uint32_t number = 0;
  };
  struct Storage {
    Page page;
    unsigned depth = 0;  // how many leading bits the hashes in it share
    size_t used = 0;
  };

  static size_t home(Hash hash) { return static_cast<uint32_t>(hash) % buckets_per_segment; }
  static size_t next(size_t at) { return (at + 1) % buckets_per_segment; }
  static size_t leading_bits(Hash hash, unsigned count) { return static_cast<uint64_t>(hash) >> (32 - count); }

  const Segment& segment_of(Hash hash) const { return directory_[leading_bits(hash, depth_)]; }
  Segment add_segment(unsigned depth);
  void place(Hash hash, uint32_t handle);
  // The number of its bucket, and its place there.
  std::pair<size_t, size_t> locate(Hash hash, uint32_t handle) const;
  void split(Hash hash);

  PagePool& pool_;
  std::vector<Storage> storage_;
  std::vector<Segment> directory_;
  unsigned depth_ = 0;
};

}  // namespace peregrine::rib
