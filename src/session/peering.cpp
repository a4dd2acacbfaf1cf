#include "peregrine/session/peering.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/session/machine_settings.hpp"
#include "peregrine/session/reload_impact.hpp"

namespace peregrine::session {

Peering::Peering(const PeeringContext& context, config::Neighbor config, AdminState& admin_state, Sockets& sockets,
                 Owner& owner, uint32_t jitter_seed, net::Time now)
    : context_(context),
      owner_(owner),
      config_(std::move(config)),
      name_(config_.title()),
      address_(config_.address),
      faults_(name_),
      connections_(context.router, config_, sockets, *this, tap_, jitter_seed),
      stale_routes_(context.pipeline,
                    [this] {
                      connections_.machine().set_helping(false);
                      update_implied_membership();
                      owner_.on_restart_progress();
                    }),
      admin_(admin_state, config_, connections_, stale_routes_),
      last_change_(now) {}

void Peering::configure(config::Neighbor config, net::Time now) {
  fsm::Machine& machine = connections_.machine();
  const fsm::Settings settings = machine_settings(context_.router, config);
  const bool resets = !why_new_connection(*this, config, settings).empty();
  const bool keeps_stale = keeps_stale_routes(*this, config, settings);
  config_ = std::move(config);
  name_ = config_.title();
  faults_.rename(name_);
  if (!admin_.is_enabled()) {
    admin_.stop(wire::error::administrative_shutdown, now);
  } else if (resets) {
    machine.reset({{wire::error::other_configuration_change, {}}, {}}, now);
  }
  machine.configure(settings, now);
  connections_.act(now);
  if (!keeps_stale) {
    stale_routes_.clear("its configuration has changed");
  }
  if (machine.is_stopped()) {
    admin_.start_if_allowed(now);
  }
  update_session();
}

void Peering::watch_default_condition() {
  default_watch_.reset();
  if (const auto& condition = config_.default_condition) {
    default_watch_ = std::make_shared<rib::ConditionMonitor::Watch>(
        context_.pipeline.conditions(instance()), *condition, [this] { update_session_soon(default_watch_); });
  }
}

// Not if the token has gone by then, as it has if this peering has.
void Peering::update_session_soon(std::weak_ptr<void> token) {
  context_.pipeline.submit({[this, token = std::move(token)] {
    if (!token.expired()) {
      update_session();
    }
  }});
}

void Peering::update_session() {
  if (session_) {
    watch_default_condition();
    session_->set_parameters(parameters_for(session_->parameters().negotiated, link_));
    owner_.on_parameters();
  }
  stale_routes_.update_parameters(
      [this](const SessionParameters& parameters) { return parameters_for(parameters.negotiated, parameters.link); });
  update_implied_membership();
}

void Peering::update_implied_membership() {
  implied_membership_.update(context_.pipeline.rib(), context_.has_rt_constraint ? latest_parameters() : nullptr);
}

SessionParameters Peering::parameters_for(const fsm::Negotiated& negotiated, Link link) const {
  const auto suppressed = context_.suppressed.find(config_.vrf);
  return parameters_under(context_.router, config_,
                          suppressed != context_.suppressed.end() ? suppressed->second : std::nullopt, negotiated,
                          std::move(link));
}

SessionParameters Peering::parameters_under(const config::Router& router, const config::Neighbor& config,
                                            const std::optional<policy::Condition>& suppressed,
                                            const fsm::Negotiated& negotiated, Link link) const {
  SessionParameters parameters{.router = config.seen_router(router),
                               .neighbor = config,
                               .negotiated = negotiated,
                               .link = std::move(link),
                               .draining = admin_.is_draining(),
                               .suppressed = suppressed,
                               .peer_id = stale_routes_.peer_id(),
                               .name = name_,
                               .instance = instance(),
                               .is_any_external = config.asn == config::any_external_as};
  parameters.neighbor.address = address_;
  parameters.neighbor.asn = negotiated.peer.asn;
  parameters.default_condition_holds =
      !config.default_condition || rib::holds(*config.default_condition, context_.pipeline.rib(), instance());
  parameters.bind_policies();
  return parameters;
}

void Peering::on_time(net::Time now) {
  stale_routes_.on_time(now);
  enforce_limits(now);
  admin_.on_time(now);
  connections_.on_time(now);
}

net::Time Peering::next_deadline() const {
  if (session_ && session_->overflow()) {
    return {};
  }
  return std::min({connections_.next_deadline(), admin_.restart_at(), stale_routes_.next_deadline()});
}

void Peering::lose_path(const std::string& reason, std::optional<wire::ErrorCode> to_send, net::Time now) {
  connections_.machine().on_path_lost(reason, to_send, now);
  connections_.act(now);
  stale_routes_.clear(reason);
}

void Peering::before_open() {
  connections_.machine().set_restart_state(context_.has_restarted && context_.pipeline.is_deferring(),
                                           context_.has_restarted);
}

void Peering::on_attempt_failed(const std::string& reason, net::Time now) {
  faults_.log(reason, now);
  owner_.on_attempt_failed(reason);
}

void Peering::on_up(Connection& connection, const fsm::Negotiated& negotiated, net::Time now) {
  const auto local = connection.stream().local();
  const auto remote = connection.stream().remote();
  if (!local || !remote || context_.pipeline.rib().sources().is_full()) {
    const char* why = local && remote ? "too many sources of routes" : "the connection has gone";
    connections_.machine().on_error(connection.id(), {{wire::error::out_of_resources, {}}, why}, now);
    return;
  }
  address_ = remote->address;
  admin_.note_asn(negotiated.peer.asn);
  link_ = owner_.link_between(*local, *remote);
  stale_routes_.on_established(negotiated, now);
  begin_session(connection, negotiated);
  update_implied_membership();
  last_change_ = now;
  ++sessions_established_;
  end_of_rib_ = {};
  spdlog::info("neighbor {}: established with AS {}, hold time {}s", name_, negotiated.peer.asn,
               connections_.hold_time() / std::chrono::seconds(1));
  owner_.on_up();
}

void Peering::begin_session(Connection& connection, const fsm::Negotiated& negotiated) {
  session_ = std::make_unique<Session>(context_.pipeline, context_.queue, connection, faults_,
                                       parameters_for(negotiated, link_), [this] { owner_.on_change(); });
  watch_default_condition();
}

void Peering::on_message(fsm::ConnectionId id, const wire::Message& message, net::Time now) {
  owner_.on_message(message);
  if (const auto failure = session_->receive(message)) {
    connections_.machine().on_error(id, *failure, now);
  } else {
    enforce_limits(now);
  }
}

void Peering::enforce_limits(net::Time now) {
  if (!session_) {
    return;
  }
  if (const std::optional<Overflow>& overflow = session_->overflow()) {
    admin_.hold_down(*overflow, now);
  }
}

void Peering::after_input() {
  if (!session_) {
    return;
  }
  session_->apply_received();
  if (std::exchange(end_of_rib_, session_->end_of_rib()) != session_->end_of_rib()) {
    stale_routes_.on_end_of_rib(end_of_rib_);
    owner_.on_restart_progress();
  }
}

void Peering::on_down(const fsm::action::SessionDown& down, net::Time now) {
  last_change_ = now;
  const bool keeps_routes = session_ && down.is_graceful && !connections_.machine().is_stopped();
  spdlog::warn("neighbor {}: down: {}{}", name_, down.reason,
               keeps_routes ? "; keeping its routes for a graceful restart" : "");
  if (keeps_routes) {
    after_input();
  }
  owner_.on_down(down);
  default_watch_.reset();
  if (const std::unique_ptr<Session> ended = std::move(session_)) {
    if (const size_t unsent = ended->abandon()) {
      tap_.note({}, fmt::format("the last {} bytes that were queued for it are not sent after all", unsent));
    }
    if (keeps_routes) {
      stale_routes_.keep(ended->release_routes(), ended->parameters(), now);
    }
  }
  if (!keeps_routes) {
    stale_routes_.clear("the session has ended for good");
  }
  connections_.machine().set_helping(!stale_routes_.empty());
  update_implied_membership();
}

void Peering::after_actions() {
  if (connections_.machine().is_stopped()) {
    stale_routes_.clear("the neighbor was stopped");
  }
  owner_.on_change();
}

}  // namespace peregrine::session
