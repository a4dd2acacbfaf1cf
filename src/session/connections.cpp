#include "peregrine/session/connections.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "peregrine/session/machine_settings.hpp"

namespace peregrine::session {

Connections::Connections(const config::Router& router, const config::Neighbor& neighbor, Sockets& sockets,
                         Handler& handler, MessageTap& tap, uint32_t jitter_seed)
    : router_(router),
      neighbor_(neighbor),
      sockets_(sockets),
      handler_(handler),
      tap_(tap),
      machine_(machine_settings(router, neighbor), jitter_seed) {}

void Connections::on_accepted(net::ByteStream& stream, net::Time now) {
  handler_.before_open();
  if (const auto id = machine_.on_accepted(now)) {
    add(*id, stream);
    note_ends(*id, "accepted", stream);
    act(now);
  } else {
    tap_.note({},
              machine_.is_stopped() ? "refused, since the neighbor is stopped" : "refused while idle after an error");
    sockets_.close(stream, false);
  }
}

void Connections::on_connected(net::ByteStream& stream, net::Time now) {
  handler_.before_open();
  note_ends(on(stream)->id(), "connected", stream);
  machine_.on_connected(on(stream)->id(), now);
  act(now);
}

size_t Connections::on_input(net::ByteStream& stream, net::Bytes input, net::Time now) {
  const size_t used = std::shared_ptr(on(stream))->on_input(input, now);
  handler_.after_input();
  return used;
}

void Connections::on_written(net::ByteStream& stream, net::Time now) {
  if (Session* session = handler_.session(); session != nullptr && session->on_written()) {
    machine_.on_updates_written(on(stream)->id(), now);
  }
}

void Connections::on_closed(net::ByteStream& stream, const std::string& error, net::Time now) {
  const fsm::ConnectionId id = on(stream)->id();
  const std::string reason = error.empty() ? "the neighbor closed the connection" : error;
  machine_.on_closed(id, machine_.is_connecting(id) ? "cannot connect: " + reason : reason, now);
  act(now);
}

void Connections::on_address_lost(net::ByteStream& stream, const std::string& reason, net::Time now) {
  machine_.on_address_lost(on(stream)->id(), reason, now);
  act(now);
}

void Connections::send_keepalive(const net::ByteStream& stream) {
  if (machine_.state_of(on(stream)->id()) == fsm::State::established) {
    on(stream)->send_keepalive();
  }
}

void Connections::on_time(net::Time now) {
  for (const std::shared_ptr<Connection>& connection : std::vector(connections_)) {
    if (machine_.state_of(connection->id()) == fsm::State::idle) {
      continue;
    }
    // RFC 4271 6.5 is about the neighbor's silence, not about our own backlog.
    if (connection->stream().has_unread_input()) {
      machine_.on_input_waiting(connection->id(), now);
    }
    if (connection->stream().check_delivery()) {
      machine_.on_delivered(connection->id(), now);
    }
    connection->on_time(now);
  }
  machine_.on_time(now);
  act(now);
}

net::Time Connections::next_deadline() const {
  net::Time deadline = machine_.next_deadline();
  for (const auto& connection : connections_) {
    deadline = std::min(deadline, connection->next_deadline());
  }
  return deadline;
}

void Connections::leave(net::Time now) {
  is_leaving_ = true;
  machine_.leave({{wire::error::administrative_shutdown, {}}, {}});
  act(now);
}

net::Duration Connections::hold_time() const {
  for (const auto& connection : connections_) {
    if (const auto own = connection->own_hold_time()) {
      return *own;
    }
  }
  const Session* session = handler_.session();
  return session != nullptr ? session->parameters().negotiated.hold_time : net::Duration();
}

void Connections::act(net::Time now) {
  while (machine_.has_actions()) {
    for (const fsm::Action& action : machine_.take_actions()) {
      std::visit([this, now](const auto& specific) { this->perform(specific, now); }, action);
    }
  }
  handler_.after_actions();
}

void Connections::perform(const fsm::action::Connect& connect, net::Time now) {
  tap_.note(connect.connection, "connecting");
  const auto attempt = sockets_.connect();
  if (const auto* obstacle = std::get_if<std::string>(&attempt)) {
    machine_.on_closed(connect.connection, *obstacle, now);
  } else {
    add(connect.connection, *std::get<net::ByteStream*>(attempt));
  }
}

void Connections::perform(const fsm::action::SendOpen& send, net::Time now) {
  with_id(send.connection).send_open(send.open, now);
}

void Connections::perform(const fsm::action::SendKeepalive& send, net::Time /*now*/) {
  with_id(send.connection).send_keepalive();
}

void Connections::perform(const fsm::action::Close& close, net::Time now) {
  if (close.is_new_reason) {
    handler_.on_attempt_failed(close.reason, now);
  }
  const auto found = std::ranges::find(connections_, close.connection, &Connection::id);
  if (found == connections_.end()) {
    tap_.note(close.connection, "closed: " + close.reason);
    return;  // no socket could be had for it
  }
  const std::shared_ptr<Connection> connection = std::move(*found);
  connections_.erase(found);
  const bool has_said_more = connection->send_last(close.notification);
  tap_.note(close.connection, "closed: " + close.reason);
  sockets_.close(connection->stream(), has_said_more || is_leaving_);
}

void Connections::perform(const fsm::action::SessionUp& up, net::Time now) {
  tap_.note(up.connection, "established");
  handler_.on_up(with_id(up.connection), up.negotiated, now);
}

void Connections::perform(const fsm::action::SessionDown& down, net::Time now) {
  handler_.on_down(down, now);
}

void Connections::add(fsm::ConnectionId id, net::ByteStream& stream) {
  connections_.push_back(version_of(neighbor_).make_connection({*this, id, stream, router_, neighbor_}));
}

void Connections::note_ends(fsm::ConnectionId id, std::string_view verb, const net::ByteStream& stream) const {
  if (tap_.is_traced()) {
    tap_.note(id, fmt::format("{}: local {}, remote {}", verb, stream.local().value_or(net::Endpoint()).to_string(),
                              stream.remote().value_or(net::Endpoint()).to_string()));
  }
}

Connection& Connections::with_id(fsm::ConnectionId id) const {
  return **std::ranges::find(connections_, id, &Connection::id);
}

const std::shared_ptr<Connection>& Connections::on(const net::ByteStream& stream) const {
  return *std::ranges::find(connections_, &stream, [](const auto& connection) { return &connection->stream(); });
}

}  // namespace peregrine::session
