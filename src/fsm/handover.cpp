// The state machine into a snapshot and out of it. What was negotiated is worked out again from the two OPENs.
#include "peregrine/fsm/machine.hpp"

namespace peregrine::fsm {
namespace {

wire::Open open_in(net::Bytes message, const net::SnapshotReader& in) {
  in.require(message.size() > wire::header_size);
  auto decoded = wire::Open::decode(message.subspan(wire::header_size));
  if (const auto* objection = std::get_if<wire::Notification>(&decoded)) {
    throw net::BadSnapshot("this release refuses an OPEN in it: " + objection->describe());
  }
  return std::get<wire::Open>(std::move(decoded));
}

auto timers_of(auto& connection) {
  return std::tie(connection.established_at, connection.hold_deadline, connection.keepalive_deadline,
                  connection.send_hold_deadline);
}

}  // namespace

void Negotiated::hand_over(net::SnapshotWriter& out) const {
  out(sent_open, received_open);
}

Negotiated Negotiated::take_over(net::SnapshotReader& in) {
  const auto [sent, received] = in.read<std::pair<net::Buffer, net::Buffer>>();
  const wire::Open theirs = open_in(received, in);
  auto outcome = negotiate(open_in(sent, in), theirs, theirs.asn, false);
  if (const auto* failure = std::get_if<Failure>(&outcome)) {
    throw net::BadSnapshot("this release refuses a session in it: " + failure->detail);
  }
  auto& negotiated = std::get<Negotiated>(outcome);
  negotiated.sent_open = sent;
  negotiated.received_open = received;
  return std::move(negotiated);
}

void Machine::hand_over(net::SnapshotWriter& out) const {
  out(connections_made_, stopped_, restarting_, forwarding_preserved_, helping_, withholds_capabilities_,
      connect_retry_deadline_, idle_hold_deadline_, last_idle_hold_, last_error_, connect_error_, connections_.size());
  for (const Connection& connection : connections_) {
    out(connection.id, connection.outgoing, connection.outgoing_wins, connection.state, timers_of(connection));
    if (connection.state == State::open_sent) {
      out(connection.sent_open.encode());
    } else if (connection.state > State::open_sent) {
      connection.negotiated.hand_over(out);
    }
  }
}

void Machine::take_over(net::SnapshotReader& in) {
  in(connections_made_, stopped_, restarting_, forwarding_preserved_, helping_, withholds_capabilities_,
     connect_retry_deadline_, idle_hold_deadline_, last_idle_hold_, last_error_, connect_error_);
  for (auto left = in.read<size_t>(); left > 0; --left) {
    Connection& connection = connections_.emplace_back();
    in(connection.id, connection.outgoing, connection.outgoing_wins, connection.state, timers_of(connection));
    in.require(connection.state >= State::connect && connection.state <= State::established);
    if (connection.state == State::open_sent) {
      connection.sent_open = open_in(in.view(), in);
    } else if (connection.state > State::open_sent) {
      connection.negotiated = Negotiated::take_over(in);
      connection.sent_open = open_in(connection.negotiated.sent_open, in);
    }
  }
}

}  // namespace peregrine::fsm
