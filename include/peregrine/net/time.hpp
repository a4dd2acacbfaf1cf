// Every timer runs on the monotonic clock, so stepping the wall clock disturbs no session.
#pragma once

#include <algorithm>
#include <chrono>
#include <ctime>
#include <random>
#include <tuple>

namespace peregrine::net {

using Clock = std::chrono::steady_clock;
using Time = Clock::time_point;
using Duration = std::chrono::milliseconds;

// The deadline of a timer that is not running.
inline constexpr Time never = Time::max();

// For the timers that a time of zero switches off.
constexpr Time deadline_after(Duration time, Time now) {
  return time == Duration() ? never : now + time;
}

// For telling people. The first rounds up, and is never negative.
inline int64_t seconds_until(Time time) {
  return std::max<int64_t>(std::chrono::ceil<std::chrono::seconds>(time - Clock::now()).count(), 0);
}

inline int64_t seconds_since(Time time) {
  return (Clock::now() - time) / std::chrono::seconds(1);
}

// RFC 4271 10: a new factor between 0.75 and 1 each time a timer is set.
class Jitter {
 public:
  explicit Jitter(uint32_t seed) : random_(seed) {}

  Duration operator()(Duration base) {
    return Duration(std::uniform_int_distribution<Duration::rep>(base.count() * 3 / 4, base.count())(random_));
  }

 private:
  std::minstd_rand random_;
};

// Only for telling people when something happened.
using WallTime = std::chrono::system_clock::time_point;

// Good to a few milliseconds, and cheap enough to read for every route.
inline WallTime coarse_wall_time() {
  timespec now{};
  std::ignore = clock_gettime(CLOCK_REALTIME_COARSE, &now);
  return WallTime(std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec));
}

inline int64_t unix_seconds(WallTime time) {
  return time.time_since_epoch() / std::chrono::seconds(1);
}

}  // namespace peregrine::net
