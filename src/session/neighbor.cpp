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
  start_if_allowed();
}

void Neighbor::update_session() {
  if (session_) {
    session_->set_terms(terms_for(session_->terms().negotiated, session_->terms().link));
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

// It begins with the first session, which shows the path, and then goes on while the neighbor is down.
void Neighbor::update_bfd() {
  if (!config_.bfd || machine_.is_stopped()) {
    bfd_.reset();
    return;
  }
  const config::Bfd& wanted = *config_.bfd;
  const bfd::Timers timers{wanted.transmit_interval, wanted.receive_interval, wanted.multiplier};
  if (session_) {
    const Link& link = session_->terms().link;
    const bool is_multihop = wanted.multihop.value_or(!link.is_direct) && !address_.is_v6_link_local();
    const bfd::Path path{link.local_address, address_, is_multihop ? 0 : link.interface};
    if (!bfd_ || bfd_->path() != path) {
      if (!is_multihop && !link.is_direct) {
        spdlog::warn("neighbor {}: it is on no subnet of our local address, so BFD needs 'multihop: true'", name_);
      }
      bfd_ = std::make_unique<bfd::Service::Monitor>(
          surroundings_.bfd, name_, path, timers,
          [this](std::string_view why) { lose_path(std::string(why), wire::error::bfd_down); });
    }
  }
  if (bfd_) {
    bfd_->configure(timers);
    bfd_->rename(name_);
  }
}

void Neighbor::lose_path(const std::string& reason, std::optional<wire::ErrorCode> to_send) {
  machine_.on_path_lost(reason, to_send, net::Clock::now());
  act();
  retention_.clear(reason);
}

void Neighbor::on_discovered(const net::Address& address) {
  if (state() <= fsm::State::connect && std::exchange(address_, address) != address) {
    machine_.hurry(net::Clock::now());
    act();
  }
}

void Neighbor::on_interfaces(const transport::Interfaces& interfaces) {
  const Terms* terms = session_ ? &session_->terms() : retention_.terms();
  if (terms == nullptr || terms->is_internal() || !terms->link.is_direct || config_.multihop > 1) {
    return;
  }
  const auto found = interfaces.find(terms->link.interface);
  if (found == interfaces.end() || !found->second.is_up) {
    lose_path(fmt::format("interface {} is down", net::printable(terms->link.addresses.front().interface)),
              std::nullopt);
  } else if (std::ranges::count(found->second.addresses, terms->link.local_address) == 0) {
    lose_path(fmt::format("our address {} was removed", terms->link.local_address.to_string()), std::nullopt);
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
