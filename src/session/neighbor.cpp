#include "peregrine/session/neighbor.hpp"

#include <algorithm>
#include <random>
#include <system_error>

#include <spdlog/spdlog.h>

#include "peregrine/session/listeners.hpp"
#include "peregrine/session/machine_settings.hpp"

namespace peregrine::session {
using namespace std::chrono_literals;

Neighbor::Neighbor(const Surroundings& surroundings, config::Neighbor config, Orders& orders)
    : surroundings_(surroundings),
      config_(std::move(config)),
      name_(config_.title()),
      address_(config_.address),
      orders_(orders),
      machine_(machine_settings(surroundings.router, config_), std::random_device()()),
      timer_(surroundings.loop, [this] { on_timer(); }),
      faults_(name_),
      retention_(surroundings.loop, surroundings.routing, [this] {
        machine_.set_helping(false);
        surroundings_.on_change(*this);
      }) {
  watch_host(std::nullopt);
  start_if_allowed();
}

void Neighbor::update_session() {
  if (session_) {
    session_->set_terms(terms_for(session_->terms().negotiated, link_));
    for (Observer* observer : surroundings_.observers) {
      observer->on_terms(*this);
    }
  }
  retention_.update_terms([this](const Terms& terms) { return terms_for(terms.negotiated, terms.link); });
}

Terms Neighbor::terms_for(const fsm::Negotiated& negotiated, Link link) const {
  return terms_under(surroundings_.router, config_, surroundings_.suppressed, negotiated, std::move(link));
}

Terms Neighbor::terms_under(const config::Router& router, const config::Neighbor& config,
                            const std::optional<policy::Condition>& suppressed, const fsm::Negotiated& negotiated,
                            Link link) const {
  Terms terms{router,
              config,
              negotiated,
              std::move(link),
              orders_.draining,
              suppressed,
              retention_.lineage(),
              name_,
              config.asn == config::any_external_as};
  terms.neighbor.address = address_;
  terms.neighbor.asn = negotiated.peer.asn;
  terms.bind_policies();
  return terms;
}

void Neighbor::on_discovered(const net::Address& address) {
  if (state() <= fsm::State::connect && std::exchange(address_, address) != address) {
    update_bfd();
    machine_.hurry(net::Clock::now());
    act();
  }
}

net::Time Neighbor::awaited_until() const {
  if (!session_) {
    return machine_.is_stopped() || config_.graceful_restart == config::GracefulRestart::off ? net::Time() : net::never;
  }
  const fsm::Negotiated& negotiated = session_->terms().negotiated;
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
  orders_.enabled = true;
  overflow_.reset();
  start_if_allowed();
}

void Neighbor::disable(std::string_view message) {
  orders_.enabled = false;
  machine_.stop({wire::Notification::with_communication(wire::error::administrative_shutdown, message), {}});
  act();
}

void Neighbor::reset(std::string_view message) {
  machine_.reset({wire::Notification::with_communication(wire::error::administrative_reset, message), {}},
                 net::Clock::now());
  act();
  retention_.clear("the neighbor was reset");
  if (std::exchange(overflow_, std::nullopt)) {
    start_if_allowed();
  }
}

}  // namespace peregrine::session
