// One configured neighbor of the running daemon: a `Peering`, with the sockets, the timer and the host that it lacks.
#pragma once

#include "peregrine/session/diagnosis.hpp"
#include "peregrine/session/neighbor_sockets.hpp"

namespace peregrine::session {

class Neighbor final : Peering::Owner {
 public:
  Neighbor(const SpeakerContext& context, config::Neighbor config, AdminState& admin_state);

  void configure(config::Neighbor config);
  void accept(transport::Descriptor socket) { sockets_.accept(std::move(socket)); }
  // Of an unnumbered neighbor, by its router advertisement.
  void on_discovered(const net::Address& address);
  void on_vrf_change();
  // Whether nothing would be lost if it were forgotten.
  bool is_unused() const;

  Peering& peering() { return peering_; }
  const Peering& peering() const { return peering_; }
  const Diagnosis& diagnosis() const { return diagnosis_; }
  const NeighborSockets& sockets() const { return sockets_; }
  const bfd::Service::Monitor* bfd() const { return bfd_.monitor(); }

  // What most readers want of the peering.
  const config::Neighbor& config() const { return peering_.config(); }
  const std::string& name() const { return peering_.name(); }
  const net::Address& address() const { return peering_.address(); }
  fsm::State state() const { return peering_.state(); }
  Session* session() const { return peering_.session(); }
  // As its OPEN says, or else as it is configured.
  net::Asn asn() const { return session() != nullptr ? session()->source().asn : config().asn; }

  void hand_over(advertise::Handover& handover);
  void take_over(advertise::Takeover& takeover);
  void take_over_progress(net::SnapshotReader& in) { sockets_.take_over_progress(in); }
  void keep_alive();

 private:
  Link link_between(const net::Endpoint& local, const net::Endpoint& remote) override;
  void on_change() override;
  void on_restart_progress() override { context_.on_change(config()); }
  void on_attempt_failed(const std::string& reason) override { diagnosis_.record(reason); }
  void on_up() override;
  void on_message(const wire::Message& message) override;
  void on_parameters() override;
  void on_down(const fsm::action::SessionDown& down) override;

  void on_timer();
  void review_host_by(net::Time deadline);
  void review_host();
  void connect_now();

  const SpeakerContext& context_;
  transport::Timer timer_;
  net::Time review_host_at_ = net::never;
  bool is_stopped_ = true;
  NeighborSockets sockets_;  // they outlast the peering's session
  Peering peering_;
  LinkMonitor link_monitor_;
  NeighborBfd bfd_;
  Diagnosis diagnosis_;
};

}  // namespace peregrine::session
