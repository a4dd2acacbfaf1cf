// One configured neighbor: feeds its state machine from sockets and a timer, and does what the machine says.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "peregrine/bfd/service.hpp"
#include "peregrine/bgp1/machine.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/fsm/machine.hpp"
#include "peregrine/session/observer.hpp"
#include "peregrine/session/session.hpp"
#include "peregrine/session/stale_routes.hpp"
#include "peregrine/transport/closer.hpp"

namespace peregrine::session {

// What all neighbors share.
struct SpeakerContext {
  transport::Loop& loop;
  transport::Closer& closer;
  Routing& routing;
  bfd::Service& bfd;
  const net::Interfaces& interfaces;
  std::function<void()> catch_up_with_host;
  std::function<void(const Neighbor&)> on_change;    // of its state; it must not act at once
  std::function<void(const Neighbor&)> on_new_link;  // asks for update_session()
  config::Router router;
  std::optional<policy::Condition> suppressed;
  bool has_restarted = false;  // this process took over from one whose routes were still forwarding
  std::vector<Observer*> observers;
};

// What the operator has said by command. It outlasts any configuration.
struct AdminState {
  std::optional<bool> enabled;
  bool draining = false;
};

struct StateChange {
  net::WallTime time;
  fsm::State state;
  std::string reason;
};

// What a reload would do to a session.
struct ReloadImpact {
  enum class Fate : uint8_t { stays, resets, ends };

  Fate fate = Fate::stays;
  std::string why;
  bool keeps_stale_routes = true;
};

class Neighbor : transport::Stream::Handler {
 public:
  Neighbor(const SpeakerContext& context, config::Neighbor config, AdminState& admin_state);

  // The session is reset only if it needs another OPEN or key.
  void configure(config::Neighbor config);
  void update_session();

  // What configure() would do with another configuration, and the parameters that would then replace `parameters`.
  ReloadImpact predict(const config::Router& router, const config::Neighbor& config) const;
  SessionParameters predict(const SessionParameters& parameters, const config::Config& whole,
                            const config::Neighbor& config) const;

  // For good, before it is destroyed.
  void stop(wire::ErrorCode cease);
  void leave_to_restart();

  void accept(transport::Descriptor socket);
  void on_discovered(const net::Address& address);

  // `message` is an RFC 9003 shutdown communication, or empty.
  void enable();
  void disable(std::string_view message);
  void reset(std::string_view message);

  const config::Neighbor& config() const { return config_; }
  const std::string& name() const { return name_; }

  // Unspecified while an unnumbered neighbor has not been heard from.
  const net::Address& address() const { return address_; }
  // As its OPEN says, or else as it is configured.
  net::Asn asn() const;
  fsm::State state() const { return machine_.state(); }
  bool is_enabled() const { return admin_state_.enabled.value_or(config_.enabled); }
  bool is_draining() const { return admin_state_.draining; }
  const FaultLog& faults() const { return faults_; }
  const std::vector<StateChange>& recent_changes() const { return recent_changes_; }
  const StaleRoutes& stale_routes() const { return stale_routes_; }
  const bfd::Service::Monitor* bfd() const { return bfd_.get(); }

  // RFC 4724 4.1: how long, after our restart, selection must wait for its routes.
  net::Time awaited_until() const;
  // Whether nothing would be lost if it were forgotten.
  bool is_unused() const { return state() == fsm::State::active && stale_routes_.empty() && !is_expected_back(); }

  // Null unless established.
  Session* session() const { return session_.get(); }

  // When the session last came up or went down.
  net::Time last_change() const { return last_change_; }
  uint64_t sessions_established() const { return sessions_established_; }
  // Of the session.
  net::Duration hold_time() const;

  // Both are empty if there is nothing to say.
  std::string last_error() const;
  std::string why_down() const;

 private:
  void on_connected(transport::Stream& stream) override;
  size_t on_input(transport::Stream& stream, net::Bytes input) override;
  size_t input_weight() const override { return config_.import_policy.weight(); }
  void on_written(transport::Stream& stream) override;
  void on_closed(transport::Stream& stream, int error) override;
  void on_timer();
  void on_message(fsm::ConnectionId id, const wire::Message& message, net::Time now);

  std::string_view why_new_connection(const config::Neighbor& config, const fsm::Settings& settings) const;
  void start_if_allowed();
  void stop_at_overflow();
  SessionParameters parameters_for(const fsm::Negotiated& negotiated, Link link) const;
  SessionParameters parameters_under(const config::Router& router, const config::Neighbor& config,
                                     const std::optional<policy::Condition>& suppressed,
                                     const fsm::Negotiated& negotiated, Link link) const;
  void note_end_of_rib();
  void note_state();
  void record_change(std::string reason);
  bool keeps_stale_routes(const config::Neighbor& config, const fsm::Settings& settings) const;
  void log_rate_limited(const std::string& text);

  void act();
  void perform(const fsm::action::Connect& connect);
  void perform(const fsm::action::SendOpen& send);
  void perform(const fsm::action::SendKeepalive& send);
  void perform(const fsm::action::Close& close);
  void perform(const fsm::action::SessionUp& up);
  void perform(const fsm::action::SessionDown& down);

  void add_stream(fsm::ConnectionId id, transport::Descriptor socket, transport::Stream::Start start);

  fsm::ConnectionId id_of(const transport::Stream& stream) const;
  std::string what_it_waits_for() const;

  void watch_host(const std::optional<net::Address>& local);
  bool close_stranded_connections();
  void review_host_by(net::Time deadline);
  void review_host();
  uint32_t scope() const;
  std::string why_path_is_lost(const SessionParameters& parameters) const;
  void follow_link();
  void lose_path(const std::string& reason, std::optional<wire::ErrorCode> to_send);
  std::optional<bfd::Path> bfd_path(const config::Bfd& wanted) const;
  void update_bfd();
  bool awaits_bfd() const;
  bool is_expected_back() const;

  // With `version: 1`.
  void open_bgp1(fsm::ConnectionId id);
  size_t on_bgp1_input(fsm::ConnectionId id, net::Bytes input);
  void on_bgp1_time(net::Time now);
  void follow_bgp1(fsm::ConnectionId id);
  net::Time next_bgp1_deadline() const;

  const SpeakerContext& context_;
  config::Neighbor config_;
  std::string name_;
  net::Address address_;
  AdminState& admin_state_;
  fsm::Machine machine_;
  transport::Timer timer_;
  FaultLog faults_;
  std::vector<StateChange> recent_changes_;
  std::map<fsm::ConnectionId, std::unique_ptr<transport::Stream>> streams_;
  std::map<fsm::ConnectionId, bgp1::Machine> bgp1_machines_;
  std::map<fsm::ConnectionId, net::Buffer> bgp1_final_output_;  // held until the session has dropped its backlog
  std::unique_ptr<Session> session_;
  net::FamilySet end_of_rib_;
  StaleRoutes stale_routes_;
  Link link_;  // of the session, as it is now; the session's parameters follow it
  std::optional<net::Interfaces::Watch> watch_;
  net::Time review_host_at_ = net::never;
  std::optional<net::Address> last_local_address_;  // our address on the last connection
  std::unique_ptr<bfd::Service::Monitor> bfd_;
  net::Time expected_until_;        // after its connection was refused for want of BFD
  bool uses_multihop_bfd_ = false;  // as the neighbor was heard to
  bool is_held_back_ = false;       // a connection was not made, for want of BFD
  fsm::State noted_state_ = fsm::State::idle;
  std::optional<Overflow> overflow_;  // keeps it down
  net::Time restart_at_ = net::never;
  bool is_leaving_ = false;
  net::Time last_change_ = net::Clock::now();
  uint64_t sessions_established_ = 0;
  net::RateLimit log_limit_;
};

}  // namespace peregrine::session
