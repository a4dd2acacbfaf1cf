// The five states of RFC 1105 4 and its appendix, for one connection: events and the time go in, an outcome comes out.
#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "peregrine/bgp1/messages.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::bgp1 {

enum class State : uint8_t { idle, active, open_sent, open_confirm, established };

struct Settings {
  uint16_t asn = 0;
  net::Asn peer_asn = 0;  // zero for any but ours
  Link link = Link::horizontal;
  uint16_t hold_time = 90;
  bool enforce_first_as = true;
};

// What has come of the events since it was last taken.
struct Outcome {
  net::Writer output;
  std::vector<Update> updates;
  std::vector<UpdateError> update_errors;  // the neighbor's
  std::vector<std::string> complaints;     // about UPDATEs, from either side
  std::optional<std::string> ending;       // why the connection must be closed, after the output
  bool is_error = false;
};

class Machine {
 public:
  explicit Machine(const Settings& settings) : settings_(settings) {}

  // Events 1 to 4, and 13.
  void start();
  void on_connected(net::Time now);
  void on_closed();
  void on_connect_failed();
  void stop();
  // Events 5 to 9, and 12. Returns how much it has used.
  size_t on_input(net::Bytes input, net::Time now);
  // Events 10 and 11. Calling it early is harmless.
  void on_time(net::Time now);
  // The neighbor has sent something that we have not come round to reading.
  void on_input_waiting(net::Time now) { restart_hold_timer(now); }
  net::Time next_deadline() const { return std::min(hold_deadline_, keepalive_deadline_); }

  Outcome take_outcome() { return std::exchange(outcome_, {}); }
  State state() const { return state_; }
  const Settings& settings() const { return settings_; }
  // Both as its OPEN said. The AS is zero before one was accepted.
  net::Asn peer_asn() const { return peer_asn_; }
  net::Duration peer_hold_time() const { return peer_hold_time_; }
  bool was_established() const { return was_established_; }

  // Event 11 alone, for while the connection is not read.
  void keep_alive(net::Time now);

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  void on_message(const Message& message, net::Time now);
  void on_open(const Message& message, net::Time now);
  std::optional<Notification> check_open(net::Bytes body) const;
  void on_update(net::Bytes body);
  void on_notification(const Notification& notification);
  void restart_hold_timer(net::Time now);
  void restart_keepalive_timer(net::Time now);
  void send(Type type, net::Bytes body = {});
  void refuse(const Notification& notification);
  void end(const std::string& why, bool is_error);

  Settings settings_;
  State state_ = State::idle;
  Outcome outcome_;
  net::Asn peer_asn_ = 0;
  net::Duration peer_hold_time_{};
  bool was_established_ = false;
  net::Time hold_deadline_ = net::never;
  net::Time keepalive_deadline_ = net::never;
};

}  // namespace peregrine::bgp1
