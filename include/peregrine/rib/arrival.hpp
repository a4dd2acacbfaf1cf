// When a path was received, or last changed by its sender, in 32 bits.
//
// A live path's time is on a clock that began as the wall clock and is never stepped. So its age stays true whatever is
// done to the wall clock, and its date follows a correction. A recorded path has the date that its file gives.
#pragma once

#include <algorithm>
#include <cstdint>

#include "peregrine/net/time.hpp"

namespace peregrine::rib {

// In seconds since 1970.
enum class Arrival : uint32_t { unknown = 0 };  // NOLINT(performance-enum-size): the other values are times

class ArrivalClock {
 public:
  // Both clocks at one moment, for showing many arrivals.
  class Reading {
   public:
    Reading(int64_t own_seconds, int64_t step) : own_seconds_(own_seconds), step_(step) {}

    int64_t age_seconds(Arrival arrival, bool is_recorded) const {
      return std::max<int64_t>(own_seconds_ + (is_recorded ? step_ : 0) - static_cast<int64_t>(arrival), 0);
    }

    // The start of 1970 if it is unknown, as in MRT and BMP.
    net::WallTime date(Arrival arrival, bool is_recorded) const {
      const int64_t correction = is_recorded || arrival == Arrival::unknown ? 0 : step_;
      return net::WallTime(std::chrono::seconds(std::max<int64_t>(static_cast<int64_t>(arrival) + correction, 0)));
    }

   private:
    int64_t own_seconds_;
    int64_t step_;  // how many seconds the wall clock is ahead
  };

  ArrivalClock(net::Time now, net::WallTime wall) : offset_(wall.time_since_epoch() - now.time_since_epoch()) {}

  Arrival at(net::Time time) const { return static_cast<Arrival>(net::unix_seconds(own_time(time))); }

  Reading read(net::Time now, net::WallTime wall) const {
    return {net::unix_seconds(own_time(now)), std::chrono::round<std::chrono::seconds>(wall - own_time(now)).count()};
  }

  net::WallTime own_time(net::Time time) const { return net::WallTime(time.time_since_epoch() + offset_); }

 private:
  net::WallTime::duration offset_;
};

}  // namespace peregrine::rib
