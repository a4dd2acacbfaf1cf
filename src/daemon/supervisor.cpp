#include "peregrine/daemon/supervisor.hpp"

#include <systemd/sd-daemon.h>

#include "peregrine/transport/privileged.hpp"

namespace peregrine::daemon {
namespace {

// systemd listens only to its main process, which is our parent.
void tell(transport::Notice notice) try {
  transport::privileged::tell_parent(notice);
} catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): the parent has gone, and we are about to
}

}  // namespace

Supervisor::Supervisor(transport::Loop& loop) : timer_(loop, [this] { tell_alive(); }) {
  if (uint64_t microseconds = 0; sd_watchdog_enabled(0, &microseconds) > 0) {
    watchdog_interval_ = std::chrono::ceil<net::Duration>(std::chrono::microseconds(microseconds / 3));
    timer_.expire_by(net::Clock::now());
  }
}

void Supervisor::tell_ready() {
  tell(transport::Notice::ready);
}

void Supervisor::tell_reloading() {
  tell(transport::Notice::reloading);
}

void Supervisor::tell_stopping() {
  tell(transport::Notice::stopping);
}

void Supervisor::tell_alive() {
  tell(transport::Notice::alive);
  timer_.expire_by(net::deadline_after(watchdog_interval_, net::Clock::now()));
}

}  // namespace peregrine::daemon
