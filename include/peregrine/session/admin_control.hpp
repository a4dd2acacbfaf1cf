// Whether a neighbor may run: by its `enabled`, by the operator's commands, and after it has exceeded a prefix limit.
#pragma once

#include "peregrine/net/snapshot.hpp"
#include "peregrine/session/connections.hpp"
#include "peregrine/session/stale_routes.hpp"

namespace peregrine::session {

// What commands have changed about a neighbor. `Overrides` keeps it.
struct AdminState {
  std::optional<bool> enabled;  // only while the configuration says the opposite
  bool draining = false;
  bool is_enabled_permanent = false;
  bool is_drain_permanent = false;
  std::string disable_message;
  net::Asn last_asn = 0;  // so that an AS still selects a neighbor with `asn: external` once it is disabled

  bool has_overrides() const { return enabled || draining; }
};

class AdminControl {
 public:
  AdminControl(AdminState& state, const config::Neighbor& config, Connections& connections, StaleRoutes& stale_routes)
      : state_(state), config_(config), connections_(connections), stale_routes_(stale_routes) {}

  bool is_enabled() const { return is_enabled_under(config_); }
  bool is_enabled_under(const config::Neighbor& config) const { return state_.enabled.value_or(config.enabled); }
  bool is_draining() const { return state_.draining; }
  const AdminState& state() const { return state_; }
  void note_asn(net::Asn asn) { state_.last_asn = asn; }

  // Unless it is disabled, or held down by a limit that the configuration still has.
  void start_if_allowed(net::Time now);
  void stop(wire::ErrorCode cease, net::Time now);
  void leave_to_restart(net::Time now);

  // `message` is an RFC 9003 shutdown communication, or empty. The first two follow a change of the state.
  void on_enabled(net::Time now);
  void on_disabled(std::string_view message, net::Time now);
  void reset(std::string_view message, net::Time now);

  // RFC 4486 4. The neighbor stays down until a command, a higher limit or the limit's `restart-time`.
  void hold_down(const Overflow& overflow, net::Time now);
  const std::optional<Overflow>& overflow() const { return overflow_; }
  net::Time restart_at() const { return restart_at_; }
  void on_time(net::Time now);

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  void end_hold_down();

  AdminState& state_;
  const config::Neighbor& config_;
  Connections& connections_;
  StaleRoutes& stale_routes_;
  std::optional<Overflow> overflow_;
  net::Time restart_at_ = net::never;
};

}  // namespace peregrine::session
