#include "peregrine/transport/loop.hpp"

#include <algorithm>
#include <array>
#include <deque>
#include <list>
#include <vector>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>

namespace peregrine::transport {

namespace asio = boost::asio;
using boost::system::error_code;

struct Loop::Gate {
  bool is_held = false;
  std::vector<std::function<void()>> waiting;
};

namespace {

// The callback must check for itself that its owner still lives.
template <typename Callback>
void pass(Loop::Gate* gate, Callback&& callback) {
  if (gate != nullptr && gate->is_held) [[unlikely]] {
    gate->waiting.emplace_back(std::forward<Callback>(callback));
  } else {
    callback();
  }
}

}  // namespace

struct Task::State {
  Loop::State& loop;
  Loop::Gate* gate;
  Lane lane;
  std::function<bool()> step;
  bool queued = false;
  bool alive = true;
};

struct Loop::State {
  static constexpr std::chrono::milliseconds lane_time{2};
  // Background work waits for a burst, such as one withdrawal to a thousand neighbors, but not for a lasting load.
  static constexpr size_t turns_of_a_burst = 12;
  static constexpr size_t turns_per_background_step = 4;
  static constexpr size_t read_buffer_size = size_t{128} * 1024;
  using Queue = std::deque<std::shared_ptr<Task::State>>;

  void enqueue(const std::shared_ptr<Task::State>& task) {
    if (task->alive && !std::exchange(task->queued, true)) {
      lanes[static_cast<size_t>(task->lane)].push_back(task);
      post_turn();
    }
  }

  void post_turn() {
    if (!std::exchange(turn_posted, true)) {
      posted_at = net::Clock::now();
      asio::post(context, [this] { turn(); });
    }
  }

  static void run_front(Queue& lane) {
    const auto task = std::move(lane.front());
    lane.pop_front();
    if (task->gate != nullptr && task->gate->is_held) [[unlikely]] {
      task->gate->waiting.emplace_back([task] {
        task->queued = false;
        task->loop.enqueue(task);
      });
      return;
    }
    task->queued = false;
    if (task->alive && task->step()) {
      task->loop.enqueue(task);
    }
  }

  void turn() {
    const std::span<Queue> foreground = std::span(lanes).first(static_cast<size_t>(Lane::background));
    for (Queue& lane : foreground) {
      for (const net::Time end = net::Clock::now() + lane_time; !lane.empty() && net::Clock::now() < end;) {
        run_front(lane);
      }
    }

    // One step, so that what it sends is written, and what has come in is read, before the next.
    busy_turns = std::ranges::all_of(foreground, &Queue::empty) ? 0 : busy_turns + 1;
    const bool is_due = busy_turns >= turns_of_a_burst && busy_turns % turns_per_background_step == 0;
    if (Queue& background = lanes.back(); !background.empty() && (busy_turns == 0 || is_due)) {
      run_front(background);
    }
    longest_stall = std::max(longest_stall, net::Clock::now() - posted_at);
    turn_posted = false;
    if (!std::ranges::all_of(lanes, &Queue::empty)) {
      post_turn();
    }
  }

  asio::io_context context{1};
  std::array<Queue, static_cast<size_t>(Lane::background) + 1> lanes;
  std::list<Gate> gates;
  size_t busy_turns = 0;
  net::Time posted_at;
  net::Clock::duration longest_stall{};
  bool turn_posted = false;
  std::vector<uint8_t> read_buffer = std::vector<uint8_t>(read_buffer_size);
};

Loop::Loop() : state_(std::make_shared<State>()) {}

Loop::Loop(GateInto inner) : state_(inner.loop.state_), gate_(&state_->gates.emplace_back()) {}

Loop::~Loop() = default;

void Loop::run() {
  const auto keep_running = asio::make_work_guard(state_->context);
  state_->context.restart();
  state_->posted_at = net::Clock::now();
  state_->context.run();
}

void Loop::run_until(const std::function<bool(bool is_idle)>& is_done) {
  const auto keep_running = asio::make_work_guard(state_->context);
  state_->context.restart();
  for (bool is_idle = false; !is_done(is_idle);) {
    state_->posted_at = net::Clock::now();
    is_idle = (is_idle ? state_->context.run_one_for(std::chrono::milliseconds(1)) : state_->context.poll_one()) == 0;
  }
}

void Loop::hold(bool holds) {
  gate_->is_held = holds;
  if (!holds) {
    for (std::function<void()>& callback : std::exchange(gate_->waiting, {})) {
      post(std::move(callback));
    }
  }
}

bool Loop::is_held() const {
  return gate_ != nullptr && gate_->is_held;
}

void Loop::stop() {
  state_->context.stop();
}

void Loop::post(std::function<void()> callback) {
  asio::post(state_->context,
             [gate = gate_, callback = std::move(callback)]() mutable { pass(gate, std::move(callback)); });
}

net::Clock::duration Loop::longest_stall() const {
  return state_->longest_stall;
}

std::span<uint8_t> Loop::read_buffer() {
  return state_->read_buffer;
}

Task::Task(Loop& loop, Lane lane, std::function<bool()> step)
    : state_(std::make_shared<State>(State{loop.state(), loop.gate(), lane, std::move(step)})) {}

Task::~Task() {
  state_->alive = false;
}

void Task::wake() {
  state_->loop.enqueue(state_);
}

// Handlers hold the states below only weakly, which is what keeps a callback from outliving its owner.
struct Timer::State {
  asio::steady_timer timer;
  Loop::Gate* gate;
  std::function<void()> on_expiry;
  net::Time deadline = net::never;
};

Timer::Timer(Loop& loop, std::function<void()> on_expiry)
    : state_(
          std::make_shared<State>(State{asio::steady_timer(loop.state().context), loop.gate(), std::move(on_expiry)})) {
}

Timer::~Timer() = default;

void Timer::expire_by(net::Time deadline) {
  if (deadline >= state_->deadline) {
    return;
  }
  state_->deadline = deadline;
  state_->timer.expires_at(deadline);
  state_->timer.async_wait([weak = std::weak_ptr(state_), gate = state_->gate](error_code cancelled) {
    if (!cancelled) {
      pass(gate, [weak] {
        if (const auto state = weak.lock()) {
          state->deadline = net::never;
          state->on_expiry();
        }
      });
    }
  });
}

struct Watch::State : std::enable_shared_from_this<State> {
  State(Loop& loop, int number) : descriptor(loop.state().context, number), gate(loop.gate()) {}

  void wait(asio::posix::descriptor_base::wait_type type, bool& waiting, std::function<void()> callback) {
    if (std::exchange(waiting, true)) {
      return;
    }
    auto call_back = [weak = weak_from_this(), &waiting, callback = std::move(callback)] {
      if (const auto state = weak.lock()) {
        waiting = false;
        callback();
      }
    };
    descriptor.async_wait(
        type, [its_gate = gate, call_back = std::move(call_back)](error_code) { pass(its_gate, call_back); });
  }

  asio::posix::stream_descriptor descriptor;
  Loop::Gate* gate;
  bool waiting_to_read = false;
  bool waiting_to_write = false;
};

Watch::Watch(Loop& loop, int descriptor) : state_(std::make_shared<State>(loop, descriptor)) {}

Watch::~Watch() {
  state_->descriptor.release();
}

void Watch::when_readable(std::function<void()> callback) {
  state_->wait(asio::posix::descriptor_base::wait_read, state_->waiting_to_read, std::move(callback));
}

void Watch::when_writable(std::function<void()> callback) {
  state_->wait(asio::posix::descriptor_base::wait_write, state_->waiting_to_write, std::move(callback));
}

}  // namespace peregrine::transport
