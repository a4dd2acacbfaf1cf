#include "peregrine/bgmp/machine.hpp"

#include <algorithm>

namespace peregrine::bgmp {

namespace {

using namespace std::chrono_literals;
using fsm::State;

constexpr net::Duration open_sent_hold_time = 4min;
constexpr net::Duration stable_after = 5min;
constexpr int most_idle_hold_factor = 16;
constexpr std::array both_sides{Side::outgoing, Side::incoming};

Side other_than(Side side) {
  return side == Side::outgoing ? Side::incoming : Side::outgoing;
}

}  // namespace

void Machine::start(net::Time now) {
  if (state() == State::idle) {
    is_stopped_ = false;
    idle_until_ = net::never;
    connect(now);
  }
}

void Machine::stop() {
  for (const Side side : both_sides) {
    if (at(side).state >= State::open_sent) {
      host_.send(side, Notification{error::cease}.encode());
    }
    remove(side, "we have stopped, or changed its configuration");
  }
  is_stopped_ = true;
  retry_deadline_ = idle_until_ = net::never;
}

bool Machine::make_room_for_call() {
  if (state() == State::idle || at(Side::incoming).state == State::established) {
    return false;
  }
  remove(Side::incoming, "it has connected again");
  return true;
}

void Machine::on_connected(Side side, net::Time now) {
  at(side) = {.state = State::open_sent, .hold_deadline = now + open_sent_hold_time};
  host_.send(side, settings_.open.encode());
}

void Machine::on_closed(Side side, const std::string& reason, net::Time now) {
  drop(side, reason, false, now);
}

size_t Machine::on_input(Side side, net::Bytes input, net::Time now) {
  for (size_t used = 0; at(side).state >= State::open_sent;) {
    const auto framed = frame(input.subspan(used));
    if (const auto* message = std::get_if<Message>(&framed)) {
      used += header_size + message->body.size();
      on_message(side, *message, now);
    } else if (const auto* notification = std::get_if<Notification>(&framed)) {
      complain(side, *notification, now);
    } else {
      return used;
    }
  }
  return input.size();
}

void Machine::on_message(Side side, const Message& message, net::Time now) {
  Connection& connection = at(side);
  if (connection.state == State::established) {
    connection.hold_deadline = net::deadline_after(connection.hold_time, now);
  }
  if (message.type == MessageType::notification) {
    const auto notification = Notification::decode(message.body);
    const std::string words = "received " + notification.describe();
    notification.error.is_fatal ? drop(side, words, notification.error.code != error::cease.code, now)
                                : host_.on_error(words);
  } else if (message.type == MessageType::open && connection.state == State::open_sent) {
    on_open(side, message.body, now);
  } else if (message.type == MessageType::keepalive && connection.state == State::open_confirm) {
    establish(side, now);
  } else if (message.type == MessageType::update && connection.state == State::established) {
    on_update(side, message.body, now);
  } else if (message.type != MessageType::keepalive || connection.state != State::established) {
    complain(side, {error::out_of_turn}, now);
  }
}

void Machine::on_open(Side side, net::Bytes body, net::Time now) {
  const auto [open, complaint] = decode_open(body);
  if (complaint && !complain(side, *complaint, now)) {
    return;
  }
  if (const State rival = at(other_than(side)).state; rival >= State::open_confirm) {
    const Side begun_by_the_lower = settings_.open.identifier < open.identifier ? Side::outgoing : Side::incoming;
    const Side loser = rival == State::established ? side : begun_by_the_lower;
    complain(loser, {error::cease}, now);
    if (loser == side) {
      return;
    }
  }
  const net::Duration hold_time = std::chrono::seconds(std::min(open.hold_time, settings_.open.hold_time));
  at(side) = {State::open_confirm, open, hold_time, now + (hold_time > 0s ? hold_time : open_sent_hold_time)};
  send_keepalive(side, now);
}

void Machine::establish(Side side, net::Time now) {
  Connection& connection = at(side);
  connection.state = State::established;
  connection.hold_deadline = net::deadline_after(connection.hold_time, now);
  established_at_ = now;
  retry_deadline_ = net::never;
  if (at(other_than(side)).state >= State::open_sent) {
    host_.send(other_than(side), Notification{error::cease}.encode());
  }
  remove(other_than(side), {});
  host_.on_up(side, connection.peer.identifier);
}

void Machine::on_update(Side side, net::Bytes body, net::Time now) {
  const auto [attributes, complaint] = decode_update(body);
  if (!complaint || complain(side, *complaint, now)) {
    host_.on_changes(changes_in(attributes));
  }
}

void Machine::on_time(net::Time now) {
  for (const Side side : both_sides) {
    if (now >= at(side).hold_deadline) {
      complain(side, {error::hold_timer_expired}, now);
    } else if (now >= at(side).keepalive_deadline) {
      send_keepalive(side, now);
    }
  }
  if (now >= idle_until_) {
    start(now);
  } else if (now >= retry_deadline_) {
    connect(now);
  }
}

net::Time Machine::next_deadline() const {
  net::Time next = std::min(retry_deadline_, idle_until_);
  for (const Connection& connection : connections_) {
    next = std::min({next, connection.hold_deadline, connection.keepalive_deadline});
  }
  return next;
}

void Machine::send(std::span<const Change> changes, net::Time now) {
  const Side side = at(Side::outgoing).state == State::established ? Side::outgoing : Side::incoming;
  host_.send(side, encode_updates(changes));
  at(side).keepalive_deadline = net::deadline_after(at(side).hold_time / 3, now);
}

State Machine::state() const {
  return is_stopped_ || idle_until_ != net::never
             ? State::idle
             : std::max({State::active, connections_[0].state, connections_[1].state});
}

void Machine::connect(net::Time now) {
  retry_deadline_ = settings_.passive ? net::never : now + jitter_(settings_.connect_retry_time);
  if (settings_.passive || at(Side::outgoing).state > State::connect || state() >= State::open_confirm) {
    return;
  }
  remove(Side::outgoing, "cannot connect: no answer");
  if (const auto failure = host_.connect()) {
    last_error_ = *failure;
  } else {
    at(Side::outgoing).state = State::connect;
  }
}

void Machine::send_keepalive(Side side, net::Time now) {
  host_.send(side, encode_message(MessageType::keepalive));
  at(side).keepalive_deadline = net::deadline_after(at(side).hold_time / 3, now);
}

bool Machine::complain(Side side, const Notification& notification, net::Time now) {
  host_.send(side, notification.encode());
  const std::string words = "sent " + notification.describe();
  if (notification.error.is_fatal) {
    drop(side, words, notification.error != error::cease, now);
  } else {
    host_.on_error(words);
  }
  return !notification.error.is_fatal;
}

void Machine::remove(Side side, const std::string& reason) {
  const State was = std::exchange(at(side), {}).state;
  if (was != State::idle) {
    host_.close(side);
    if (state() < State::open_confirm) {
      last_error_ = reason;
    }
  }
  if (was == State::established) {
    host_.on_down(reason);
  }
}

void Machine::drop(Side side, const std::string& reason, bool is_error, net::Time now) {
  const bool was_established = at(side).state == State::established;
  if (was_established && now - established_at_ >= stable_after) {
    last_idle_hold_ = 0s;
  }
  remove(side, reason);
  if (is_error && !was_established) {
    host_.on_error(reason);
  }
  if (is_error && state() < State::open_confirm) {
    remove(other_than(side), reason);
    last_idle_hold_ =
        std::clamp(2 * last_idle_hold_, settings_.idle_hold_time, most_idle_hold_factor * settings_.idle_hold_time);
    idle_until_ = now + last_idle_hold_;
    retry_deadline_ = net::never;
  } else if (was_established && !settings_.passive) {
    retry_deadline_ = now + jitter_(settings_.connect_retry_time);
  }
}

}  // namespace peregrine::bgmp
