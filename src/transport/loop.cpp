#include "peregrine/transport/loop.hpp"

#include <algorithm>
#include <array>
#include <deque>
#include <vector>

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>

namespace peregrine::transport {

namespace asio = boost::asio;
using boost::system::error_code;

struct Task::State {
  Loop::State& loop;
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
  size_t busy_turns = 0;
  net::Time posted_at;
  net::Clock::duration longest_stall{};
  bool turn_posted = false;
  std::vector<uint8_t> read_buffer = std::vector<uint8_t>(read_buffer_size);
};

Loop::Loop() : state_(std::make_unique<State>()) {}

Loop::~Loop() = default;

void Loop::run() {
  const auto keep_running = asio::make_work_guard(state_->context);
  state_->context.restart();
  state_->posted_at = net::Clock::now();
  state_->context.run();
}

void Loop::stop() {
  state_->context.stop();
}

void Loop::post(std::function<void()> callback) {
  asio::post(state_->context, std::move(callback));
}

net::Clock::duration Loop::longest_stall() const {
  return state_->longest_stall;
}

std::span<uint8_t> Loop::read_buffer() {
  return state_->read_buffer;
}

Task::Task(Loop& loop, Lane lane, std::function<bool()> step)
    : state_(std::make_shared<State>(State{loop.state(), lane, std::move(step)})) {}

Task::~Task() {
  state_->alive = false;
}

void Task::wake() {
  state_->loop.enqueue(state_);
}

// Handlers hold the states below only weakly, which is what keeps a callback from outliving its owner.
struct Timer::State {
  asio::steady_timer timer;
  std::function<void()> on_expiry;
  net::Time deadline = net::never;
};

Timer::Timer(Loop& loop, std::function<void()> on_expiry)
    : state_(std::make_shared<State>(State{asio::steady_timer(loop.state().context), std::move(on_expiry)})) {}

Timer::~Timer() = default;

void Timer::expire_by(net::Time deadline) {
  if (deadline >= state_->deadline) {
    return;
  }
  state_->deadline = deadline;
  state_->timer.expires_at(deadline);
  state_->timer.async_wait([weak = std::weak_ptr(state_)](error_code cancelled) {
    if (const auto state = weak.lock(); state && !cancelled) {
      state->deadline = net::never;
      state->on_expiry();
    }
  });
}

struct Watch::State : std::enable_shared_from_this<State> {
  State(Loop& loop, int number) : descriptor(loop.state().context, number) {}

  void wait(asio::posix::descriptor_base::wait_type type, bool& waiting, std::function<void()> callback) {
    if (std::exchange(waiting, true)) {
      return;
    }
    descriptor.async_wait(type, [weak = weak_from_this(), &waiting, callback = std::move(callback)](error_code) {
      if (const auto state = weak.lock()) {
        waiting = false;
        callback();
      }
    });
  }

  asio::posix::stream_descriptor descriptor;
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

struct Signals::State : std::enable_shared_from_this<State> {
  State(Loop& loop, std::function<void(int)> callback) : set(loop.state().context), on_signal(std::move(callback)) {}

  void wait() {
    set.async_wait([weak = weak_from_this()](error_code cancelled, int number) {
      if (const auto state = weak.lock(); state && !cancelled) {
        state->wait();
        state->on_signal(number);
      }
    });
  }

  asio::signal_set set;
  std::function<void(int)> on_signal;
};

Signals::Signals(Loop& loop, std::initializer_list<int> numbers, std::function<void(int)> on_signal)
    : state_(std::make_shared<State>(loop, std::move(on_signal))) {
  for (const int number : numbers) {
    state_->set.add(number);
  }
  state_->wait();
}

Signals::~Signals() = default;

}  // namespace peregrine::transport
