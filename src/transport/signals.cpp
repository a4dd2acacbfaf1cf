#include "peregrine/transport/signals.hpp"

#include <poll.h>
#include <sys/signalfd.h>
#include <unistd.h>

namespace peregrine::transport {
namespace {

Descriptor open_signal_source(const sigset_t& numbers) {
  Descriptor source(signalfd(-1, &numbers, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!source) {
    throw_system_error("cannot wait for signals");
  }
  return source;
}

}  // namespace

Signals::Signals(Loop& loop, const sigset_t& numbers, std::function<void(int)> on_signal)
    : on_signal_(std::move(on_signal)),
      source_(open_signal_source(numbers)),
      reader_(loop, source_.number(), Lane::short_output, [this] { return take_one(); }) {}

bool Signals::has_waiting() const {
  pollfd state{source_.number(), POLLIN, 0};
  return poll(&state, 1, 0) > 0;
}

bool Signals::take_one() {
  signalfd_siginfo signal{};
  const bool has_come = read(source_.number(), &signal, sizeof signal) == sizeof signal;
  if (has_come) {
    on_signal_(static_cast<int>(signal.ssi_signo));
  }
  return has_come;
}

}  // namespace peregrine::transport
