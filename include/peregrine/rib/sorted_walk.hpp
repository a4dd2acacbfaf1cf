// Visits the prefixes or keys of a table in order, in bounded steps, while the table goes on changing.
//
// Each prefix that was chosen when the walk came by is visited once; by then its paths may be different or gone.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "peregrine/rib/table.hpp"

namespace peregrine::rib {

class SortedWalk {
 public:
  SortedWalk(const Table& table, std::function<bool(PrefixId)> choose);

  // Chooses and sorts some more. True once next() may be called. `weight` is how costly the choice is, for a path.
  bool prepare_step(size_t weight = 1);

  std::optional<PrefixId> next();

 private:
  struct Entry {
    net::Prefix prefix;  // only in a table of plain prefixes
    PrefixId id;
  };

  // Sorted backwards, so that the next to visit is the last.
  struct Run {
    Entry head;
    std::vector<PrefixId> ids;
  };

  Entry entry_of(PrefixId id) const { return {table_.has_plain_prefixes() ? table_.prefix(id) : net::Prefix(), id}; }
  auto backwards() const {
    return [this](const Entry& first, const Entry& second) {
      return table_.has_plain_prefixes()
                 ? first.prefix > second.prefix
                 : std::is_gt(net::compare_keys(table_.facts(), table_.key(first.id), table_.key(second.id)));
    };
  }

  const Table& table_;
  std::function<bool(PrefixId)> choose_;
  KeptIds kept_;
  size_t cursor_ = 0;
  size_t id_limit_;        // prefixes that come later would be out of order
  std::vector<Run> runs_;  // a heap, with the lowest head on top
};

}  // namespace peregrine::rib
