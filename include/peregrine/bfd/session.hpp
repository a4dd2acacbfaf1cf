// One BFD session in asynchronous mode and the active role (RFC 5880 6.8): packets and the time go in, packets come
// out.
#pragma once

#include <random>

#include "peregrine/bfd/packet.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::bfd {

struct Timers {
  Interval transmit{};
  Interval receive{};
  uint8_t multiplier = 0;

  bool operator==(const Timers&) const = default;
};

struct Status {
  State state = State::down;
  Interval transmit_interval{};
  Interval detection_time{};
  uint64_t failures = 0;  // how often it has left Up other than by somebody's choice
  Diagnostic last_failure{};
  std::optional<State> remote_state;  // while its packets come
  // What has come lately that does not count.
  bool hears_other_port = false;
  bool hears_low_ttl = false;

  bool operator==(const Status&) const = default;
};

class Session {
 public:
  Session(uint32_t discriminator, const Timers& timers);

  void configure(const Timers& timers);
  void shut_down();

  // The packet must be for this session.
  void receive(const Packet& packet, net::Time now);

  // Follows each of the above, and the deadline. To be called until it returns nothing.
  std::optional<Packet> next_packet(net::Time now);
  net::Time next_deadline() const;

  uint32_t discriminator() const { return discriminator_; }
  Status status() const;

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  void change_state(State state, Diagnostic diagnostic);
  void fail(Diagnostic diagnostic);
  void advertise_timers();
  Interval transmit_interval() const;
  Interval detection_time() const;
  net::Time next_transmission() const;
  net::Time detection_deadline() const;

  uint32_t discriminator_;
  Timers configured_;
  Timers advertised_;
  Timers in_force_;  // lags behind until a Poll Sequence has shown that the other side knows
  Status status_;
  Diagnostic diagnostic_{};
  Packet remote_{.required_min_rx = Interval(1)};
  bool polling_ = false;
  bool must_send_final_ = false;
  bool has_changed_ = true;
  net::Time last_sent_;
  net::Time last_received_ = net::never;
  double jitter_ = 1;
  std::minstd_rand random_;
};

}  // namespace peregrine::bfd
