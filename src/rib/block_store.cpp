#include "peregrine/rib/block_store.hpp"

#include <sanitizer/asan_interface.h>

#include <cstring>

#include "size_class.hpp"

namespace peregrine::rib {

BlockId BlockStore::allocate(size_t size) {
  static_assert(size_class(units_per_page).index < size_class_count);
  const SizeClass units = size_class((size + unit - 1) / unit);
  std::vector<uint32_t>& with_room = pages_with_room_[units.index];
  if (with_room.empty()) {
    with_room.push_back(add_page());
  }

  Usage& usage = usage_[with_room.back()];
  BlockId id = usage.first_free;
  if (id != end_of_list) {
    ASAN_UNPOISON_MEMORY_REGION((*this)[id], units.capacity * unit);
    std::memcpy(&usage.first_free, (*this)[id], sizeof id);
  } else {
    id = static_cast<BlockId>((with_room.back() * units_per_page) + usage.units_begun);
    usage.units_begun += static_cast<uint32_t>(units.capacity);
  }
  if ((++usage.blocks + 1) * units.capacity > units_per_page) {
    with_room.pop_back();
  }
  ++size_;
  return id;
}

void BlockStore::free(BlockId id, size_t size) {
  const SizeClass units = size_class((size + unit - 1) / unit);
  std::vector<uint32_t>& with_room = pages_with_room_[units.index];
  const auto number = static_cast<uint32_t>(static_cast<size_t>(id) / units_per_page);
  Usage& usage = usage_[number];
  if ((usage.blocks + 1) * units.capacity > units_per_page) {
    usage.place = static_cast<uint32_t>(with_room.size());
    with_room.push_back(number);
  }

  std::memcpy((*this)[id], &usage.first_free, sizeof id);
  usage.first_free = id;
  ASAN_POISON_MEMORY_REGION((*this)[id], units.capacity * unit);
  --size_;
  if (--usage.blocks == 0) {
    usage_[with_room.back()].place = usage.place;
    with_room[usage.place] = with_room.back();
    with_room.pop_back();
    pages_[number].reset();
    unused_numbers_.push_back(number);
  }
}

[[gnu::noinline]] uint32_t BlockStore::add_page() {
  if (unused_numbers_.empty()) {
    if ((pages_.size() + 1) * units_per_page > INT32_MAX) {
      throw std::bad_alloc();
    }
    usage_.resize(pages_.size() + 1);
    pages_.emplace_back();
    unused_numbers_.push_back(static_cast<uint32_t>(pages_.size() - 1));
  }
  const uint32_t number = unused_numbers_.back();
  pages_[number] = pool_.allocate();
  usage_[number] = {};
  unused_numbers_.pop_back();
  return number;
}

}  // namespace peregrine::rib
