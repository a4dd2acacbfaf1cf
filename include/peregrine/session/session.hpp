// An established session: the exchange of routes. Destroying it withdraws what the neighbor sent.
#pragma once

#include <memory>
#include <optional>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/rib/route_queue.hpp"
#include "peregrine/session/connection.hpp"
#include "peregrine/session/fault_log.hpp"
#include "peregrine/session/parameters.hpp"
#include "peregrine/session/prefix_limits.hpp"

namespace peregrine::advertise {
class Handover;
class Takeover;
}  // namespace peregrine::advertise

namespace peregrine::session {

class Session : advertise::UpdateSink {
 public:
  // `on_overflow` must not destroy the session, but have that done soon.
  Session(advertise::Pipeline& pipeline, rib::RouteQueue& queue, Connection& connection, FaultLog& faults,
          SessionParameters parameters, std::function<void()> on_overflow);

  // What was negotiated must be unchanged.
  void set_parameters(SessionParameters parameters);

  // Takes an UPDATE or a ROUTE-REFRESH, and returns the reason if it ends the session.
  std::optional<fsm::Failure> receive(const wire::Message& message);
  // The same for an UPDATE that the connection has decoded itself.
  void receive(std::span<const wire::Routes> update);

  // Must follow the last receive() of a turn, which may have left routes queued.
  void apply_received();

  // Asks the neighbor for its routes again. It must have offered route refresh.
  void request_routes();

  // Sends ours again.
  void resend_routes();

  // Receiving does so by itself. This is for when new rules may have accepted more.
  void check_accepted_limit();

  void clear_damping() { adj_rib_in_->clear_damping(); }

  // Drops what is still queued, both ways, so that a NOTIFICATION need not wait for UPDATEs. Returns how many
  // bytes that leaves unsent.
  size_t abandon();

  // The neighbor's routes, which then outlast the session. Nothing else may be called afterwards.
  std::unique_ptr<rib::AdjRibIn> release_routes() { return std::move(adj_rib_in_); }

  // Called as the backlog shrinks. True if UPDATEs have joined it since the last call.
  bool on_written();

  const std::optional<Overflow>& overflow() const { return overflow_; }
  const SessionParameters& parameters() const { return parameters_; }
  const rib::Source& source() const { return adj_rib_in_->source(); }
  bool has_end_of_rib(net::Family family) const { return end_of_rib_.contains(family); }
  net::FamilySet end_of_rib() const { return end_of_rib_; }
  uint64_t updates_received() const { return updates_received_; }
  uint64_t bytes_sent() const { return stream_.bytes_written(); }
  size_t backlog() const override { return stream_.backlog(); }

  // Null for a family that was not negotiated.
  const advertise::Membership* membership(net::Family family) const { return memberships_[family].get(); }

  // Zero for such a family.
  size_t advertised_count(net::Family family) const {
    return memberships_[family] ? memberships_[family]->adj_rib_out().advertised_count() : 0;
  }

  void hand_over(advertise::Handover& handover);
  void take_over(advertise::Takeover& takeover);

 private:
  void send(net::PatchedSlice messages) override;
  void report_oversize(size_t prefixes) override;
  void report_limit(net::Family family) override;
  void check_limit(Direction direction, net::Family family, size_t count);
  void report_policy_error() const;
  void report_missing_next_hop(const advertise::ExportProfile& profile) const;
  void apply_limits(net::Family family);
  std::optional<fsm::Failure> receive_update(const wire::Message& message);
  std::optional<fsm::Failure> receive_refresh(const wire::Message& message);

  rib::Rib& rib_;
  rib::RouteQueue& queue_;
  Connection& connection_;
  net::ByteStream& stream_;
  FaultLog& faults_;
  SessionParameters parameters_;
  wire::UpdateDecoder decoder_;
  std::unique_ptr<rib::AdjRibIn> adj_rib_in_;
  net::PerFamily<std::unique_ptr<advertise::Membership>> memberships_;
  net::FamilySet end_of_rib_;
  uint64_t updates_received_ = 0;
  bool has_sent_updates_ = false;
  PrefixLimits limits_;
  std::optional<Overflow> overflow_;
  std::function<void()> on_overflow_;
  net::RateLimit oversize_log_limit_;
};

}  // namespace peregrine::session
