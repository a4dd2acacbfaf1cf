// The event loop, and the four things that can wait on it. Asio's loop is behind this header.
//
// No callback runs after its owner is destroyed, and any callback may destroy its owner.
#pragma once

#include <cstdint>
#include <functional>
#include <initializer_list>
#include <memory>
#include <span>

#include "peregrine/net/time.hpp"

namespace peregrine::transport {

class Loop {
 public:
  struct State;
  struct Gate;

  struct GateInto {
    Loop& loop;
  };

  Loop();

  // The same loop, for some of its users. While it is held, nothing of theirs runs, and nothing is lost.
  explicit Loop(GateInto inner);
  void hold(bool holds);
  bool is_held() const;

  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  ~Loop();

  void run();
  void stop();

  // In place of run(). `is_done` is asked at least every millisecond, and told whether anything was ready to run.
  void run_until(const std::function<bool(bool is_idle)>& is_done);

  // The only call that another thread may make.
  void post(std::function<void()> callback);

  // The longest that it has gone without looking at timers and sockets, while it had work.
  net::Clock::duration longest_stall() const;

  // One buffer for every connection to read into, so that an idle connection needs none.
  std::span<uint8_t> read_buffer();

  State& state() { return *state_; }
  Gate* gate() const { return gate_; }

 private:
  std::shared_ptr<State> state_;
  Gate* gate_ = nullptr;
};

// Each lane gets about two milliseconds in turn, shared among its tasks, and then timers and sockets are looked
// at. So a thousand busy neighbors delay neither a keepalive nor the control socket.
//
// The background lane is for work that nothing should wait for. It runs while the others are empty, and otherwise
// only in every few turns.
enum class Lane : uint8_t { input, work, short_output, output, background };

// Work that is done in short steps. Once woken, `step` is called until it returns false.
class Task {
 public:
  struct State;

  Task(Loop& loop, Lane lane, std::function<bool()> step);
  Task(const Task&) = delete;
  Task& operator=(const Task&) = delete;
  ~Task();

  void wake();

 private:
  std::shared_ptr<State> state_;
};

class Timer {
 public:
  Timer(Loop& loop, std::function<void()> on_expiry);
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;
  ~Timer();

  // Does nothing if it is already set for then or sooner, so it is cheap enough to call for every message. The
  // callback must be ready to find that it is early, and to set the timer again.
  void expire_by(net::Time deadline);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// Reports when a descriptor is ready. It must be destroyed before the descriptor is closed.
class Watch {
 public:
  Watch(Loop& loop, int descriptor);
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch();

  // Each calls back once, and does nothing while an earlier call of its kind is still waiting.
  void when_readable(std::function<void()> callback);
  void when_writable(std::function<void()> callback);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace peregrine::transport
