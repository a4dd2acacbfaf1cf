#include "peregrine/session/neighbor.hpp"

#include <algorithm>
#include <random>
#include <system_error>

#include <spdlog/spdlog.h>

#include "peregrine/session/listeners.hpp"
#include "peregrine/session/machine_settings.hpp"

namespace peregrine::session {
using namespace std::chrono_literals;

Neighbor::Neighbor(const SpeakerContext& context, config::Neighbor config, AdminState& admin_state)
    : context_(context),
      config_(std::move(config)),
      name_(config_.title()),
      address_(config_.address),
      admin_state_(admin_state),
      machine_(machine_settings(context.router, config_), std::random_device()()),
      timer_(context.loop, [this] { on_timer(); }),
      faults_(name_),
      stale_routes_(context.loop, context.routing, [this] {
        machine_.set_helping(false);
        context_.on_change(*this);
      }) {
  watch_host(std::nullopt);
  start_if_allowed();
}

void Neighbor::update_session() {
  if (session_) {
    session_->set_parameters(parameters_for(session_->parameters().negotiated, link_));
    for (Observer* observer : context_.observers) {
      observer->on_parameters(*this);
    }
  }
  stale_routes_.update_parameters(
      [this](const SessionParameters& parameters) { return parameters_for(parameters.negotiated, parameters.link); });
}

SessionParameters Neighbor::parameters_for(const fsm::Negotiated& negotiated, Link link) const {
  return parameters_under(context_.router, config_, context_.suppressed, negotiated, std::move(link));
}

SessionParameters Neighbor::parameters_under(const config::Router& router, const config::Neighbor& config,
                                             const std::optional<policy::Condition>& suppressed,
                                             const fsm::Negotiated& negotiated, Link link) const {
  SessionParameters parameters{router,
                               config,
                               negotiated,
                               std::move(link),
                               admin_state_.draining,
                               suppressed,
                               stale_routes_.peer_id(),
                               name_,
                               config.asn == config::any_external_as};
  parameters.neighbor.address = address_;
  parameters.neighbor.asn = negotiated.peer.asn;
  parameters.bind_policies();
  return parameters;
}

void Neighbor::on_discovered(const net::Address& address) {
  if (state() <= fsm::State::connect && std::exchange(address_, address) != address) {
    update_bfd();
    machine_.connect_now(net::Clock::now());
    act();
  }
}

net::Time Neighbor::awaited_until() const {
  if (!session_) {
    return machine_.is_stopped() || config_.graceful_restart == config::GracefulRestart::off ? net::Time() : net::never;
  }
  const fsm::Negotiated& negotiated = session_->parameters().negotiated;
  const auto& restart = negotiated.peer.capabilities.graceful_restart;
  if (!restart || !negotiated.graceful_restart || session_->end_of_rib().contains_all(negotiated.families)) {
    return {};
  }
  // One that has restarted too may be waiting for us. But FRR says so for minutes after any start, and is not.
  return restart->restarted ? last_change_ + 5s : net::never;
}

void Neighbor::start_if_allowed() {
  if (is_enabled() && !overflow_) {
    restart_at_ = net::never;
    machine_.start(net::Clock::now());
    update_bfd();
    act();
  }
}

void Neighbor::stop(wire::ErrorCode cease) {
  restart_at_ = net::never;
  overflow_.reset();
  machine_.stop({{cease, {}}, {}});
  act();
}

void Neighbor::leave_to_restart() {
  is_leaving_ = true;
  restart_at_ = net::never;
  machine_.leave({{wire::error::administrative_shutdown, {}}, {}});
  act();
}

void Neighbor::stop_at_overflow() {
  const std::optional<Overflow> overflow = session_ ? session_->overflow() : std::nullopt;
  if (!overflow) {
    return;
  }
  overflow_ = overflow;
  const auto& limit = limit_of(config_, overflow->direction);
  restart_at_ = limit && limit->restart_time ? net::Clock::now() + *limit->restart_time : net::never;
  machine_.stop(overflow->failure());
}

void Neighbor::enable() {
  admin_state_.enabled = true;
  overflow_.reset();
  start_if_allowed();
}

void Neighbor::disable(std::string_view message) {
  admin_state_.enabled = false;
  machine_.stop({wire::Notification::with_communication(wire::error::administrative_shutdown, message), {}});
  act();
}

void Neighbor::reset(std::string_view message) {
  machine_.reset({wire::Notification::with_communication(wire::error::administrative_reset, message), {}},
                 net::Clock::now());
  act();
  stale_routes_.clear("the neighbor was reset");
  if (std::exchange(overflow_, std::nullopt)) {
    start_if_allowed();
  }
}

}  // namespace peregrine::session
