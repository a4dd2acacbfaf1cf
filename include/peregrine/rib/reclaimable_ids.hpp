// IDs that no longer stand for a route, and wait until nobody remembers them.
#pragma once

#include <bit>

#include <boost/intrusive/list.hpp>

#include "peregrine/rib/prefix_bitmap.hpp"

namespace peregrine::rib {

using Detachable = boost::intrusive::list_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

template <typename Element>
using DetachableList = boost::intrusive::list<Element, boost::intrusive::constant_time_size<false>>;

// IDs that a table can be told not to give to other prefixes. It detaches when it is destroyed; a copy starts out
// detached.
struct KeptIds : PrefixBitmap, Detachable {};

class ReclaimableIds : public PrefixBitmap {
 public:
  void add_keeper(KeptIds& ids) const { keepers_.push_back(ids); }

  // One step of passing those that nobody keeps to `free`. True until a pass is complete.
  template <typename Free>
  bool reclaim(Free free) {
    constexpr size_t work_per_step = 8192;  // well under a millisecond
    for (size_t work = 0; work < work_per_step; ++cursor_) {
      const auto index = next_word(cursor_);
      if (!index) {
        cursor_ = 0;
        return false;
      }
      cursor_ = *index;
      uint64_t kept = 0;
      for (const KeptIds& keeper : keepers_) {
        kept |= keeper.word(*index);
        ++work;
      }
      const uint64_t unused = word(*index);
      for_each_bit(unused & ~kept, [&](size_t bit) { free(id_at(*index, bit)); });
      set_word(*index, unused & kept);
      work += std::popcount(unused);
    }
    return true;
  }

 private:
  mutable DetachableList<KeptIds> keepers_;  // keeping an ID is only reading
  size_t cursor_ = 0;
};

}  // namespace peregrine::rib
