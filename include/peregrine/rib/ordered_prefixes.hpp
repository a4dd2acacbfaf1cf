// Some of a table's prefixes in order, each with an AS number, for finding those within a prefix. The table itself has
// no order. It takes about 12 bytes a prefix, and its owner must have the table keep their IDs.
#pragma once

#include <algorithm>
#include <map>
#include <optional>
#include <vector>

#include "peregrine/rib/table.hpp"

namespace peregrine::rib {

class OrderedPrefixes {
 public:
  struct Entry {
    PrefixId id;
    net::Asn asn;
  };

  explicit OrderedPrefixes(const Table& table) : table_(table) { chunks_[net::Prefix({table.facts().version}, 0)]; }

  // Without a number, it takes the prefix out. Returns the number that it had.
  std::optional<net::Asn> set(PrefixId id, std::optional<net::Asn> asn);

  // Calls `visit` with the entry of each prefix that is more specific than `outer`, while that returns true.
  template <typename Visit>
  void for_each_within(const net::Prefix& outer, Visit visit) const {
    for (auto chunk = std::prev(chunks_.upper_bound(outer)); chunk != chunks_.end(); ++chunk) {
      const Chunk& entries = chunk->second;
      const auto first = std::ranges::upper_bound(entries, outer, {}, [this](Entry each) { return prefix_of(each); });
      const auto end =
          std::partition_point(first, entries.end(), [&](Entry each) { return outer.contains(prefix_of(each)); });
      if (!std::all_of(first, end, visit) || end != entries.end()) {
        return;
      }
    }
  }

 private:
  using Chunk = std::vector<Entry>;

  net::Prefix prefix_of(Entry entry) const { return table_.prefix(entry.id); }

  const Table& table_;
  std::map<net::Prefix, Chunk> chunks_;  // by the least prefix that each may hold; only the first can be empty
};

}  // namespace peregrine::rib
