// What a neighbor tells the operator.
#include <spdlog/spdlog.h>

#include "peregrine/session/neighbor.hpp"

namespace peregrine::session {

net::Asn Neighbor::asn() const {
  return session_ ? session_->source().asn : config_.asn;
}

net::Duration Neighbor::hold_time() const {
  for (const auto& [id, old] : bgp1_machines_) {
    if (old.state() == bgp1::State::established) {
      return old.peer_hold_time();
    }
  }
  return session_ ? session_->parameters().negotiated.hold_time : net::Duration();
}

std::string Neighbor::last_error() const {
  return machine_.last_error().empty() ? machine_.connect_error() : machine_.last_error();
}

std::string Neighbor::why_down() const {
  if (session_) {
    return {};
  }
  std::string why = what_it_waits_for();
  if (!stale_routes_.empty()) {
    why += fmt::format("; keeping {} stale route(s)", stale_routes_.route_count());
  }

  if (!machine_.is_stopped() && !machine_.last_error().empty()) {
    why += "; last error: " + machine_.last_error();
  }
  if (!machine_.is_stopped() && !machine_.connect_error().empty()) {
    why += "; last attempt: " + machine_.connect_error();
  }
  // The kernel drops what fails these checks, so a mismatch shows only as silence.
  if (state() != fsm::State::idle && state() != fsm::State::open_confirm) {
    why += config_.password.empty() ? "" : "; check that both sides have the same password for TCP MD5";
    why += config_.ttl_security ? "; check that the neighbor has ttl-security too" : "";
  }
  return why;
}

std::string Neighbor::what_it_waits_for() const {
  if (!is_enabled()) {
    return "disabled";
  }
  if (overflow_) {
    return overflow_->describe() + (restart_at_ == net::never
                                        ? "; raise the limit, or reset the neighbor"
                                        : fmt::format("; it starts again in {}s", net::seconds_until(restart_at_)));
  }
  if (machine_.is_stopped()) {
    return "stopped";
  }
  if (awaits_bfd() && state() == fsm::State::active) {
    return "waiting for BFD, which is strict: " + (bfd_ ? bfd_->why_down() : "there is no route to the neighbor");
  }
  switch (state()) {
    case fsm::State::idle:
      return fmt::format("held idle for another {}s after an error", net::seconds_until(machine_.idle_until()));
    case fsm::State::active:
      return config_.passive ? "waiting for the neighbor to connect" : "waiting to connect again";
    case fsm::State::connect:
      return "connecting";
    case fsm::State::open_sent:
      return "waiting for the neighbor's OPEN";
    default:
      return "waiting for the neighbor to confirm our OPEN";
  }
}

void Neighbor::note_state() {
  const fsm::State before = std::exchange(noted_state_, state());
  if (before == noted_state_) {
    return;
  }
  context_.on_change(*this);
  // Coming up and going down have lines of their own. The rest is routine, and happens with every connect.
  if (before != fsm::State::established && noted_state_ != fsm::State::established) {
    if (machine_.is_stopped() || before == fsm::State::idle) {
      record_change(what_it_waits_for());
    }
    spdlog::log(noted_state_ == fsm::State::idle && machine_.is_stopped() ? spdlog::level::info : spdlog::level::debug,
                "neighbor {}: {}, was {}: {}", name_, fsm::name(noted_state_), fsm::name(before), what_it_waits_for());
  }
}

void Neighbor::record_change(std::string reason) {
  constexpr size_t most_kept = 32;
  context_.routing.rib().journal().add_neighbor(name_, fsm::name(state()), reason);
  if (recent_changes_.size() == most_kept) {
    recent_changes_.erase(recent_changes_.begin());
  }
  recent_changes_.push_back({std::chrono::system_clock::now(), state(), std::move(reason)});
}

void Neighbor::log_rate_limited(const std::string& text) {
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::info("neighbor {}: {}{}", name_, text, *dropped);
  }
}

}  // namespace peregrine::session
