// Runs one job at a time on another thread, and hands its result back to the loop.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <thread>

#include "peregrine/transport/loop.hpp"

namespace peregrine::transport {

class Background {
 public:
  explicit Background(Loop& loop) : loop_(loop) {}
  Background(const Background&) = delete;
  Background& operator=(const Background&) = delete;
  ~Background();

  bool is_busy() const { return *busy_; }

  // It must not be busy. `work` must not throw, and may share only immutable data with the loop. Destroying this
  // object waits for `work` and drops `done`.
  template <typename Work, typename Done>
  void start(Work work, Done done) {
    auto result = std::make_shared<std::optional<std::invoke_result_t<Work>>>();
    start_erased([result, work = std::move(work)]() mutable { result->emplace(work()); },
                 [result, done = std::move(done)] {
                   if (*result) {
                     done(std::move(**result));
                   }
                 });
  }

 private:
  void start_erased(std::function<void()> work, std::function<void()> done);

  Loop& loop_;
  std::shared_ptr<bool> busy_ = std::make_shared<bool>(false);
  std::jthread thread_;
};

}  // namespace peregrine::transport
