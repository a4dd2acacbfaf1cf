// Keeps what outsiders can cause from flooding the log: a burst is let through, and then one line an interval.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <utility>

#include "peregrine/net/time.hpp"

namespace peregrine::net {

class RateLimit {
 public:
  // Nothing if the line is to be dropped; otherwise what to append to it about those that were.
  std::optional<std::string> admit(Time now) {
    if (next_allowed_ > now + (burst - 1) * interval) {
      ++dropped_;
      return std::nullopt;
    }
    next_allowed_ = std::max(next_allowed_, now) + interval;
    const size_t dropped = std::exchange(dropped_, 0);
    return dropped == 0 ? "" : " (" + std::to_string(dropped) + " more were not logged)";
  }

 private:
  static constexpr int burst = 10;
  static constexpr std::chrono::seconds interval{10};

  Time next_allowed_;
  size_t dropped_ = 0;
};

}  // namespace peregrine::net
