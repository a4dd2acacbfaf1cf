// A TCP connection between two simulated routers. It loses nothing, but may take any time.
#pragma once

#include <array>
#include <memory>

#include "peregrine/net/bytes.hpp"

namespace peregrine::test {

struct Wire {
  struct End {
    size_t router = 0;
    net::Buffer input;   // sent to it, and not read yet
    size_t arrived = 0;  // how much of that has crossed the link
    bool is_closed = false;
  };

  std::array<End, 2> ends;  // the one that connected, and the other
  bool is_accepted = false;
};

// One router's hold on a wire.
struct Plug {
  std::shared_ptr<Wire> wire;
  size_t side = 0;

  Wire::End& near() const { return wire->ends[side]; }
  Wire::End& far() const { return wire->ends[1 - side]; }
  void send(net::Bytes bytes) const { far().input.insert(far().input.end(), bytes.begin(), bytes.end()); }
};

}  // namespace peregrine::test
