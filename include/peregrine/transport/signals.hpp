// Signals, as events of a loop. They must be blocked in every thread.
#pragma once

#include <csignal>
#include <functional>

#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::transport {

class Signals {
 public:
  // Throws std::system_error.
  Signals(Loop& loop, const sigset_t& numbers, std::function<void(int)> on_signal);

  // Whether one has come that the loop has not passed on yet.
  bool has_waiting() const;

 private:
  bool take_one();

  std::function<void(int)> on_signal_;
  Descriptor source_;
  SocketReader reader_;
};

}  // namespace peregrine::transport
