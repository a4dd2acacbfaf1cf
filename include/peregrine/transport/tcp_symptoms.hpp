// What the kernel can tell of segments that are dropped in silence, here or at the other end.
#pragma once

#include <cstdint>
#include <optional>

#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/loop.hpp"

namespace peregrine::transport {

struct TcpProgress {
  bool awaits_syn_ack = false;
  bool is_retransmitting = false;
  size_t unacknowledged = 0;  // bytes
};

TcpProgress tcp_progress(const Descriptor& socket);

// When the kernel last dropped a segment for its TCP MD5 signature. It counts those only for the whole host.
class Md5Drops {
 public:
  struct Times {
    net::Time unexpected = net::Time::min();  // signed, from an address that we have no key for
    net::Time mismatched = net::Time::min();
  };

  explicit Md5Drops(Loop& loop);

  const Times& latest();

 private:
  struct Counts {
    uint64_t unexpected = 0;
    uint64_t mismatched = 0;
  };

  static std::optional<Counts> read_counts();
  void on_timer();

  Timer timer_;
  std::optional<Counts> counts_ = read_counts();
  net::Time read_at_ = net::Clock::now();
  Times times_;
};

}  // namespace peregrine::transport
