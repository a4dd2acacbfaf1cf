// The protocol's side of one neighbor: it makes a session of each connection that is established, and keeps the routes
// of one that has ended gracefully. Like the state machine it has no I/O and no clock, so the simulation runs it as it
// is. `Neighbor` gives it sockets, a timer and the host.
#pragma once

#include "peregrine/session/admin_control.hpp"
#include "peregrine/session/rt_memberships.hpp"

namespace peregrine::session {

// What all peerings share.
struct PeeringContext {
  advertise::Pipeline& pipeline;
  rib::RouteQueue& queue;  // each session empties it before it returns
  config::Router router;
  config::Named<std::optional<policy::Condition>> suppressed;  // by VRF
  bool has_restarted = false;      // this process took over from one whose routes were still forwarding
  bool has_rt_constraint = false;  // with any neighbor
  Traces traces;
};

class Peering final : Connections::Handler {
 public:
  // It must not act on the peering from within a call.
  class Owner {
   public:
    virtual ~Owner() = default;
    virtual Link link_between(const net::Endpoint& local, const net::Endpoint& remote) = 0;
    // Its state or its next deadline may have changed.
    virtual void on_change() {}
    // The neighbor has sent an End-of-RIB, or its last stale routes have gone.
    virtual void on_restart_progress() {}
    virtual void on_attempt_failed(const std::string& /*reason*/) {}
    virtual void on_up() {}
    virtual void on_message(const wire::Message& /*message*/) {}
    virtual void on_parameters() {}
    // While the session is still there, if one could be made.
    virtual void on_down(const fsm::action::SessionDown& /*down*/) {}
  };

  // It is idle until admin().start_if_allowed().
  Peering(const PeeringContext& context, config::Neighbor config, AdminState& admin_state, Sockets& sockets,
          Owner& owner, uint32_t jitter_seed, net::Time now);

  // The session is reset only if it needs another OPEN or key.
  void configure(config::Neighbor config, net::Time now);
  // Brings the rules for its routes in line with the configuration, the link and a drain.
  void update_session();
  SessionParameters parameters_under(const config::Router& router, const config::Neighbor& config,
                                     const std::optional<policy::Condition>& suppressed,
                                     const fsm::Negotiated& negotiated, Link link) const;

  void on_time(net::Time now);
  net::Time next_deadline() const;
  // Ends the session, never gracefully, and drops any stale routes.
  void lose_path(const std::string& reason, std::optional<wire::ErrorCode> to_send, net::Time now);

  Connections& connections() { return connections_; }
  const Connections& connections() const { return connections_; }
  AdminControl& admin() { return admin_; }
  const AdminControl& admin() const { return admin_; }
  const StaleRoutes& stale_routes() const { return stale_routes_; }
  FaultLog& faults() override { return faults_; }
  const FaultLog& faults() const { return faults_; }
  const MessageTap& tap() const { return tap_; }
  // Null unless established.
  Session* session() const override { return session_.get(); }

  // Of the session, or else of the one whose routes are stale. Null without either.
  const SessionParameters* latest_parameters() const {
    return session_ ? &session_->parameters() : stale_routes_.parameters();
  }

  const config::Neighbor& config() const { return config_; }
  const std::string& name() const { return name_; }
  fsm::State state() const { return connections_.machine().state(); }
  // Unspecified while an unnumbered neighbor has not been heard from.
  const net::Address& address() const { return address_; }
  void set_address(const net::Address& address) { address_ = address; }
  // Of the session, as it is now. Its parameters follow with the next update_session().
  const Link& link() const { return link_; }
  void set_link(Link link) { link_ = std::move(link); }

  // When the session last came up or went down.
  net::Time last_change() const { return last_change_; }
  uint64_t sessions_established() const { return sessions_established_; }

  // The one that takes over must never have been started. Its owner is told nothing.
  void hand_over(advertise::Handover& handover, const Connections::PutStream& put_stream);
  void take_over(advertise::Takeover& takeover, const Connections::GetStream& get_stream);

 private:
  void before_open() override;
  void on_attempt_failed(const std::string& reason, net::Time now) override;
  void on_up(Connection& connection, const fsm::Negotiated& negotiated, net::Time now) override;
  void on_message(fsm::ConnectionId id, const wire::Message& message, net::Time now) override;
  void after_input() override;
  void on_down(const fsm::action::SessionDown& down, net::Time now) override;
  void after_actions() override;

  SessionParameters parameters_for(const fsm::Negotiated& negotiated, Link link) const;
  rib::InstanceId instance() const { return context_.pipeline.rib().vrfs().instance_of(config_.vrf); }
  void begin_session(Connection& connection, const fsm::Negotiated& negotiated);
  void enforce_limits(net::Time now);
  void watch_default_condition();
  void update_implied_membership();
  void update_session_soon(std::weak_ptr<void> token);

  const PeeringContext& context_;
  Owner& owner_;
  config::Neighbor config_;
  std::string name_;
  net::Address address_;
  FaultLog faults_;
  MessageTap tap_{context_.traces, *this};
  Connections connections_;
  StaleRoutes stale_routes_;
  AdminControl admin_;

  std::unique_ptr<Session> session_;
  std::shared_ptr<rib::ConditionMonitor::Watch> default_watch_;  // only with a session
  ImpliedMembership implied_membership_;
  Link link_;
  net::FamilySet end_of_rib_;  // as far as it has been acted on
  net::Time last_change_;
  uint64_t sessions_established_ = 0;
};

}  // namespace peregrine::session
