// The state machine of RFC 3913 8 for one peer, without I/O. It has the states of BGP, and settles collisions (6.8).
#pragma once

#include <array>
#include <optional>
#include <string>

#include "peregrine/bgmp/update.hpp"
#include "peregrine/fsm/machine.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::bgmp {

// A peer has at most two connections: one outgoing and one incoming.
enum class Side : uint8_t { outgoing, incoming };

struct Settings {
  Open open;  // ours
  bool passive = false;
  net::Duration connect_retry_time = std::chrono::seconds(5);
  net::Duration idle_hold_time = std::chrono::minutes(1);
};

class Machine {
 public:
  // None of these may call back into the machine.
  class Host {
   public:
    virtual ~Host() = default;
    // Returns why it could not even begin, if so.
    virtual std::optional<std::string> connect() = 0;
    virtual void send(Side side, net::Buffer messages) = 0;
    virtual void close(Side side) = 0;
    virtual void on_up(Side side, const net::Address& identifier) = 0;
    virtual void on_down(const std::string& reason) = 0;
    virtual void on_changes(std::span<const Change> changes) = 0;
    // An error that leaves the session up, or that keeps it from coming up.
    virtual void on_error(const std::string& words) = 0;
  };

  Machine(Host& host, const Settings& settings, uint32_t jitter_seed)
      : host_(host), settings_(settings), jitter_(jitter_seed) {}

  void start(net::Time now);
  void stop();

  // False if a call is to be refused. Otherwise the earlier one has been closed, and on_connected() must follow.
  bool make_room_for_call();
  void on_connected(Side side, net::Time now);
  void on_closed(Side side, const std::string& reason, net::Time now);
  // Returns how much it has used.
  size_t on_input(Side side, net::Bytes input, net::Time now);
  // Calling it early is harmless.
  void on_time(net::Time now);
  net::Time next_deadline() const;

  // Only while it is established.
  void send(std::span<const Change> changes, net::Time now);

  fsm::State state() const;
  const std::string& last_error() const { return last_error_; }

 private:
  struct Connection {
    fsm::State state = fsm::State::idle;
    Open peer;
    net::Duration hold_time{};
    net::Time hold_deadline = net::never;
    net::Time keepalive_deadline = net::never;
  };

  Connection& at(Side side) { return connections_[static_cast<size_t>(side)]; }
  void connect(net::Time now);
  void on_message(Side side, const Message& message, net::Time now);
  void on_open(Side side, net::Bytes body, net::Time now);
  void on_update(Side side, net::Bytes body, net::Time now);
  void establish(Side side, net::Time now);
  void send_keepalive(Side side, net::Time now);
  // Returns whether the connection is still there.
  bool complain(Side side, const Notification& notification, net::Time now);
  void remove(Side side, const std::string& reason);
  void drop(Side side, const std::string& reason, bool is_error, net::Time now);

  Host& host_;
  Settings settings_;
  net::Jitter jitter_;
  std::array<Connection, 2> connections_;
  bool is_stopped_ = true;
  net::Time retry_deadline_ = net::never;
  net::Time idle_until_ = net::never;
  net::Duration last_idle_hold_{};
  net::Time established_at_ = net::never;
  std::string last_error_;
};

}  // namespace peregrine::bgmp
