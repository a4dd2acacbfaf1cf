// The paths of each prefix, side by side in memory.
//
// A single path lives in the prefix's own slot. More go into a block, among the other blocks of the same
// capacity, and the last of those moves into any that is freed. So the store has no holes, although ten full
// feeds arriving together take every prefix through ten sizes.
#pragma once

#include <array>
#include <bit>
#include <span>
#include <vector>

#include "peregrine/rib/pages.hpp"
#include "peregrine/rib/path.hpp"
#include "peregrine/rib/prefix_bitmap.hpp"

namespace peregrine::rib {

// An entry is a path, or something about one.
template <typename Entry>
class BasicPathStore {
 public:
  explicit BasicPathStore(PagePool& pool) : pool_(pool), slots_(pool) {}

  void grow_to(size_t id_limit) { slots_.grow_to(id_limit); }
  size_t id_limit() const { return slots_.size(); }

  // Valid until the size of any prefix's list changes.
  std::span<Entry> operator[](PrefixId id) {
    Slot& slot = slots_[index_of(id)];
    return {slot.count <= 1 ? &slot.only : slot.block(), slot.count};
  }

  std::span<const Entry> operator[](PrefixId id) const {
    const Slot& slot = slots_[index_of(id)];
    return {slot.count <= 1 ? &slot.only : slot.block(), slot.count};
  }

  void prefetch_slot(PrefixId id) const { net::prefetch(&slots_[index_of(id)]); }

  // The prefix must have none.
  void set_first(PrefixId id, const Entry& path) {
    Slot& slot = slots_[index_of(id)];
    slot.count = 1;
    slot.only = path;
  }

  // Keeps the paths that still fit, and leaves new ones for the caller to fill in.
  std::span<Entry> resize(PrefixId id, size_t count);

  size_t bytes_in_use() const;

 private:
  using PackedPointer = std::array<std::byte, sizeof(void*)>;

  struct Slot {
    uint32_t count;
    union {
      Entry only;
      PackedPointer packed_block;  // a real pointer would align the slot to 24 bytes
    };

    Entry* block() const { return std::bit_cast<Entry*>(packed_block); }
    void set_block(Entry* paths) { packed_block = std::bit_cast<PackedPointer>(paths); }
  };
  static_assert(sizeof(Slot) == 16);

  // The blocks of one capacity. A block is the ID of its prefix, and then the paths.
  struct SizeClassBlocks {
    std::vector<Page> pages;
    size_t bytes_in_last_page = 0;
  };

  static size_t block_size(size_t capacity) { return sizeof(PrefixId) + (capacity * sizeof(Entry)); }

  Entry* allocate(size_t capacity, PrefixId owner);
  void free(size_t capacity, Entry* paths);

  PagePool& pool_;
  PagedArray<Slot> slots_;
  std::vector<SizeClassBlocks> size_classes_;
};

// When a path with a path ID arrived.
struct PathArrival {
  SourceId source;
  uint32_t path_id;
  Arrival arrival;
};

// The labels of a path.
struct LabelBinding {
  SourceId source;
  bool is_stack;
  uint32_t path_id;
  uint32_t value;  // the label, or the number of the stack
};

using PathStore = BasicPathStore<Path>;
using ArrivalStore = BasicPathStore<PathArrival>;

}  // namespace peregrine::rib
