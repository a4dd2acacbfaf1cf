#include "peregrine/transport/background.hpp"

#include <unistd.h>

#include <cassert>
#include <tuple>
#include <utility>

namespace peregrine::transport {
namespace {

// On a host with few cores, routes go first. Linux keeps this for each thread (setpriority(2)).
constexpr int niceness = 10;

}  // namespace

// Inlined, it makes GCC 14 warn falsely that the thread may be uninitialized.
Background::~Background() = default;

void Background::start_erased(std::function<void()> work, std::function<void()> done) {
  assert(!is_busy());
  thread_ = std::jthread(
      [&loop = loop_, busy = std::weak_ptr(busy_), work = std::move(work), done = std::move(done)]() mutable {
        std::ignore = nice(niceness);
        std::exchange(work, nullptr)();  // what it holds is freed here too, off the loop
        loop.post([busy, done = std::move(done)] {
          if (const auto alive = busy.lock()) {
            *alive = false;
            done();
          }
        });
      });
  *busy_ = true;  // only now, since there may have been no thread to be had
}

}  // namespace peregrine::transport
