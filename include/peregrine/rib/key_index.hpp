// Gives dense IDs to keys that are not plain prefixes, as a PrefixIndex does to those that are. So the paths, the
// bitmaps and all that follows a table are the same for every family.
#pragma once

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
  // Adds it if it is not there. IDs that were erased are used again, the lowest first.
  PrefixId intern(net::Bytes key);
  void erase(PrefixId id);

  // Empty for an ID that is not in use.
  net::Bytes key(PrefixId id) const;

  size_t id_limit() const { return entries_.size(); }
  size_t size() const { return size_; }
  size_t bytes_in_use() const { return index_.bytes_in_use() + blocks_.bytes_in_use() + entries_.bytes_in_use(); }

 private:
  struct Entry {
    BlockId block{};  // none for the empty key
    uint32_t size = 0;
  };

  HashIndex index_;
  BlockStore blocks_;
  PagedArray<Entry> entries_;
  PrefixBitmap free_ids_;
  size_t size_ = 0;
};

}  // namespace peregrine::rib
