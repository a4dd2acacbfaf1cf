#include "peregrine/rib/key_index.hpp"

#include <algorithm>
#include <cassert>
#include <cstring>

namespace peregrine::rib {

std::optional<PrefixId> KeyIndex::find(net::Bytes key) const {
  return find(key, hash_of(net::digest(key)));
}

std::optional<PrefixId> KeyIndex::find(net::Bytes key, Hash hash) const {
  const auto found =
      index_.find(hash, [&](uint32_t handle) { return std::ranges::equal(this->key(PrefixId{handle}), key); });
  return found ? std::optional(PrefixId{*found}) : std::nullopt;
}

PrefixId KeyIndex::intern(net::Bytes key) {
  assert(key.size() <= page_size);
  const Hash hash = hash_of(net::digest(key));
  if (const auto known = find(key, hash)) {
    return *known;
  }
  const PrefixId id = free_ids_.empty() ? static_cast<PrefixId>(id_limit()) : free_ids_.take_lowest();
  entries_.grow_to(index_of(id) + 1);
  Entry& entry = entries_[index_of(id)];
  if (key.size() <= entry.octets.size()) {
    std::ranges::copy(key, entry.octets.begin());
    entry.size = static_cast<uint8_t>(key.size());
  } else {
    const LongKey stored{blocks_.allocate(key.size()), static_cast<uint32_t>(key.size())};
    std::memcpy(blocks_[stored.block], key.data(), key.size());
    std::memcpy(entry.octets.data(), &stored, sizeof stored);
    entry.size = Entry::in_block;
  }
  if (!key.empty()) {
    index_.insert(hash, static_cast<uint32_t>(id));
  }
  ++size_;
  return id;
}

void KeyIndex::erase(PrefixId id) {
  Entry& entry = entries_[index_of(id)];
  if (entry.size > 0) {
    index_.erase(hash_of(net::digest(key(id))), static_cast<uint32_t>(id));
  }
  if (entry.size == Entry::in_block) {
    const LongKey stored = long_key_in(entry);
    blocks_.free(stored.block, stored.size);
  }
  entry = {};
  free_ids_.insert(id);
  --size_;
}

KeyIndex::LongKey KeyIndex::long_key_in(const Entry& entry) {
  LongKey stored{};
  std::memcpy(&stored, entry.octets.data(), sizeof stored);
  return stored;
}

net::Bytes KeyIndex::long_key(const Entry& entry) const {
  const LongKey stored = long_key_in(entry);
  return {reinterpret_cast<const uint8_t*>(blocks_[stored.block]), stored.size};
}

}  // namespace peregrine::rib
