// Accepts connections, a few at a time. When descriptors run out it pauses instead of spinning.
#pragma once

#include <functional>

#include "peregrine/net/rate_limit.hpp"
#include "peregrine/transport/loop.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::transport {

class Listener {
 public:
  Listener(Loop& loop, Descriptor socket, std::function<void(Descriptor)> on_connection);

  const Descriptor& socket() const { return socket_; }

  // Takes those that are waiting now, without going back to the loop.
  void accept_waiting();

 private:
  bool accept_one();

  Loop& loop_;
  Descriptor socket_;
  std::function<void(Descriptor)> on_connection_;
  Watch watch_;
  Task task_;
  Timer pause_;
  net::RateLimit log_limit_;
};

}  // namespace peregrine::transport
