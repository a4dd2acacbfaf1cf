// The instances that have work of one kind. They take turns, so that no step looks at them all.
#pragma once

#include <algorithm>
#include <deque>
#include <vector>

#include "peregrine/rib/table_id.hpp"

namespace peregrine::rib {

class InstanceQueue {
 public:
  // For work of which each instance's share may be a whole step.
  static constexpr size_t turns_per_step = 4;

  void add(InstanceId instance) {
    const auto index = static_cast<size_t>(instance);
    is_queued_.resize(std::max(is_queued_.size(), index + 1));
    if (!is_queued_[index]) {
      is_queued_[index] = true;
      queue_.push_back(instance);
    }
  }
  bool empty() const { return queue_.empty(); }

  // Gives up to `most` of them one turn each. One for which `turn` returns true is queued again. Returns whether any
  // is waiting.
  template <typename Turn>
  bool step(size_t most, Turn turn) {
    for (size_t left = std::min(most, queue_.size()); left > 0 && !queue_.empty(); --left) {
      const InstanceId instance = queue_.front();
      queue_.pop_front();
      is_queued_[static_cast<size_t>(instance)] = false;
      if (turn(instance)) {
        add(instance);
      }
    }
    return !empty();
  }

 private:
  std::deque<InstanceId> queue_;
  std::vector<bool> is_queued_;
};

}  // namespace peregrine::rib
