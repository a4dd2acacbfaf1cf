#include "peregrine/rib/path_store.hpp"

#include <algorithm>
#include <cstring>

#include "size_class.hpp"

namespace peregrine::rib {
namespace {

// In twos, which halves the moving.
size_t capacity_for(size_t count) {
  return count <= 1 ? 1 : size_class(count + (count % 2)).capacity;
}

}  // namespace

template <typename Entry>
std::span<Entry> BasicPathStore<Entry>::resize(PrefixId id, size_t count) {
  Slot& slot = slots_[index_of(id)];
  const std::span<Entry> old = (*this)[id];
  const size_t old_capacity = capacity_for(old.size());
  const size_t capacity = capacity_for(count);
  if (capacity != old_capacity) {
    Entry* const paths = capacity == 1 ? &slot.only : allocate(capacity, id);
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

template <typename Entry>
size_t BasicPathStore<Entry>::bytes_in_use() const {
  size_t bytes = slots_.bytes_in_use();
  for (const SizeClassBlocks& blocks : size_classes_) {
    bytes += blocks.pages.size() * page_size;
  }
  return bytes;
}

template <typename Entry>
Entry* BasicPathStore<Entry>::allocate(size_t capacity, PrefixId owner) {
  const size_t index = size_class(capacity).index;
  if (index >= size_classes_.size()) {
    size_classes_.resize(index + 1);
  }
  SizeClassBlocks& blocks = size_classes_[index];
  const size_t size = block_size(capacity);
  if (blocks.pages.empty() || blocks.bytes_in_last_page + size > page_size) {
    blocks.pages.push_back(pool_.allocate(size));
    blocks.bytes_in_last_page = 0;
  }
  std::byte* const block = blocks.pages.back().get() + blocks.bytes_in_last_page;
  blocks.bytes_in_last_page += size;
  std::memcpy(block, &owner, sizeof owner);
  return reinterpret_cast<Entry*>(block + sizeof(PrefixId));
}

template <typename Entry>
void BasicPathStore<Entry>::free(size_t capacity, Entry* paths) {
  SizeClassBlocks& blocks = size_classes_[size_class(capacity).index];
  const size_t size = block_size(capacity);
  blocks.bytes_in_last_page -= size;
  const std::byte* const last = blocks.pages.back().get() + blocks.bytes_in_last_page;
  if (std::byte* const hole = reinterpret_cast<std::byte*>(paths) - sizeof(PrefixId); hole != last) {
    PrefixId owner{};
    std::memcpy(&owner, last, sizeof owner);
    std::memcpy(hole, last, size);
    slots_[index_of(owner)].set_block(paths);
  }
  if (blocks.bytes_in_last_page == 0) {
    blocks.pages.pop_back();
    blocks.bytes_in_last_page = std::max<size_t>(page_size / size, 1) * size;
  }
}

template class BasicPathStore<Path>;
template class BasicPathStore<PathArrival>;
template class BasicPathStore<LabelBinding>;

}  // namespace peregrine::rib
