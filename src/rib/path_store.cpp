#include "peregrine/rib/path_store.hpp"

#include <algorithm>
#include <cstring>

#include "size_class.hpp"

namespace peregrine::rib {
namespace {

size_t block_size(size_t capacity) {
  return sizeof(PrefixId) + (capacity * sizeof(Path));
}

Path* paths_of(std::byte* block) {
  return reinterpret_cast<Path*>(block + sizeof(PrefixId));
}

std::byte* block_of(Path* paths) {
  return reinterpret_cast<std::byte*>(paths) - sizeof(PrefixId);
}

// In twos, which halves the moving.
size_t capacity_for(size_t count) {
  return count <= 1 ? 1 : size_class(count + (count % 2)).capacity;
}

}  // namespace

std::span<Path> PathStore::resize(PrefixId id, size_t count) {
  Slot& slot = slots_[index_of(id)];
  const std::span<Path> old = (*this)[id];
  const size_t old_capacity = capacity_for(old.size());
  const size_t capacity = capacity_for(count);
  if (capacity != old_capacity) {
    Path* const paths = capacity == 1 ? &slot.only : allocate(capacity, id);
    std::copy_n(old.begin(), std::min(old.size(), count), paths);
    if (capacity > 1) {
      slot.set_block(paths);
    }
    if (old_capacity > 1) {
      free(old_capacity, old.data());
    }
  }
  slot.count = static_cast<uint32_t>(count);
  return (*this)[id];
}

size_t PathStore::bytes_in_use() const {
  size_t bytes = slots_.bytes_in_use();
  for (const SizeClassBlocks& shelf : shelves_) {
    bytes += shelf.pages.size() * page_size;
  }
  return bytes;
}

Path* PathStore::allocate(size_t capacity, PrefixId owner) {
  const size_t index = size_class(capacity).index;
  if (index >= shelves_.size()) {
    shelves_.resize(index + 1);
  }
  SizeClassBlocks& shelf = shelves_[index];
  const size_t size = block_size(capacity);
  if (shelf.pages.empty() || shelf.bytes_in_last_page + size > page_size) {
    shelf.pages.push_back(pool_.allocate(size));
    shelf.bytes_in_last_page = 0;
  }
  std::byte* const block = shelf.pages.back().get() + shelf.bytes_in_last_page;
  shelf.bytes_in_last_page += size;
  std::memcpy(block, &owner, sizeof owner);
  return paths_of(block);
}

void PathStore::free(size_t capacity, Path* paths) {
  SizeClassBlocks& shelf = shelves_[size_class(capacity).index];
  const size_t size = block_size(capacity);
  shelf.bytes_in_last_page -= size;
  const std::byte* const last = shelf.pages.back().get() + shelf.bytes_in_last_page;
  if (std::byte* const hole = block_of(paths); hole != last) {
    PrefixId owner{};
    std::memcpy(&owner, last, sizeof owner);
    std::memcpy(hole, last, size);
    slots_[index_of(owner)].set_block(paths);
  }
  if (shelf.bytes_in_last_page == 0) {
    shelf.pages.pop_back();
    shelf.bytes_in_last_page = std::max<size_t>(page_size / size, 1) * size;
  }
}

}  // namespace peregrine::rib
