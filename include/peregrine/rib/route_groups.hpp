// Sorts routes by source and attributes, so that policy and encoding run once for each set.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include <boost/sort/pdqsort/pdqsort.hpp>

#include "peregrine/policy/route.hpp"
#include "peregrine/rib/path.hpp"

namespace peregrine::rib {

class RouteGroups {
 public:
  void clear() {
    items_.clear();
    stretches_.clear();
  }

  // True unless the route before it had the same source and attributes.
  bool add(SourceId source, AttributesId attributes, const policy::Item& item) {
    const uint64_t key = static_cast<uint64_t>(source) << 32 | static_cast<uint64_t>(attributes);
    const bool is_new = stretches_.empty() || stretches_.back().key != key;
    if (is_new) {
      stretches_.push_back({key, static_cast<uint32_t>(items_.size()), 0});
    }
    items_.push_back(item);
    ++stretches_.back().count;
    return is_new;
  }

  // Calls visit(source, attributes, items). The groups of one source come one after another.
  template <typename Visit>
  void for_each(Visit visit) {
    // The keys are in no order, so a sort that branches on them mispredicts.
    boost::sort::pdqsort_branchless(stretches_.begin(), stretches_.end(),
                                    [](const Stretch& first, const Stretch& second) { return first.key < second.key; });
    for (size_t next = 0; next < stretches_.size();) {
      const uint64_t key = stretches_[next].key;
      std::span<policy::Item> items = items_of(stretches_[next++]);
      if (next < stretches_.size() && stretches_[next].key == key) {
        joined_.assign(items.begin(), items.end());
        for (; next < stretches_.size() && stretches_[next].key == key; ++next) {
          std::ranges::copy(items_of(stretches_[next]), std::back_inserter(joined_));
        }
        items = joined_;
      }
      visit(static_cast<SourceId>(key >> 32), static_cast<AttributesId>(key & UINT32_MAX), items);
    }
  }

 private:
  // Routes that were added in a row with one key. Sorting these is cheaper than sorting the routes.
  struct Stretch {
    uint64_t key;
    uint32_t first;
    uint32_t count;
  };

  std::span<policy::Item> items_of(const Stretch& stretch) {
    return std::span(items_).subspan(stretch.first, stretch.count);
  }

  std::vector<policy::Item> items_;
  std::vector<Stretch> stretches_;
  std::vector<policy::Item> joined_;
};

}  // namespace peregrine::rib
