#include "peregrine/transport/background.hpp"

#include <cassert>
#include <utility>

namespace peregrine::transport {

void Background::start_erased(std::function<void()> work, std::function<void()> done) {
  assert(!is_busy());
  thread_ = std::jthread(
      [&loop = loop_, busy = std::weak_ptr(busy_), work = std::move(work), done = std::move(done)]() mutable {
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
