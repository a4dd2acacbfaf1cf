#include "peregrine/bgp1/machine.hpp"

#include <algorithm>
#include <array>

namespace peregrine::bgp1 {

namespace {

using namespace std::chrono_literals;

constexpr net::Duration hold_time_before_open = 4min;

// By our own.
constexpr std::array proper_links{Link::internal, Link::down, Link::up, Link::horizontal};

}  // namespace

void Machine::start() {
  if (state_ == State::idle) {
    state_ = State::active;
  } else {
    end("started twice", true);
  }
}

void Machine::on_connected(net::Time now) {
  if (state_ != State::active) {
    end("connected out of turn", true);
    return;
  }
  net::Writer open;
  open.u16(settings_.asn);
  open.u8(static_cast<uint8_t>(settings_.link));
  open.u8(0);  // no authentication
  send(Type::open, open.view());
  state_ = State::open_sent;
  peer_hold_time_ = hold_time_before_open;
  restart_hold_timer(now);
  restart_keepalive_timer(now);
}

void Machine::on_closed() {
  end("the neighbor closed the connection", false);
}

void Machine::on_connect_failed() {
  if (state_ != State::active) {
    end("cannot connect", true);
  }
}

void Machine::stop() {
  if (state_ == State::established) {
    send(Type::notification, Notification{Opcode::cease}.body());
  }
  end("stopped", false);
}

size_t Machine::on_input(net::Bytes input, net::Time now) {
  size_t used = 0;
  while (state_ != State::idle) {
    const auto framed = frame(input.subspan(used));
    if (const auto* message = std::get_if<Message>(&framed)) {
      used += header_size + message->body.size();
      on_message(*message, now);
    } else if (const auto* notification = std::get_if<Notification>(&framed)) {
      const bool awaits_open = state_ == State::open_sent;
      refuse(*notification);
      state_ = awaits_open ? State::active : State::idle;
      break;
    } else {
      return used;
    }
  }
  return input.size();
}

void Machine::on_message(const Message& message, net::Time now) {
  const bool is_established = state_ == State::established;
  if (message.type == Type::notification) {
    on_notification(Notification::decode(message.body));
  } else if (message.type == Type::open && state_ == State::open_sent) {
    on_open(message, now);
  } else if (message.type == Type::open_confirm && state_ == State::open_confirm) {
    state_ = State::established;
    was_established_ = true;
    restart_hold_timer(now);
  } else if (is_established && (message.type == Type::keepalive || message.type == Type::update)) {
    peer_hold_time_ = std::chrono::seconds(message.hold_time);
    restart_hold_timer(now);
    if (message.type == Type::update) {
      on_update(message.body);
    }
  } else {
    end("a BGP-1 message came out of turn", true);
  }
}

void Machine::on_open(const Message& message, net::Time now) {
  if (const auto notification = check_open(message.body)) {
    refuse(*notification);
    return;
  }
  send(Type::open_confirm);
  state_ = State::open_confirm;
  peer_asn_ = net::Reader(message.body).u16();
  peer_hold_time_ = std::chrono::seconds(message.hold_time);
  hold_deadline_ = now + (message.hold_time != 0 ? peer_hold_time_ : hold_time_before_open);
  restart_keepalive_timer(now);
}

std::optional<Notification> Machine::check_open(net::Bytes body) const {
  net::Reader reader(body);
  const uint16_t asn = reader.u16();
  const auto link = static_cast<Link>(reader.u8());
  const Link proper = proper_links[static_cast<size_t>(settings_.link)];
  if (link != proper || (link == Link::internal) != (asn == settings_.asn)) {
    return Notification{Opcode::link_type, {static_cast<uint8_t>(proper)}};
  }
  if (asn == 0 || (settings_.peer_asn != 0 && asn != settings_.peer_asn)) {
    return Notification{Opcode::bad_as};
  }
  // No other code was ever defined.
  return reader.u8() != 0 ? std::optional(Notification{Opcode::unknown_authentication}) : std::nullopt;
}

void Machine::on_update(net::Bytes body) {
  const bool checks_first_as = settings_.enforce_first_as && settings_.link != Link::internal;
  auto [update, error] = decode_update(body, checks_first_as ? std::optional(peer_asn_) : std::nullopt);
  if (error) {
    const auto notification = Notification::about_update(*error, body);
    send(Type::notification, notification.body());
    outcome_.update_errors.push_back(*error);
    outcome_.complaints.push_back("sent " + notification.describe());
  }
  if (!update.path.empty()) {
    outcome_.updates.push_back(std::move(update));
  }
}

void Machine::on_notification(const Notification& notification) {
  const std::string words = "received " + notification.describe();
  if (state_ == State::established && !notification.is_fatal()) {
    outcome_.complaints.push_back(words);
    return;
  }
  if (state_ == State::established && notification.opcode == Opcode::cease) {
    send(Type::notification, Notification{Opcode::cease}.body());
  }
  end(words, notification.opcode != Opcode::cease);
}

void Machine::on_time(net::Time now) {
  if (now >= hold_deadline_) {
    end("hold timer expired", true);
  } else {
    keep_alive(now);
  }
}

void Machine::keep_alive(net::Time now) {
  if (now >= keepalive_deadline_) {
    send(Type::keepalive);
    restart_keepalive_timer(now);
  }
}

void Machine::restart_hold_timer(net::Time now) {
  if (state_ > State::active) {
    hold_deadline_ = net::deadline_after(peer_hold_time_, now);
  }
}

// Each side is held to the time in its own headers.
void Machine::restart_keepalive_timer(net::Time now) {
  keepalive_deadline_ = net::deadline_after(net::Duration(1s) * settings_.hold_time / 3, now);
}

void Machine::send(Type type, net::Bytes body) {
  write_message(outcome_.output, {type, settings_.hold_time, body});
}

void Machine::refuse(const Notification& notification) {
  send(Type::notification, notification.body());
  end("sent " + notification.describe(), true);
}

void Machine::end(const std::string& why, bool is_error) {
  if (std::exchange(state_, State::idle) > State::active) {
    outcome_.ending = why;
    outcome_.is_error = is_error;
  }
  hold_deadline_ = keepalive_deadline_ = net::never;
}

void Machine::hand_over(net::SnapshotWriter& out) const {
  out(state_, peer_asn_, peer_hold_time_, was_established_, hold_deadline_, keepalive_deadline_);
}

void Machine::take_over(net::SnapshotReader& in) {
  in(state_, peer_asn_, peer_hold_time_, was_established_, hold_deadline_, keepalive_deadline_);
}

}  // namespace peregrine::bgp1
