#include "peregrine/session/neighbor.hpp"

#include <random>

#include "peregrine/session/listeners.hpp"

namespace peregrine::session {

Neighbor::Neighbor(const SpeakerContext& context, config::Neighbor config, AdminState& admin_state)
    : context_(context),
      timer_(context.loop, [this] { on_timer(); }),
      sockets_(context, peering_, link_monitor_, bfd_),
      peering_(context, std::move(config), admin_state, sockets_, *this, std::random_device()(), net::Clock::now()),
      link_monitor_(context, peering_, [this](net::Time deadline) { review_host_by(deadline); }),
      bfd_(context, peering_, [this](net::Time deadline) { review_host_by(deadline); }),
      diagnosis_(context, peering_, sockets_, bfd_) {
  link_monitor_.watch(std::nullopt);
  if (!context.loop.is_held()) {  // or else it is about to take over a connection
    peering_.admin().start_if_allowed(net::Clock::now());
  }
}

void Neighbor::configure(config::Neighbor config) {
  const bool has_new_options = tcp_options(config) != tcp_options(peering_.config());
  peering_.configure(std::move(config), net::Clock::now());
  if (has_new_options) {
    sockets_.apply_options();
  }
  bfd_.update();
}

void Neighbor::on_discovered(const net::Address& address) {
  if (state() <= fsm::State::connect && peering_.address() != address) {
    peering_.set_address(address);
    bfd_.update();
    connect_now();
  }
}

// A socket that is bound to a device that has gone would only wait for its timeout.
void Neighbor::on_vrf_change() {
  link_monitor_.review();
  sockets_.review_attempts();
  bfd_.update();
  if (session() == nullptr && context_.vrf_problem_of(config()).empty()) {
    connect_now();
  }
}

bool Neighbor::is_unused() const {
  return state() == fsm::State::active && peering_.stale_routes().empty() && !bfd_.is_expected_back();
}

Link Neighbor::link_between(const net::Endpoint& local, const net::Endpoint& remote) {
  context_.catch_up_with_host();  // the address may be so new that its notification is still waiting
  Link link =
      Link::between(local.address, remote.address, context_.interfaces, remote.scope, context_.vrf_device_of(config()));
  link.local_port = local.port;
  link.remote_port = remote.port;
  return link;
}

void Neighbor::on_change() {
  timer_.expire_by(peering_.next_deadline());
  // BIRD and FRR take the end of BFD for a failure, unless they have seen the connection close first.
  const Connections& connections = peering_.connections();
  if (std::exchange(is_stopped_, connections.machine().is_stopped()) != connections.machine().is_stopped() &&
      !connections.is_leaving()) {
    bfd_.update();
  }
  if (diagnosis_.note_state()) {
    context_.on_change(config());
  }
}

void Neighbor::on_up() {
  link_monitor_.watch(peering_.link().local_address);
  bfd_.set_local_address(peering_.link().local_address);
  bfd_.update();
  diagnosis_.record({});
  for (Observer* observer : context_.observers) {
    observer->on_up(*this);
  }
}

void Neighbor::on_message(const wire::Message& message) {
  for (Observer* observer : context_.observers) {
    observer->on_message(*this, message);
  }
}

void Neighbor::on_parameters() {
  for (Observer* observer : context_.observers) {
    observer->on_parameters(*this);
  }
}

void Neighbor::on_down(const fsm::action::SessionDown& down) {
  diagnosis_.note_down(down);
  if (config().bfd) {
    review_host_by(net::Clock::now() + std::chrono::seconds(2));
  }
  if (session() != nullptr) {
    for (Observer* observer : context_.observers) {
      observer->on_down(*this, down);
    }
  }
}

void Neighbor::on_timer() {
  if (net::Clock::now() >= review_host_at_) {
    review_host();
  }
  peering_.on_time(net::Clock::now());
  timer_.expire_by(review_host_at_);
}

void Neighbor::review_host_by(net::Time deadline) {
  review_host_at_ = std::min(review_host_at_, deadline);
  timer_.expire_by(deadline);
}

void Neighbor::review_host() {
  review_host_at_ = net::never;
  link_monitor_.review();
  const bool has_failed_attempt = sockets_.review_attempts();
  bfd_.update();
  if (session() == nullptr && (has_failed_attempt || context_.interfaces.is_up(context_.scope_of(config())))) {
    connect_now();
  }
  if (config().range && is_unused()) {
    context_.on_change(config());
  }
}

void Neighbor::connect_now() {
  peering_.connections().machine().connect_now(net::Clock::now());
  peering_.connections().act(net::Clock::now());
}

}  // namespace peregrine::session
