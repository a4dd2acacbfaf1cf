#include "peregrine/rib/key_index.hpp"

#include <algorithm>
#include <cassert>
#include <cstring>

namespace peregrine::rib {

std::optional<PrefixId> KeyIndex::find(net::Bytes key) const {
  const auto found = index_.find(hash_of(net::digest(key)),
                                 [&](uint32_t handle) { return std::ranges::equal(this->key(PrefixId{handle}), key); });
  return found ? std::optional(PrefixId{*found}) : std::nullopt;
}

PrefixId KeyIndex::intern(net::Bytes key) {
  assert(key.size() <= page_size);
  if (const auto known = find(key)) {
    return *known;
  }
  const PrefixId id = free_ids_.empty() ? static_cast<PrefixId>(id_limit()) : free_ids_.take_lowest();
  entries_.grow_to(index_of(id) + 1);
  if (!key.empty()) {
    const BlockId block = blocks_.allocate(key.size());
    std::memcpy(blocks_[block], key.data(), key.size());
    entries_[index_of(id)] = {block, static_cast<uint32_t>(key.size())};
  }
  index_.insert(hash_of(net::digest(key)), static_cast<uint32_t>(id));
  ++size_;
  return id;
}

void KeyIndex::erase(PrefixId id) {
  index_.erase(hash_of(net::digest(key(id))), static_cast<uint32_t>(id));
  Entry& entry = entries_[index_of(id)];
  if (entry.size > 0) {
    blocks_.free(entry.block, entry.size);
  }
  entry = {};
  free_ids_.insert(id);
  --size_;
}

net::Bytes KeyIndex::key(PrefixId id) const {
  const Entry& entry = entries_[index_of(id)];
  if (entry.size == 0) {
    return {};
  }
  return {reinterpret_cast<const uint8_t*>(blocks_[entry.block]), entry.size};
}

}  // namespace peregrine::rib
