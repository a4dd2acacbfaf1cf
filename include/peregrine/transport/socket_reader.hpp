// Reads a socket for as long as it has something, a step at a time, and then waits for more.
#pragma once

#include <functional>

#include "peregrine/transport/loop.hpp"

namespace peregrine::transport {

// It must be destroyed before the socket is closed, and not from within `read`.
class SocketReader {
 public:
  // `read` returns false if nothing was waiting.
  SocketReader(Loop& loop, int socket, Lane lane, std::function<bool()> read)
      : read_(std::move(read)), watch_(loop, socket), task_(loop, lane, [this] { return step(); }) {
    task_.wake();
  }

 private:
  bool step() {
    const bool has_read = read_();
    if (!has_read) {
      watch_.when_readable([this] { task_.wake(); });
    }
    return has_read;
  }

  std::function<bool()> read_;
  Watch watch_;
  Task task_;
};

}  // namespace peregrine::transport
