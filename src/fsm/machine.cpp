#include "peregrine/fsm/machine.hpp"

#include <algorithm>

#include <fmt/core.h>

namespace peregrine::fsm {
namespace {

using namespace std::chrono_literals;
using wire::MessageType;

constexpr net::Duration open_sent_hold_time = 4min;      // RFC 4271 8.2.2
constexpr net::Duration least_keepalive_interval = 1s;   // RFC 4271 4.4
constexpr net::Duration least_default_send_hold = 8min;  // RFC 9687 6
constexpr net::Duration first_idle_hold = 1s;
constexpr net::Duration longest_idle_hold = 2min;
constexpr net::Duration stable_after = 5min;

// Long enough for the neighbor to notice that the old session has gone.
constexpr net::Duration reconnect_after_session = 1s;

// RFC 6608 4.
Failure unexpected(State state, MessageType type) {
  wire::ErrorCode error = wire::error::unexpected_in_established;
  if (state == State::open_sent) {
    error = wire::error::unexpected_in_open_sent;
  } else if (state == State::open_confirm) {
    error = wire::error::unexpected_in_open_confirm;
  }
  return {{error, {static_cast<uint8_t>(type)}}, {}};
}

Failure collision() {
  return {{wire::error::connection_collision, {}}, {}};
}

// RFC 8538 5.1, RFC 9384 3: after these there is no hope that forwarding goes on. An operator who resets wants a clean
// slate.
bool calls_for_hard_reset(wire::ErrorCode error) {
  using namespace wire::error;
  return error == maximum_prefixes || error == administrative_shutdown || error == peer_deconfigured ||
         error == administrative_reset || error == bfd_down;
}

// RFC 5492 3. An RFC 1654 speaker takes our parameters for authentication data (its section 6.2).
bool refuses_capabilities(wire::ErrorCode error) {
  return error == wire::error::unsupported_optional_parameter || error == wire::error::authentication_failure;
}

}  // namespace

void Machine::configure(const Settings& settings, net::Time now) {
  const Settings before = std::exchange(settings_, settings);
  for (Connection& connection : connections_) {
    if (connection.state == State::established && before.send_hold_time != settings.send_hold_time) {
      restart_send_hold_timer(connection, now);
    }
  }
  const bool connects_differently =
      before.passive != settings.passive || before.connect_retry_time != settings.connect_retry_time;
  if (connects_differently && (state() == State::active || state() == State::connect)) {
    connect(now);
  }
}

void Machine::start(net::Time now) {
  if (state() != State::idle) {
    return;
  }
  stopped_ = false;
  idle_hold_deadline_ = net::never;
  connect(now);
}

void Machine::stop(const Failure& why) {
  remove_all(sending(why));
  stopped_ = true;
  withholds_capabilities_ = false;
  last_idle_hold_ = 0s;
  connect_retry_deadline_ = net::never;
  idle_hold_deadline_ = net::never;
}

void Machine::reset(const Failure& why, net::Time now) {
  if (!stopped_) {
    stop(why);
    stopped_ = false;
    schedule_connect(reconnect_after_session, now);
  }
}

void Machine::leave(const Failure& why) {
  for (const ConnectionId id : ids()) {
    // One that is not established yet may be taken for a session that we have ended for good.
    if (const Connection& connection = *find(id);
        connection.state != State::established || connection.negotiated.keeps_our_routes) {
      remove(id, {"we are restarting"});
    }
  }
  stop(why);
}

void Machine::on_path_lost(const std::string& reason, std::optional<wire::ErrorCode> to_send, net::Time now) {
  if (const auto established = std::ranges::find(connections_, State::established, &Connection::state);
      established != connections_.end()) {
    drop(established->id, to_send ? sending({{*to_send, {}}, reason}) : Ending{.reason = reason, .is_hard = true}, now);
  }
}

void Machine::connect_now(net::Time now) {
  if (state() == State::active) {
    connect(now);
  }
}

void Machine::set_restart_state(bool restarting, bool forwarding_preserved) {
  restarting_ = restarting;
  forwarding_preserved_ |= forwarding_preserved;
}

std::optional<ConnectionId> Machine::on_accepted(net::Time now) {
  if (state() == State::idle) {
    return std::nullopt;
  }
  // A neighbor that connects again has given up on its earlier connection.
  const auto earlier = std::ranges::find_if(
      connections_, [](const Connection& other) { return !other.outgoing && other.state != State::established; });
  if (earlier != connections_.end()) {
    remove(earlier->id, sending(collision()));
  }
  Connection& connection = add_connection(false);
  send_open(connection, now);
  return connection.id;
}

void Machine::on_connected(ConnectionId id, net::Time now) {
  if (Connection* connection = find(id)) {
    connect_retry_deadline_ = net::never;
    send_open(*connection, now);
  }
}

void Machine::on_closed(ConnectionId id, const std::string& reason, net::Time now) {
  const Connection* connection = find(id);
  if (connection == nullptr) {
    return;
  }
  // Some old speakers hang up on capabilities without a word. This one has shown that it has none itself.
  if (connection->state == State::open_confirm && connection->negotiated.peer.capabilities == wire::Capabilities()) {
    withholds_capabilities_ = true;
  }
  drop(id,
       {.reason =
            connection->state == State::open_sent
                ? reason + " before its OPEN; has it no entry for our address, disabled us, or paused after an error?"
                : reason,
        .is_by_neighbor = true},
       now);
}

void Machine::on_address_lost(ConnectionId id, const std::string& reason, net::Time now) {
  if (find(id) != nullptr) {
    drop(id, {.reason = reason}, now);
  }
}

bool Machine::on_message(ConnectionId id, const wire::Message& message, net::Time now) {
  Connection* connection = find(id);
  if (connection == nullptr) {
    return false;
  }
  const State state = connection->state;
  if (message.type == MessageType::notification) {
    on_notification(*connection, message.body(), now);
  } else if (state == State::established && message.type != MessageType::open) {
    connection->hold_deadline = net::deadline_after(connection->negotiated.hold_time, now);
    return message.type != MessageType::keepalive;
  } else if (state == State::open_sent && message.type == MessageType::open) {
    on_open(*connection, message.body(), now);
  } else if (state == State::open_confirm && message.type == MessageType::keepalive) {
    establish(*connection, now);
  } else {
    drop(id, sending(unexpected(state, message.type)), now);
  }
  return false;
}

void Machine::on_error(ConnectionId id, const Failure& failure, net::Time now) {
  if (find(id) != nullptr) {
    drop(id, sending(failure), now);
  }
}

void Machine::on_reported_error(ConnectionId id, const std::string& reason, net::Time now) {
  if (find(id) != nullptr) {
    drop(id, {.reason = reason, .error = wire::ErrorCode()}, now);
  }
}

void Machine::on_updates_written(ConnectionId id, net::Time now) {
  if (Connection* connection = find_established(id)) {
    restart_keepalive_timer(*connection, now);
  }
}

// RFC 9687 counts messages sent. But our kernel takes megabytes that go nowhere, so that would show nothing.
void Machine::on_delivered(ConnectionId id, net::Time now) {
  if (Connection* connection = find_established(id)) {
    restart_send_hold_timer(*connection, now);
  }
}

void Machine::on_input_waiting(ConnectionId id, net::Time now) {
  if (Connection* connection = find_established(id)) {
    connection->hold_deadline = net::deadline_after(connection->negotiated.hold_time, now);
  }
}

void Machine::on_time(net::Time now) {
  for (const ConnectionId id : ids()) {
    if (Connection* connection = find(id)) {
      on_connection_time(*connection, now);
    }
  }
  if (now >= idle_hold_deadline_) {
    start(now);
  } else if (now >= connect_retry_deadline_) {
    connect(now);
  }
}

net::Time Machine::next_deadline() const {
  net::Time next = std::min(connect_retry_deadline_, idle_hold_deadline_);
  for (const Connection& connection : connections_) {
    next = std::min({next, connection.hold_deadline, connection.keepalive_deadline, connection.send_hold_deadline});
  }
  return next;
}

State Machine::state() const {
  if (stopped_ || idle_hold_deadline_ != net::never) {
    return State::idle;
  }
  return connections_.empty() ? State::active : std::ranges::max_element(connections_, {}, &Connection::state)->state;
}

State Machine::state_of(ConnectionId id) const {
  const auto found = std::ranges::find(connections_, id, &Connection::id);
  return found != connections_.end() ? found->state : State::idle;
}

Machine::Ending Machine::sending(const Failure& failure) {
  return {fmt::format("sent NOTIFICATION {}{}{}", failure.notification.describe(), failure.detail.empty() ? "" : ": ",
                      failure.detail),
          failure.notification, failure.notification.error, calls_for_hard_reset(failure.notification.error)};
}

Machine::Connection* Machine::find(ConnectionId id) {
  const auto found = std::ranges::find(connections_, id, &Connection::id);
  return found != connections_.end() ? &*found : nullptr;
}

Machine::Connection* Machine::find_established(ConnectionId id) {
  return state_of(id) == State::established ? find(id) : nullptr;
}

Machine::Connection& Machine::add_connection(bool outgoing) {
  connections_.push_back({.id = ConnectionId{++connections_made_}, .outgoing = outgoing});
  return connections_.back();
}

std::vector<ConnectionId> Machine::ids() const {
  std::vector<ConnectionId> ids(connections_.size());
  std::ranges::transform(connections_, ids.begin(), &Connection::id);
  return ids;
}

void Machine::connect(net::Time now) {
  const auto unanswered = std::ranges::find(connections_, State::connect, &Connection::state);
  if (unanswered != connections_.end()) {
    remove(unanswered->id, {"cannot connect: no answer"});
  }
  schedule_connect(settings_.connect_retry_time, now);
  if (!settings_.passive && state() < State::open_confirm) {
    actions_.emplace_back(action::Connect{add_connection(true).id});
  }
}

void Machine::schedule_connect(net::Duration delay, net::Time now) {
  connect_retry_deadline_ = settings_.passive ? net::never : now + jitter_(delay);
}

void Machine::send_open(Connection& connection, net::Time now) {
  connection.state = State::open_sent;
  connection.hold_deadline = now + open_sent_hold_time;
  connection.sent_open = settings_.open;
  wire::Capabilities& offered = connection.sent_open.capabilities;
  if (auto& restart = offered.graceful_restart) {
    restart->restarted = restarting_;
    restart->forwarding_preserved = forwarding_preserved_ ? restart->families : net::FamilySet();
    if (offered.long_lived) {
      offered.long_lived->forwarding_preserved = restart->forwarding_preserved;
    }
  }
  // Without capabilities there is only IPv4 unicast, which is no use unless it is wanted.
  if (withholds_capabilities_ && settings_.open.capabilities.families().contains(net::Family::ipv4_unicast)) {
    connection.sent_open.capabilities = {};
  }
  actions_.emplace_back(action::SendOpen{connection.id, connection.sent_open});
}

void Machine::on_open(Connection& connection, net::Bytes body, net::Time now) {
  const ConnectionId id = connection.id;
  const auto decoded = wire::Open::decode(body);
  if (const auto* notification = std::get_if<wire::Notification>(&decoded)) {
    drop(id, sending({*notification, {}}), now);
    return;
  }
  const auto outcome =
      negotiate(connection.sent_open, std::get<wire::Open>(decoded), settings_.peer_asn, settings_.requires_role);
  if (const auto* failure = std::get_if<Failure>(&outcome)) {
    drop(id, sending(*failure), now);
    return;
  }
  connection.negotiated = std::get<Negotiated>(outcome);
  connection.negotiated.sent_open = connection.sent_open.encode();
  connection.negotiated.received_open = encode_message(MessageType::open, body);
  const auto established = std::ranges::find(connections_, State::established, &Connection::state);
  if (established != connections_.end() && replaces_session(connection, *established, now)) {
    remove(established->id, {.reason = "the neighbor has restarted", .is_by_neighbor = true});
  }
  confirm(*find(id), now);
}

// RFC 4724 4.2. Its own connection, which crossed the one of ours that has just succeeded, is no sign of a restart.
bool Machine::replaces_session(const Connection& connection, const Connection& established, net::Time now) {
  const bool has_crossed = established.outgoing && now - established.established_at < 1s &&
                           connection.negotiated.peer == established.negotiated.peer;
  return established.negotiated.asks_to_keep_routes() && !has_crossed;
}

void Machine::confirm(Connection& connection, net::Time now) {
  const ConnectionId id = connection.id;

  // RFC 4271 6.8.
  const auto rival =
      std::ranges::find_if(connections_, [](const Connection& other) { return other.state >= State::open_confirm; });
  const bool has_rival = rival != connections_.end();
  if (has_rival && rival->state == State::established && rival->hold_deadline == net::never) {
    // If the neighbor has rebooted, only the reset that this draws will ever tell us.
    actions_.emplace_back(action::SendKeepalive{rival->id});
  }
  if (has_rival && (rival->state == State::established ||
                    rival->outgoing == connection.outgoing_wins.value_or(outgoing_wins_collision(
                                           connection.sent_open, connection.negotiated.peer)))) {
    drop(id, sending(collision()), now);
    return;
  }
  connection.state = State::open_confirm;
  connection.hold_deadline = net::deadline_after(connection.negotiated.hold_time, now);
  if (connection.hold_deadline == net::never) {
    connection.hold_deadline = now + open_sent_hold_time;  // or else a silent neighbor would keep us here for ever
  }
  restart_keepalive_timer(connection, now);
  actions_.emplace_back(action::SendKeepalive{id});
  if (has_rival) {
    drop(rival->id, sending(collision()), now);
  }
}

void Machine::on_notification(Connection& connection, net::Bytes body, net::Time now) {
  const auto notification = wire::Notification::decode(body);
  if (connection.state != State::established && notification.error != wire::error::connection_collision) {
    // If an OPEN without capabilities is refused as well, they were not the trouble.
    withholds_capabilities_ =
        refuses_capabilities(notification.error) && connection.sent_open.capabilities != wire::Capabilities();
  }
  std::string why = "received NOTIFICATION " + notification.describe();
  if (notification.error == wire::error::bad_peer_as) {
    why += fmt::format(": the neighbor does not expect us to be AS {}", connection.sent_open.asn);
  }
  drop(connection.id,
       {std::move(why), std::nullopt, notification.error, notification.error == wire::error::hard_reset, true,
        notification},
       now);
}

void Machine::establish(Connection& connection, net::Time now) {
  const ConnectionId id = connection.id;
  connection.state = State::established;
  connection.established_at = now;
  connection.hold_deadline = net::deadline_after(connection.negotiated.hold_time, now);
  restart_send_hold_timer(connection, now);
  connect_retry_deadline_ = net::never;
  withholds_capabilities_ = false;  // the neighbor may have been upgraded by next time
  connect_error_.clear();
  actions_.emplace_back(action::SessionUp{id, connection.negotiated});
  forwarding_preserved_ = true;  // RFC 8538 4: whatever ends this session, we have not stopped
  for (const ConnectionId other : ids()) {
    if (other != id) {
      remove(other, sending(collision()));
    }
  }
}

void Machine::on_connection_time(Connection& connection, net::Time now) {
  if (now >= connection.hold_deadline) {
    drop(connection.id, sending({{wire::error::hold_timer_expired, {}}, {}}), now);
  } else if (now >= connection.send_hold_deadline) {
    // RFC 9687 4.3: no NOTIFICATION, since it could only wait behind the rest.
    drop(connection.id,
         {"send hold timer expired: the neighbor stopped reading", std::nullopt, wire::error::send_hold_timer_expired},
         now);
  } else {
    send_keepalive_if_due(connection, now);
  }
}

void Machine::keep_alive(net::Time now) {
  for (Connection& connection : connections_) {
    send_keepalive_if_due(connection, now);
  }
}

void Machine::send_keepalive_if_due(Connection& connection, net::Time now) {
  if (now >= connection.keepalive_deadline) {
    restart_keepalive_timer(connection, now);
    actions_.emplace_back(action::SendKeepalive{connection.id});
  }
}

void Machine::restart_keepalive_timer(Connection& connection, net::Time now) {
  if (const net::Duration hold_time = connection.negotiated.hold_time; hold_time != 0s) {
    connection.keepalive_deadline = now + std::max(jitter_(hold_time / 3), least_keepalive_interval);
  }
}

void Machine::restart_send_hold_timer(Connection& connection, net::Time now) const {
  const net::Duration hold_time = settings_.connection_has_hold_timer ? settings_.open.hold_time * 1s
                                                                      : net::Duration(connection.negotiated.hold_time);
  if (hold_time != 0s) {
    const net::Duration by_default = std::max(least_default_send_hold, 2 * hold_time);
    connection.send_hold_deadline = net::deadline_after(settings_.send_hold_time.value_or(by_default), now);
  }
}

// Forgets a connection, and leaves it to the caller what happens next.
void Machine::remove(ConnectionId id, const Ending& ending) {
  const State state = find(id)->state;
  const Negotiated negotiated = find(id)->negotiated;
  std::optional<wire::Notification> to_send = state != State::connect ? ending.to_send : std::nullopt;
  if (to_send && ending.is_hard && negotiated.graceful_notifications) {
    to_send = to_send->as_hard_reset();
  }
  std::erase_if(connections_, [id](const Connection& connection) { return connection.id == id; });

  bool is_new_reason = false;
  if (state == State::established) {
    last_error_ = ending.reason;
    // RFC 4724 4, RFC 8538 4.
    helping_ =
        negotiated.asks_to_keep_routes() && !ending.is_hard && (!ending.error || negotiated.graceful_notifications);
    actions_.emplace_back(
        action::SessionDown{ending.reason, helping_, ending.is_by_neighbor, to_send ? to_send : ending.received});
  } else if (ending.error != wire::error::connection_collision && (state != State::connect || !ending.error)) {
    const bool says_much = ending.error && this->state() != State::established;
    is_new_reason = std::exchange(says_much ? last_error_ : connect_error_, ending.reason) != ending.reason;
    if (says_much) {
      connect_error_.clear();
    }
  }
  actions_.emplace_back(action::Close{id, to_send, ending.reason, is_new_reason});
}

void Machine::remove_all(const Ending& ending) {
  for (const ConnectionId id : ids()) {
    remove(id, ending);
  }
}

void Machine::drop(ConnectionId id, const Ending& ending, net::Time now) {
  const Connection& connection = *find(id);
  const bool was_established = connection.state == State::established;
  if (was_established && now - connection.established_at >= stable_after) {
    last_idle_hold_ = 0s;
  }
  remove(id, ending);

  const bool has_outgoing = std::ranges::any_of(connections_, &Connection::outgoing);
  if (ending.error && !ending.error->is_cease() && !helping_ && state() <= State::connect) {
    remove_all(sending(collision()));
    hold_idle(now);
  } else if (state() != State::established && !has_outgoing && connect_retry_deadline_ == net::never) {
    schedule_connect(was_established ? std::min(reconnect_after_session, settings_.connect_retry_time)
                                     : settings_.connect_retry_time,
                     now);
  }
}

void Machine::hold_idle(net::Time now) {
  last_idle_hold_ = std::clamp(2 * last_idle_hold_, first_idle_hold, longest_idle_hold);
  idle_hold_deadline_ = now + last_idle_hold_;
  connect_retry_deadline_ = net::never;
}

}  // namespace peregrine::fsm
