// One BGP session with the daemon, over a socket that blocks only until the session is up.
#pragma once

#include <chrono>
#include <stdexcept>
#include <string>

#include "wire.hpp"

namespace load {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;

struct SessionLost : std::runtime_error {
  using std::runtime_error::runtime_error;
};

class Session {
 public:
  // Tries until the session is up, since a daemon that is still starting may refuse or hang up.
  Session(uint32_t peer, Safi safi, uint32_t remote_address, Seconds timeout);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session() { close(); }

  int descriptor() const { return descriptor_; }
  bool is_open() const { return descriptor_ >= 0; }
  bool has_output() const { return !output_.empty(); }

  void queue(View messages) { put_bytes(output_, messages); }

  // Writes as much of the queue as the socket takes.
  void write();

  // Reads once, and returns the whole messages so far, which last until the next read. Throws SessionLost.
  View read();

  void close();

 private:
  void establish(uint32_t remote_address, Seconds timeout);
  [[noreturn]] void lose(const std::string& why) const;

  uint32_t peer_;
  Safi safi_;
  int descriptor_ = -1;
  Bytes output_;
  size_t written_ = 0;
  Bytes input_ = Bytes(1 << 17);
  size_t filled_ = 0;
  size_t returned_ = 0;  // by the last read
};

}  // namespace load
