// Frames of bytes, with descriptors, between two of our processes.
#pragma once

#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "peregrine/net/bytes.hpp"
#include "peregrine/transport/descriptor.hpp"

namespace peregrine::transport {

// On the wire a frame is its length in four bytes, and its bytes. What fails throws std::system_error.
class Channel {
 public:
  static constexpr size_t most_descriptors = 64;  // of one frame

  struct Frame {
    net::Buffer bytes;
    std::vector<Descriptor> descriptors;
    bool lacks_descriptors = false;  // the process has run out of them
  };

  // Is called with POLLIN or POLLOUT in place of blocking. It may throw.
  using Wait = std::function<void(short events)>;

  Channel() = default;
  explicit Channel(Descriptor socket) : socket_(std::move(socket)) {}

  static std::pair<Channel, Channel> pair();

  void set_wait(Wait wait) { wait_ = std::move(wait); }

  // The frame is `head` and then `tail`.
  void send(net::Bytes head, net::Bytes tail = {}, std::span<const int> descriptors = {}) const;

  // False if the other end has closed between two frames.
  bool receive(Frame& frame) const;

  // Whether a frame has begun to come, or the other end has closed, within this many milliseconds.
  bool is_readable(int milliseconds = 0) const;

  int number() const { return socket_.number(); }
  explicit operator bool() const { return static_cast<bool>(socket_); }

 private:
  bool fill(std::span<uint8_t> room, Frame& frame) const;
  int flags() const;

  Descriptor socket_;
  Wait wait_;
};

}  // namespace peregrine::transport
