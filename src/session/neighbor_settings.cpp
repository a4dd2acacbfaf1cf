// What a neighbor's configuration means for its state machine, and what a change of it does to the session.

#include "peregrine/session/listeners.hpp"
#include "peregrine/session/neighbor.hpp"

namespace peregrine::session {

using namespace std::chrono_literals;

fsm::Settings Neighbor::machine_settings(const config::Router& router, const config::Neighbor& neighbor) {
  const bool is_inside = neighbor.asn == router.asn || router.is_other_member(neighbor.asn);  // RFC 5065 4
  const net::Asn usual_asn = is_inside ? router.asn : router.public_asn();
  const net::Asn asn = neighbor.local_as ? neighbor.local_as->asn : usual_asn;
  wire::Capabilities capabilities{
      .multiprotocol = neighbor.families,
      .route_refresh = neighbor.route_refresh,
      .four_octet_as = neighbor.four_octet_as ? std::optional(asn) : std::nullopt,
      .role = neighbor.role,
      .extended_next_hop = neighbor.extended_next_hop && !neighbor.address.is_v4() &&
                           neighbor.families.contains(net::Family::ipv4_unicast),
      .enhanced_refresh = neighbor.enhanced_refresh && neighbor.route_refresh,
      .extended_messages = neighbor.extended_messages,
      .add_path = {neighbor.add_path.receive & neighbor.families, neighbor.add_path.send & neighbor.families},
  };
  const bool restarts = neighbor.graceful_restart == config::GracefulRestart::full;
  const net::FamilySet preserved = restarts ? neighbor.families : net::FamilySet();
  if (neighbor.graceful_restart != config::GracefulRestart::off) {
    capabilities.graceful_restart = {.with_notifications = true,
                                     .restart_time = static_cast<uint16_t>(restarts ? neighbor.restart_time / 1s : 0),
                                     .families = preserved};
  }
  if (neighbor.long_lived_stale_time > 0s) {
    wire::LongLived& long_lived = capabilities.long_lived.emplace();
    for (const net::Family family : preserved.members()) {
      long_lived.stale_time[family] = static_cast<uint32_t>(neighbor.long_lived_stale_time / 1s);
    }
  }
  return {
      .open = {asn, static_cast<uint16_t>(neighbor.hold_time / 1s), router.id.v4_bits(), capabilities},
      .peer_asn = neighbor.asn,
      .requires_role = neighbor.require_role,
      .passive = neighbor.passive,
      .connect_retry_time = neighbor.connect_retry_time,
      .send_hold_time = neighbor.send_hold_time,
      .has_foreign_hold_timer = neighbor.version == 1 && neighbor.hold_time != 0s,
  };
}

void Neighbor::configure(config::Neighbor config) {
  const net::Time now = net::Clock::now();
  const fsm::Settings settings = machine_settings(surroundings_.router, config);
  const bool resets = !why_new_connection(config, settings).empty();
  const bool keeps_stale = keeps_stale_routes(config, settings);
  config_ = std::move(config);
  if (!is_enabled()) {
    stop(wire::error::administrative_shutdown);
  } else if (resets) {
    machine_.reset({{wire::error::other_configuration_change, {}}, {}}, now);
  }
  machine_.configure(settings, now);
  act();
  if (!keeps_stale) {
    retention_.clear("its configuration has changed");
  }
  if (overflow_ && overflow_->is_lifted_by(config_)) {
    overflow_.reset();
  }
  if (machine_.is_stopped()) {
    start_if_allowed();
  }
  for (const auto& [id, stream] : streams_) {
    apply(stream->socket(), config_.address.version, tcp_options(config_));
  }
  update_session();
  update_bfd();
}

// Empty if it needs none.
std::string_view Neighbor::why_new_connection(const config::Neighbor& config, const fsm::Settings& settings) const {
  const wire::Open& open = machine_.settings().open;
  if (settings.open != open) {
    const bool is_same_router = settings.open.asn == open.asn && settings.open.identifier == open.identifier;
    const std::string_view change =
        settings.open.hold_time != open.hold_time ? "the hold time changes" : "our capabilities change";
    return is_same_router ? change : "our AS or router ID changes";
  }
  if (config.version != config_.version || config.link != config_.link ||
      (config.version == 1 && config.enforce_first_as != config_.enforce_first_as)) {
    return "its version of BGP, or a term of BGP-1, changes";
  }
  if (config.password != config_.password) {
    return "the password changes";
  }
  if (!session_) {
    const bool differs = config.asn != config_.asn || config.local_address != config_.local_address ||
                         config.port != config_.port || config.require_role != config_.require_role;
    return differs ? "it is to be reached in another way" : "";
  }
  const Terms& terms = session_->terms();
  if (config.asn == config::any_external_as ? terms.is_inside() : config.asn != terms.neighbor.asn) {
    return "its AS changes";
  }
  if (config.local_address.value_or(terms.link.local_address) != terms.link.local_address) {
    return "the local address changes";
  }
  return config.require_role && !terms.negotiated.peer.capabilities.role ? "it has named no role" : "";
}

bool Neighbor::keeps_stale_routes(const config::Neighbor& config, const fsm::Settings& settings) const {
  const Terms* last = session_ ? &session_->terms() : retention_.terms();
  return config.graceful_restart != config::GracefulRestart::off && config.asn == config_.asn &&
         settings.open.asn == machine_.settings().open.asn &&
         (last == nullptr || config.families.contains_all(last->negotiated.families));
}

Outlook Neighbor::foresee(const config::Router& router, const config::Neighbor& config) const {
  using enum Outlook::Fate;
  if (!orders_.enabled.value_or(config.enabled)) {
    return {ends, "it is disabled", false};
  }
  const fsm::Settings settings = machine_settings(router, config);
  Outlook outlook{stays, std::string(why_new_connection(config, settings)), keeps_stale_routes(config, settings)};
  if (!session_) {
    return outlook;
  }
  if (!outlook.why.empty()) {
    const bool is_same_peering = settings.open.asn == machine_.settings().open.asn &&
                                 (config.asn == config::any_external_as || config.asn == session_->source().asn);
    outlook.fate = is_same_peering ? resets : ends;
  }
  for (const net::Family family : config.families.members()) {
    if (config.max_prefix && session_->source().counts[family].stored > config.max_prefix->limits[family]) {
      return {ends, Overflow{Direction::in, family, config.max_prefix->limits[family]}.describe(), false};
    }
  }
  return outlook;
}

Terms Neighbor::foresee(const Terms& terms, const config::Config& whole, const config::Neighbor& config) const {
  return terms_under(whole.router, config, whole.suppressed, terms.negotiated, terms.link);
}

}  // namespace peregrine::session
