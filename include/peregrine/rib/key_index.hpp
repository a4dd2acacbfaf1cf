// Gives dense IDs to keys that are not plain prefixes, as a PrefixIndex does to those that are. So the paths, the
// bitmaps and all that follows a table are the same for every family.
#pragma once

#include <array>
#include <optional>

#include "peregrine/net/bytes.hpp"
#include "peregrine/rib/block_store.hpp"
#include "peregrine/rib/hash_index.hpp"
#include "peregrine/rib/prefix_bitmap.hpp"

namespace peregrine::rib {

class KeyIndex {
 public:
  explicit KeyIndex(PagePool& pool) : index_(pool), blocks_(pool), entries_(pool) {}

  std::optional<PrefixId> find(net::Bytes key) const;
  // Adds it if it is not there. IDs that were erased are used again, the lowest first. The empty key only takes an
  // ID, and is never found.
  PrefixId intern(net::Bytes key);
  void erase(PrefixId id);

  // Empty for an ID that is not in use.
  net::Bytes key(PrefixId id) const {
    const Entry& entry = entries_[index_of(id)];
    return entry.size != Entry::in_block ? net::Bytes(entry.octets).first(entry.size) : long_key(entry);
  }

  void prefetch(net::Bytes key) const { index_.prefetch(hash_of(net::digest(key))); }
  void prefetch(PrefixId id) const { net::prefetch(&entries_[index_of(id)]); }

  size_t id_limit() const { return entries_.size(); }
  size_t size() const { return size_; }
  size_t bytes_in_use() const { return index_.bytes_in_use() + blocks_.bytes_in_use() + entries_.bytes_in_use(); }

 private:
  // A short key, as that of every IPv4 VPN route is, lies in the entry. For a longer one, the octets are a LongKey.
  struct Entry {
    static constexpr uint8_t in_block = UINT8_MAX;

    std::array<uint8_t, 15> octets{};
    uint8_t size = 0;
  };
  struct LongKey {
    BlockId block;
    uint32_t size;
  };

  static LongKey long_key_in(const Entry& entry);
  net::Bytes long_key(const Entry& entry) const;
  std::optional<PrefixId> find(net::Bytes key, Hash hash) const;

  HashIndex index_;
  BlockStore blocks_;
  PagedArray<Entry> entries_;
  PrefixBitmap free_ids_;
  size_t size_ = 0;
};

}  // namespace peregrine::rib
