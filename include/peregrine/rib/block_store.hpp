// Blocks of any size that never move, with 32-bit handles and no header. Each page holds blocks of one size, and goes
// back to the pool with the last of them.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "peregrine/rib/pages.hpp"

namespace peregrine::rib {

// Counts units into the pages. The highest bit is never set.
enum class BlockId : uint32_t {};

class BlockStore {
 public:
  explicit BlockStore(PagePool& pool) : pool_(pool) {}

  // Uninitialized, and of at most a page.
  BlockId allocate(size_t size);
  void free(BlockId id, size_t size);

  std::byte* operator[](BlockId id) const {
    const auto offset = static_cast<size_t>(id);
    return pages_[offset / units_per_page].get() + (offset % units_per_page * unit);
  }

  size_t size() const { return size_; }
  size_t bytes_in_use() const { return (pages_.size() - unused_numbers_.size()) * page_size; }

 private:
  static constexpr size_t unit = 8;
  static constexpr size_t units_per_page = page_size / unit;
  static constexpr size_t size_class_count = 64;
  static constexpr BlockId end_of_list{UINT32_MAX};

  struct Usage {
    BlockId first_free = end_of_list;
    uint32_t units_begun = 0;  // the rest of the page has never been used
    uint32_t blocks = 0;
    uint32_t place = 0;  // among the pages of its size that have room
  };

  uint32_t add_page();

  PagePool& pool_;
  std::vector<Page> pages_;
  std::vector<Usage> usage_;
  std::vector<uint32_t> unused_numbers_;
  std::array<std::vector<uint32_t>, size_class_count> pages_with_room_;
  size_t size_ = 0;
};

}  // namespace peregrine::rib
