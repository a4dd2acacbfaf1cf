// Tells systemd, if it is listening, what the daemon is doing, and that its loop still turns.
#pragma once

#include "peregrine/transport/loop.hpp"

namespace peregrine::daemon {

class Supervisor {
 public:
  explicit Supervisor(transport::Loop& loop);

  static void tell_ready();
  static void tell_reloading();
  static void tell_stopping();

  // It does so by itself while its loop runs.
  void tell_alive();

 private:
  net::Duration watchdog_interval_{};
  transport::Timer timer_;
};

}  // namespace peregrine::daemon
