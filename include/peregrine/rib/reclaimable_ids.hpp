// IDs that no longer stand for a route, and wait until nobody remembers them.
#pragma once

#include <bit>

#include <boost/intrusive/list.hpp>

#include "peregrine/rib/prefix_bitmap.hpp"

namespace peregrine::rib {

using Detachable = boost::intrusive::list_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

template <typename Element>
using DetachableList = boost::intrusive::list<Element, boost::intrusive::constant_time_size<false>>;

// A bitmap that one table can be told about. It detaches when it is destroyed; a copy starts out detached.
struct TrackedBitmap : PrefixBitmap, Detachable {
  PrefixBitmap* rule_changes = nullptr;  // of a subscriber: where it wants what a change of rules has changed
};

class ReclaimableIds : public PrefixBitmap {
 public:
  void add_keeper(TrackedBitmap& ids) { keepers_.push_back(ids); }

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
      for (const TrackedBitmap& keeper : keepers_) {
        kept |= keeper.word(*index);
        ++work;
      }
      const uint64_t vacant = word(*index);
      for_each_bit(vacant & ~kept, [&](size_t bit) { free(id_at(*index, bit)); });
      set_word(*index, vacant & kept);
      work += std::popcount(vacant);
    }
    return true;
  }

 private:
  DetachableList<TrackedBitmap> keepers_;
  size_t cursor_ = 0;
};

}  // namespace peregrine::rib
