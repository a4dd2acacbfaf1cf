// The state machine of RFC 4271 section 8 for one neighbor: events and the time go in, actions come out.
//
// The RFC runs one machine for each connection and leaves open how they relate. Here one machine tracks all of a
// neighbor's connections, at most one outgoing, one incoming and one established, so that collisions are
// resolved in one place and none is ever left without a timer. Its state is that of the one that got furthest.
//
// Of the optional session attributes it has PassiveTcpEstablishment, AllowAutomaticStart and DampPeerOscillations.
// Only a NOTIFICATION other than Cease keeps it in Idle; after any other loss it listens again at once.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "peregrine/fsm/negotiation.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/wire/message.hpp"

namespace peregrine::fsm {

enum class State : uint8_t { idle, active, connect, open_sent, open_confirm, established };

constexpr std::string_view name(State state) {
  constexpr std::array<std::string_view, 6> names{"idle",     "active",      "connect",
                                                  "opensent", "openconfirm", "established"};
  return names[static_cast<size_t>(state)];
}

enum class ConnectionId : uint32_t {};

struct Settings {
  wire::Open open;        // ours
  net::Asn peer_asn = 0;  // zero for any but ours
  bool requires_role = false;
  bool passive = false;
  net::Duration connect_retry_time = std::chrono::seconds(5);
  std::optional<net::Duration> send_hold_time;  // RFC 9687's default if absent; off if zero
  bool connection_has_hold_timer = false;       // so that the hold time here is zero
};

namespace action {

struct Connect {
  ConnectionId connection;
};

struct SendOpen {
  ConnectionId connection;
  wire::Open open;
};

struct SendKeepalive {
  ConnectionId connection;
};

// The machine has forgotten the connection, and wants no more events about it.
struct Close {
  ConnectionId connection;
  std::optional<wire::Notification> notification;
  std::string reason;
  bool is_new_reason = false;  // neither routine nor the same as last time
};

struct SessionUp {
  ConnectionId connection;
  Negotiated negotiated;
};

// Comes before the Close of its connection.
struct SessionDown {
  std::string reason;
  bool is_graceful = false;  // its routes are to be kept for a while
  bool is_by_neighbor = false;
  std::optional<wire::Notification> notification;  // that it has sent, or else that we have
};

}  // namespace action

using Action = std::variant<action::Connect, action::SendOpen, action::SendKeepalive, action::Close, action::SessionUp,
                            action::SessionDown>;

class Machine {
 public:
  Machine(const Settings& settings, uint32_t jitter_seed) : settings_(settings), jitter_(jitter_seed) {}

  // Connections that are past their OPEN keep what they negotiated.
  void configure(const Settings& settings, net::Time now);
  // Whether the outgoing connection is kept if this one collides, where its OPEN does not decide that.
  void settle_collision_of(ConnectionId id, bool outgoing_wins) { find(id)->outgoing_wins = outgoing_wins; }
  const Settings& settings() const { return settings_; }

  // Events 1 and 4. It also lifts an idle hold.
  void start(net::Time now);

  // Event 2: Idle until start().
  void stop(const Failure& why);

  // Event 8, after which the machine starts again by itself.
  void reset(const Failure& why, net::Time now);

  // For our own graceful restart: a neighbor that will keep our routes is not told why. Then Idle until start().
  void leave(const Failure& why);

  // Ends a session whose path is known to be broken, never gracefully. The machine goes on.
  void on_path_lost(const std::string& reason, std::optional<wire::ErrorCode> to_send, net::Time now);

  // Connects without waiting for the timer, if that is all that it is waiting for.
  void connect_now(net::Time now);

  // What our next OPENs say in the Restart State and Forwarding State bits.
  void set_restart_state(bool restarting, bool forwarding_preserved);

  // While the neighbor's routes are kept for it, errors do not hold it idle.
  void set_helping(bool helping) { helping_ = helping; }

  // Event 17. Nothing if the connection is to be refused.
  std::optional<ConnectionId> on_accepted(net::Time now);

  // Event 16.
  void on_connected(ConnectionId id, net::Time now);

  // Event 18.
  void on_closed(ConnectionId id, const std::string& reason, net::Time now);

  // The same, for a connection that is not established and whose local address has gone.
  void on_address_lost(ConnectionId id, const std::string& reason, net::Time now);
  // Events 19, 22 and 24 to 27. True for an UPDATE or ROUTE-REFRESH that the session should now act on.
  bool on_message(ConnectionId id, const wire::Message& message, net::Time now);

  // Events 21 and 28.
  void on_error(ConnectionId id, const Failure& failure, net::Time now);

  // The same, for an error that the connection has found itself, and has told the neighbor of.
  void on_reported_error(ConnectionId id, const std::string& reason, net::Time now);

  // The socket took some of our UPDATEs, which do as well as a KEEPALIVE.
  void on_updates_written(ConnectionId id, net::Time now);

  // The neighbor's TCP has acknowledged more of our output, or all of it.
  void on_delivered(ConnectionId id, net::Time now);

  // The neighbor has sent something that we have not come round to reading.
  void on_input_waiting(ConnectionId id, net::Time now);

  // Events 9 to 11, 13 and 29. Calling it early is harmless.
  void on_time(net::Time now);

  net::Time next_deadline() const;
  bool has_actions() const { return !actions_.empty(); }
  std::vector<Action> take_actions() { return std::exchange(actions_, {}); }

  State state() const;
  // Idle for one that it has forgotten.
  State state_of(ConnectionId id) const;
  bool is_connecting(ConnectionId id) const { return state_of(id) == State::connect; }
  bool is_stopped() const { return stopped_; }
  net::Time idle_until() const { return idle_hold_deadline_; }

  // Why the last session, or the last exchange of OPENs, ended.
  const std::string& last_error() const { return last_error_; }

  // Why the attempts since then have not got as far as that.
  const std::string& connect_error() const { return connect_error_; }

  const Negotiated& negotiated_on(ConnectionId id) { return find(id)->negotiated; }

  // Event 11 alone, for while the connections are not read.
  void keep_alive(net::Time now);

  // It must have no actions waiting, and the one that takes over must never have been started.
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  struct Connection {
    ConnectionId id{};
    bool outgoing = false;
    std::optional<bool> outgoing_wins;
    State state = State::connect;
    wire::Open sent_open;
    Negotiated negotiated;
    net::Time established_at;
    net::Time hold_deadline = net::never;
    net::Time keepalive_deadline = net::never;
    net::Time send_hold_deadline = net::never;
  };

  struct Ending {
    std::string reason;
    std::optional<wire::Notification> to_send;
    std::optional<wire::ErrorCode> error;  // of the NOTIFICATION sent or received
    bool is_hard = false;                  // RFC 8538
    bool is_by_neighbor = false;
    std::optional<wire::Notification> received;
  };

  static Ending sending(const Failure& failure);

  Connection* find(ConnectionId id);
  Connection* find_established(ConnectionId id);
  Connection& add_connection(bool outgoing);
  std::vector<ConnectionId> ids() const;
  void connect(net::Time now);
  void send_open(Connection& connection, net::Time now);
  void on_open(Connection& connection, net::Bytes body, net::Time now);
  void on_notification(Connection& connection, net::Bytes body, net::Time now);
  static bool replaces_session(const Connection& connection, const Connection& established, net::Time now);
  void confirm(Connection& connection, net::Time now);
  void establish(Connection& connection, net::Time now);
  void on_connection_time(Connection& connection, net::Time now);
  void send_keepalive_if_due(Connection& connection, net::Time now);
  void restart_keepalive_timer(Connection& connection, net::Time now);
  void restart_send_hold_timer(Connection& connection, net::Time now) const;
  void remove(ConnectionId id, const Ending& ending);
  void remove_all(const Ending& ending);
  void drop(ConnectionId id, const Ending& ending, net::Time now);
  void hold_idle(net::Time now);
  void schedule_connect(net::Duration delay, net::Time now);

  Settings settings_;
  net::Jitter jitter_;
  std::vector<Connection> connections_;
  std::vector<Action> actions_;
  uint32_t connections_made_ = 0;
  bool stopped_ = true;
  bool restarting_ = false;
  bool forwarding_preserved_ = false;
  bool helping_ = false;
  bool withholds_capabilities_ = false;
  net::Time connect_retry_deadline_ = net::never;
  net::Time idle_hold_deadline_ = net::never;
  net::Duration last_idle_hold_{};
  std::string last_error_;
  std::string connect_error_;
};

}  // namespace peregrine::fsm
