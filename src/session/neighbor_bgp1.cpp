// A neighbor with `version: 1`. A BGP-1 machine speaks on each connection, and runs its timers. The BGP-4 machine only
// connects, settles collisions and holds the neighbor idle after errors, of which RFC 1105 says nothing.

#include "peregrine/bgp1/translation.hpp"
#include "peregrine/session/neighbor.hpp"
#include "peregrine/wire/message.hpp"

namespace peregrine::session {

void Neighbor::open_bgp1(fsm::ConnectionId id) {
  const SessionParameters ours{.router = context_.router, .neighbor = config_};
  bgp1::Machine& old = bgp1_machines_.try_emplace(id, ours.bgp1_settings()).first->second;
  // It has no identifiers, so both ends go by the addresses.
  const auto local = transport::local_endpoint(streams_.at(id)->socket());
  machine_.settle_collisions_for(local && local->address > address_);
  old.start();
  old.on_connected(net::Clock::now());
  follow_bgp1(id);
}

size_t Neighbor::on_bgp1_input(fsm::ConnectionId id, net::Bytes input) {
  const size_t used = bgp1_machines_.at(id).on_input(input, net::Clock::now());
  follow_bgp1(id);
  act();
  return used;
}

void Neighbor::on_bgp1_time(net::Time now) {
  for (auto entry = bgp1_machines_.begin(); entry != bgp1_machines_.end();) {
    const fsm::ConnectionId id = entry->first;
    if (streams_.at(id)->has_unread_input()) {
      entry->second.on_input_waiting(now);
    }
    entry->second.on_time(now);
    follow_bgp1(id);
    entry = bgp1_machines_.upper_bound(id);
  }
}

// It tells the other machine of each step as a BGP-4 speaker without timers would.
void Neighbor::follow_bgp1(fsm::ConnectionId id) {
  // Errors in UPDATEs are answered, and a neighbor that sends them without reading must not make us hold the answers.
  constexpr size_t most_backlog = size_t{32} * 1024 * 1024;
  const net::Time now = net::Clock::now();
  bgp1::Machine& old = bgp1_machines_.at(id);
  const bgp1::Outcome outcome = old.take_outcome();
  const net::Asn asn = old.peer_asn();
  const bool was_established = old.was_established();
  if (asn != 0 && machine_.state_of(id) == fsm::State::open_sent) {
    const net::Buffer open = wire::Open{asn, 0, address_.v4_bits(), {.four_octet_as = asn}}.encode();
    machine_.on_message(id, {wire::MessageType::open, open}, now);
  }
  // A connection that has just lost a collision is not confirmed.
  transport::Stream& stream = *streams_.at(id);
  if (outcome.ending) {
    bgp1_final_output_[id] = net::copy_of(outcome.output.view());
  } else if (machine_.state_of(id) >= fsm::State::open_sent && stream.backlog() < most_backlog) {
    stream.send(net::Slice::of(net::copy_of(outcome.output.view())));
  }
  if (was_established && machine_.state_of(id) == fsm::State::open_confirm) {
    const net::Buffer keepalive = wire::encode_keepalive();
    machine_.on_message(id, {wire::MessageType::keepalive, keepalive}, now);
    act();
  }
  for (const bgp1::UpdateError error : outcome.update_errors) {
    faults_.count(bgp1::cause_of(error));
  }
  for (const std::string& complaint : outcome.complaints) {
    log_rate_limited(complaint);
  }
  if (session_ && machine_.state_of(id) == fsm::State::established) {
    std::ranges::for_each(outcome.updates, [this](const bgp1::Update& update) { session_->receive(update); });
  }
  if (outcome.ending) {
    outcome.is_error ? machine_.on_foreign_error(id, *outcome.ending, now)
                     : machine_.on_closed(id, *outcome.ending, now);
  }
}

net::Time Neighbor::next_bgp1_deadline() const {
  net::Time deadline = net::never;
  for (const auto& [id, old] : bgp1_machines_) {
    deadline = std::min(deadline, old.next_deadline());
  }
  return deadline;
}

}  // namespace peregrine::session
