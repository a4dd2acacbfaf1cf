// Neighbors into a snapshot and out of it, from the speaker down to a session. Each pair of functions has its values in
// the same order.
#include "peregrine/advertise/handover.hpp"

#include <fmt/core.h>

#include "peregrine/session/speaker.hpp"

namespace peregrine::session {
namespace {

auto fields_of_link(auto& link) {
  return std::tie(link.local_address, link.interface, link.interface_name, link.is_direct, link.ipv4, link.ipv6,
                  link.link_local, link.is_ipv4_unnumbered, link.shared_subnets, link.local_port, link.remote_port,
                  link.vrf);
}

auto fields_of_name(auto& name) {
  return std::tie(name.address, name.interface, name.vrf);
}

void put_overflow(net::SnapshotWriter& out, const std::optional<Overflow>& overflow) {
  out(overflow.has_value());
  if (overflow) {
    out(overflow->direction, overflow->family, overflow->limit);
  }
}

std::optional<Overflow> get_overflow(net::SnapshotReader& in) {
  if (!in.read<bool>()) {
    return std::nullopt;
  }
  Overflow overflow{};
  in(overflow.direction, overflow.family, overflow.limit);
  in.require(overflow.direction <= Direction::accepted);
  return overflow;
}

}  // namespace

void Speaker::hand_over_setting(net::SnapshotWriter& out) const {
  out.begin("speaker");
  out(context_.has_restarted, was_awaiting_neighbors_);
  deferral_.hand_over(out);
  bfd_.hand_over(out);
}

void Speaker::take_over_setting(net::SnapshotReader& in) {
  in.begin("speaker");
  in(context_.has_restarted, was_awaiting_neighbors_);
  deferral_.take_over(in);
  bfd_.take_over(in);
}

void Deferral::hand_over(net::SnapshotWriter& out) const {
  out(is_on_, is_graceful_, started_, limit_, memberships_limit_, has_record_, were_up_.size());
  for (const config::NeighborName& name : were_up_) {
    out(fields_of_name(name));
  }
}

void Deferral::take_over(net::SnapshotReader& in) {
  in(is_on_, is_graceful_, started_, limit_, memberships_limit_, has_record_);
  for (auto left = in.read<size_t>(); left > 0; --left) {
    config::NeighborName name;
    in(fields_of_name(name));
    were_up_.insert(name);
  }
  if (is_on_ && is_graceful_) {
    limit_timer_.expire_by(limit_);
  }
}

void Speaker::hand_over(advertise::Handover& handover) {
  handover.out().begin("neighbors");
  handover.out()(neighbors_.size());
  for (auto& [name, neighbor] : neighbors_) {
    handover.out()(fields_of_name(name));
    neighbor.hand_over(handover);
  }
}

void Speaker::take_over(advertise::Takeover& takeover) {
  takeover.in().begin("neighbors");
  for (auto left = takeover.in().read<size_t>(); left > 0; --left) {
    config::NeighborName name;
    takeover.in()(fields_of_name(name));
    Neighbor* neighbor = neighbors_.contains(name) ? find(name) : put_in_range(name, true);
    if (neighbor == nullptr) {
      throw std::runtime_error(fmt::format("this release finds no neighbor {} in the configuration", name.to_string()));
    }
    neighbor->take_over(takeover);
    note_change(neighbor->config());
  }
}

void Speaker::keep_alive() {
  for (auto& [name, neighbor] : neighbors_) {
    neighbor.keep_alive();
  }
}

void Speaker::hand_over_last_word(net::SnapshotWriter& out) {
  out.begin("last word");
  for (const auto& [name, neighbor] : neighbors_) {
    neighbor.sockets().hand_over_progress(out);
  }
}

void Speaker::take_over_last_word(net::SnapshotReader& in) {
  in.begin("last word");
  for (auto& [name, neighbor] : neighbors_) {
    neighbor.take_over_progress(in);
  }
  bfd_.take_over_sessions(in);
}

void Speaker::go_on() {
  bfd_.resume();
  for (auto& [name, neighbor] : neighbors_) {
    if (neighbor.peering().connections().machine().is_stopped()) {
      neighbor.peering().admin().start_if_allowed(net::Clock::now());
    }
  }
}

void Neighbor::hand_over(advertise::Handover& handover) {
  net::SnapshotWriter& out = handover.out();
  peering_.hand_over(handover, [&](const net::ByteStream& stream) { sockets_.hand_over(stream, out); });
  bfd_.hand_over(out);
  diagnosis_.hand_over(out);
}

void Neighbor::take_over(advertise::Takeover& takeover) {
  net::SnapshotReader& in = takeover.in();
  peering_.take_over(takeover, [&]() -> net::ByteStream& { return sockets_.take_over(in); });
  bfd_.take_over(in);
  diagnosis_.take_over(in);
  is_stopped_ = peering_.connections().machine().is_stopped();
  if (const SessionParameters* parameters = peering_.latest_parameters()) {
    link_monitor_.watch(parameters->link.local_address);
  }
  bfd_.update();
  review_host_by(net::Clock::now());  // the host may have changed meanwhile
}

void Neighbor::keep_alive() {
  peering_.connections().keep_alive(net::Clock::now());
  sockets_.flush();
}

void NeighborBfd::hand_over(net::SnapshotWriter& out) const {
  out(last_local_address_, expected_until_, uses_multihop_);
}

void NeighborBfd::take_over(net::SnapshotReader& in) {
  in(last_local_address_, expected_until_, uses_multihop_);
}

void Diagnosis::hand_over(net::SnapshotWriter& out) const {
  out(was_configured_anew_, recent_changes_.size());
  for (const StateChange& change : recent_changes_) {
    out(change.time, change.state, change.reason);
  }
}

void Diagnosis::take_over(net::SnapshotReader& in) {
  in(was_configured_anew_);
  for (auto left = in.read<size_t>(); left > 0; --left) {
    StateChange& change = recent_changes_.emplace_back();
    in(change.time, change.state, change.reason);
    in.require(change.state <= fsm::State::established);
  }
  noted_state_ = peering_.state();
}

void NeighborSockets::hand_over(const net::ByteStream& stream, net::SnapshotWriter& out) {
  (*std::ranges::find(streams_, &stream, [](const auto& each) { return each.get(); }))->hand_over(out);
}

net::ByteStream& NeighborSockets::take_over(net::SnapshotReader& in) {
  has_heard_neighbor_ = true;
  return *streams_.emplace_back(transport::Stream::take_over(in, context_.loop, transport::Lane::input, *this));
}

void NeighborSockets::flush() {
  for (const auto& stream : streams_) {
    stream->flush_while_held();
  }
}

void NeighborSockets::hand_over_progress(net::SnapshotWriter& out) const {
  for (const auto& stream : streams_) {
    stream->hand_over_progress(out);
  }
}

void NeighborSockets::take_over_progress(net::SnapshotReader& in) {
  for (const auto& stream : streams_) {
    stream->take_over_progress(in);
  }
}

void Peering::hand_over(advertise::Handover& handover, const Connections::PutStream& put_stream) {
  net::SnapshotWriter& out = handover.out();
  out(address_, fields_of_link(link_), end_of_rib_, last_change_, sessions_established_);
  admin_.hand_over(out);
  stale_routes_.hand_over(handover);
  connections_.hand_over(out, put_stream);
  if (session_) {
    session_->hand_over(handover);
  }
}

void Peering::take_over(advertise::Takeover& takeover, const Connections::GetStream& get_stream) {
  net::SnapshotReader& in = takeover.in();
  in(address_, fields_of_link(link_), end_of_rib_, last_change_, sessions_established_);
  admin_.take_over(in);
  stale_routes_.take_over(takeover, std::bind_front(&Peering::parameters_for, this));
  if (Connection* established = connections_.take_over(in, get_stream)) {
    const fsm::Negotiated& negotiated = connections_.machine().negotiated_on(established->id());
    admin_.note_asn(negotiated.peer.asn);
    begin_session(*established, negotiated);
    session_->take_over(takeover);
  }
  update_implied_membership();
}

void AdminControl::hand_over(net::SnapshotWriter& out) const {
  put_overflow(out, overflow_);
  out(restart_at_);
}

void AdminControl::take_over(net::SnapshotReader& in) {
  overflow_ = get_overflow(in);
  in(restart_at_);
}

void StaleRoutes::hand_over(advertise::Handover& handover) const {
  net::SnapshotWriter& out = handover.out();
  out(is_back_, sessions_.size());
  for (const Ended& ended : sessions_) {
    ended.parameters.negotiated.hand_over(out);
    out(fields_of_link(ended.parameters.link));
    for (const net::Family family : ended.parameters.negotiated.families.members()) {
      const Stale& stale = ended.families[family];
      out(family, stale.phase, stale.deadline, stale.has_seen_return, stale.long_lived_time, long_lived_until_[family]);
    }
    handover.add(*ended.routes);
  }
}

void StaleRoutes::take_over(advertise::Takeover& takeover, const MakeParameters& parameters_for) {
  net::SnapshotReader& in = takeover.in();
  in(is_back_);
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const auto negotiated = fsm::Negotiated::take_over(in);
    Link link;
    in(fields_of_link(link));
    Ended ended{nullptr, parameters_for(negotiated, std::move(link)), {}};
    for (size_t count = negotiated.families.members().size(); count > 0; --count) {
      const auto family = in.read<net::Family>();
      Stale& stale = ended.families[family];
      in(stale.phase, stale.deadline, stale.has_seen_return, stale.long_lived_time, long_lived_until_[family]);
    }
    ended.routes =
        std::make_unique<rib::AdjRibIn>(pipeline_.rib(), ended.parameters.source_identity(), rules_of(ended));
    ended.routes->mark_stale();
    takeover.add(*ended.routes);
    sessions_.push_back(std::move(ended));
  }
}

void Connections::hand_over(net::SnapshotWriter& out, const PutStream& put_stream) const {
  machine_.hand_over(out);
  out(connections_.size());
  for (const auto& connection : connections_) {
    out(connection->id());
    put_stream(connection->stream());
    connection->hand_over(out);
  }
}

Connection* Connections::take_over(net::SnapshotReader& in, const GetStream& get_stream) {
  machine_.take_over(in);
  Connection* established = nullptr;
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const auto id = in.read<fsm::ConnectionId>();
    in.require(machine_.state_of(id) != fsm::State::idle);
    add(id, get_stream());
    connections_.back()->take_over(in);
    established = machine_.state_of(id) == fsm::State::established ? connections_.back().get() : established;
  }
  return established;
}

void Connections::keep_alive(net::Time now) {
  for (const auto& connection : connections_) {
    connection->keep_alive(now);
  }
  machine_.keep_alive(now);
  if (machine_.has_actions()) {
    act(now);
  }
}

void Session::hand_over(advertise::Handover& handover) {
  handover.out()(end_of_rib_, updates_received_, parameters_.negotiated.families);
  put_overflow(handover.out(), overflow_);
  handover.add(*adj_rib_in_);
  for (const net::Family family : parameters_.negotiated.families.members()) {
    handover.add(*memberships_[family]);
  }
}

// The families are in the snapshot's order, which another release's need not be.
void Session::take_over(advertise::Takeover& takeover) {
  std::vector<net::Family> families;
  takeover.in()(end_of_rib_, updates_received_, families);
  takeover.in().require(net::FamilySet(families) == parameters_.negotiated.families);
  overflow_ = get_overflow(takeover.in());
  takeover.add(*adj_rib_in_);
  for (const net::Family family : families) {
    takeover.add(*memberships_[family]);
  }
}

}  // namespace peregrine::session
