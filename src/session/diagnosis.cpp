#include "peregrine/session/diagnosis.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/net/time_text.hpp"
#include "peregrine/session/listeners.hpp"

namespace peregrine::session {
namespace {

std::string hint_on_deafness(const config::Neighbor& config) {
  return fmt::format(
      "the neighbor drops our packets after the TCP handshake: check {}",
      tcp_options(config).ttl < UINT8_MAX
          ? "whether it has ttl-security (GTSM), which both sides need, or is too far away for our multihop"
          : "that its ttl-security (GTSM) allows enough hops");
}

}  // namespace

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
  if (!context_.vrf_problem_of(peering_.config()).empty()) {
    return why;
  }
  if (!peering_.stale_routes().empty()) {
    why += fmt::format("; keeping {} stale route(s)", peering_.stale_routes().route_count());
  }
  if (!machine.is_stopped() && !machine.last_error().empty()) {
    why += "; last error: " + machine.last_error();
  }
  if (!machine.is_stopped() && !machine.connect_error().empty()) {
    why += "; last attempt: " + machine.connect_error();
  }
  return machine.is_stopped() ? why : why + hints();
}

// If our OPEN has got through and our KEEPALIVE does not, we are established until the hold timer expires.
std::string Diagnosis::warning() const {
  const Session* session = peering_.session();
  const bool is_deaf = session != nullptr && session->updates_received() == 0 &&
                       sockets_.silence() == NeighborSockets::Silence::no_acknowledgment;
  return is_deaf ? hint_on_deafness(peering_.config()) : "";
}

// For the mistakes that show only as silence, and only where nothing else explains that.
std::string Diagnosis::hints() const {
  using enum NeighborSockets::Silence;
  const bfd::Service::Monitor* bfd = bfd_.monitor();
  if (bfd_.holds_back_bgp() ||
      (bfd != nullptr && bfd->status().failures > 0 && bfd->status().state != bfd::State::up)) {
    return {};
  }
  const NeighborSockets::Silence silence = sockets_.silence();
  if (silence == no_acknowledgment) {
    return "; " + hint_on_deafness(peering_.config()) + hints_on_protection(false);
  }
  const fsm::Machine& machine = peering_.connections().machine();
  const bool has_other_cause = silence == none && !peering_.config().passive && !machine.connect_error().empty();
  if (has_other_cause || (machine.state() != fsm::State::active && machine.state() != fsm::State::connect)) {
    return {};
  }
  std::string text = hints_on_protection(silence == no_syn_ack);
  if (const auto& callers = context_.unknown_callers.callers();
      !sockets_.has_heard_neighbor() && !callers.empty() && is_recent(callers.back().last)) {
    text += "; an address that is not a neighbor has called: see 'peregrine callers'";
  }
  return text;
}

std::string Diagnosis::hints_on_protection(bool is_unanswered) const {
  const config::Neighbor& config = peering_.config();
  const bool is_in_doubt = !is_protection_proven();
  const transport::Md5Drops::Times& drops = context_.md5_drops->latest();
  std::string text;
  if (!config.ao_keys.empty()) {
    text += is_in_doubt ? "; check that both sides have a TCP-AO key with the same IDs, algorithm and secret" : "";
  } else if (!config.password.empty()) {
    text +=
        is_in_doubt || is_recent(drops.mismatched) ? "; check that both sides have the same password for TCP MD5" : "";
  } else if (is_recent(drops.unexpected)) {
    text += "; this host is dropping signed segments: check whether the neighbor has a password for TCP MD5";
  } else if (is_in_doubt && is_unanswered) {
    text += "; check whether the neighbor has a password for TCP MD5";
  }
  // The kernel drops a signed call from an address that has no key, so it is not among the callers.
  if (is_in_doubt && config.passive && (!config.password.empty() || !config.ao_keys.empty())) {
    text += "; check that the neighbor's address is right";
  }
  if (is_in_doubt && config.ttl_security) {
    text += "; check that the neighbor has ttl-security too";
  } else if (is_in_doubt && is_unanswered && tcp_options(config).ttl < UINT8_MAX) {
    text += "; check whether the neighbor has ttl-security (GTSM)";
  }
  return text;
}

// The two sides agreed when we last heard the neighbor, and it has not said since that it was configured anew.
bool Diagnosis::is_protection_proven() const {
  return sockets_.has_heard_neighbor() && !was_configured_anew_;
}

bool Diagnosis::is_recent(net::Time time) const {
  constexpr std::chrono::minutes longest_pause{5};  // between a neighbor's attempts
  return time >= std::max(peering_.last_change(), net::Clock::now() - longest_pause);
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
                : fmt::format("; it starts again in {}", net::format_age(net::seconds_until(admin.restart_at()))));
  }
  if (machine.is_stopped()) {
    return "stopped";
  }
  if (std::string problem = context_.vrf_problem_of(peering_.config()); !problem.empty()) {
    return problem;
  }
  if (bfd_.holds_back_bgp() && machine.state() == fsm::State::active) {
    return "waiting for BFD, which is strict: " +
           (bfd_.monitor() != nullptr ? bfd_.monitor()->why_down() : "there is no route to the neighbor");
  }
  switch (machine.state()) {
    case fsm::State::idle:
      return fmt::format("held idle for another {} after an error",
                         net::format_age(net::seconds_until(machine.idle_until())));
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

void Diagnosis::note_down(const fsm::action::SessionDown& down) {
  record(down.reason);
  was_configured_anew_ =
      down.is_by_neighbor && down.notification && down.notification->error == wire::error::other_configuration_change;
}

void Diagnosis::record(std::string reason) {
  constexpr size_t most_kept = 32;
  context_.pipeline.rib().journal().add_neighbor(peering_.name(), fsm::name(peering_.state()), reason);
  if (recent_changes_.size() == most_kept) {
    recent_changes_.erase(recent_changes_.begin());
  }
  recent_changes_.push_back({std::chrono::system_clock::now(), peering_.state(), std::move(reason)});
}

}  // namespace peregrine::session
