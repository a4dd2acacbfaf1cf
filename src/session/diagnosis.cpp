#include "peregrine/session/diagnosis.hpp"

#include <spdlog/spdlog.h>

namespace peregrine::session {

std::string Diagnosis::last_error() const {
  const fsm::Machine& machine = peering_.connections().machine();
  return machine.last_error().empty() ? machine.connect_error() : machine.last_error();
}

std::string Diagnosis::why_down() const {
  if (peering_.session() != nullptr) {
    return {};
  }
  const fsm::Machine& machine = peering_.connections().machine();
  std::string why = what_it_waits_for();
  if (!peering_.stale_routes().empty()) {
    why += fmt::format("; keeping {} stale route(s)", peering_.stale_routes().route_count());
  }
  if (!machine.is_stopped() && !machine.last_error().empty()) {
    why += "; last error: " + machine.last_error();
  }
  if (!machine.is_stopped() && !machine.connect_error().empty()) {
    why += "; last attempt: " + machine.connect_error();
  }
  // The kernel drops what fails these checks, so a mismatch shows only as silence.
  if (machine.state() != fsm::State::idle && machine.state() != fsm::State::open_confirm) {
    why += peering_.config().password.empty() ? "" : "; check that both sides have the same password for TCP MD5";
    why += peering_.config().ttl_security ? "; check that the neighbor has ttl-security too" : "";
  }
  return why;
}

std::string Diagnosis::what_it_waits_for() const {
  const fsm::Machine& machine = peering_.connections().machine();
  const AdminControl& admin = peering_.admin();
  if (!admin.is_enabled()) {
    return "disabled";
  }
  if (const std::optional<Overflow>& overflow = admin.overflow()) {
    return overflow->describe() +
           (admin.restart_at() == net::never
                ? "; raise the limit, or reset the neighbor"
                : fmt::format("; it starts again in {}s", net::seconds_until(admin.restart_at())));
  }
  if (machine.is_stopped()) {
    return "stopped";
  }
  if (bfd_.holds_back_bgp() && machine.state() == fsm::State::active) {
    return "waiting for BFD, which is strict: " +
           (bfd_.monitor() != nullptr ? bfd_.monitor()->why_down() : "there is no route to the neighbor");
  }
  switch (machine.state()) {
    case fsm::State::idle:
      return fmt::format("held idle for another {}s after an error", net::seconds_until(machine.idle_until()));
    case fsm::State::active:
      return peering_.config().passive ? "waiting for the neighbor to connect" : "waiting to connect again";
    case fsm::State::connect:
      return "connecting";
    case fsm::State::open_sent:
      return "waiting for the neighbor's OPEN";
    default:
      return "waiting for the neighbor to confirm our OPEN";
  }
}

bool Diagnosis::note_state() {
  const fsm::State before = std::exchange(noted_state_, peering_.state());
  if (before == noted_state_) {
    return false;
  }
  // Coming up and going down have lines of their own. The rest is routine, and happens with every attempt.
  if (before != fsm::State::established && noted_state_ != fsm::State::established) {
    const bool is_stopped = peering_.connections().machine().is_stopped();
    if (is_stopped || before == fsm::State::idle) {
      record(what_it_waits_for());
    }
    spdlog::log(is_stopped ? spdlog::level::info : spdlog::level::debug, "neighbor {}: {}, was {}: {}", peering_.name(),
                fsm::name(noted_state_), fsm::name(before), what_it_waits_for());
  }
  return true;
}

void Diagnosis::record(std::string reason) {
  constexpr size_t most_kept = 32;
  journal_.add_neighbor(peering_.name(), fsm::name(peering_.state()), reason);
  if (recent_changes_.size() == most_kept) {
    recent_changes_.erase(recent_changes_.begin());
  }
  recent_changes_.push_back({std::chrono::system_clock::now(), peering_.state(), std::move(reason)});
}

}  // namespace peregrine::session
