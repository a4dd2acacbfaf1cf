// What a change of a neighbor's configuration does to its session.

#include "peregrine/session/listeners.hpp"
#include "peregrine/session/machine_settings.hpp"
#include "peregrine/session/neighbor.hpp"

namespace peregrine::session {

void Neighbor::configure(config::Neighbor config) {
  const net::Time now = net::Clock::now();
  const fsm::Settings settings = machine_settings(context_.router, config);
  const bool resets = !why_new_connection(config, settings).empty();
  const bool keeps_stale = keeps_stale_routes(config, settings);
  const bool has_new_options = tcp_options(config) != tcp_options(config_);
  config_ = std::move(config);
  name_ = config_.title();
  faults_.rename(name_);
  if (!is_enabled()) {
    stop(wire::error::administrative_shutdown);
  } else if (resets) {
    machine_.reset({{wire::error::other_configuration_change, {}}, {}}, now);
  }
  machine_.configure(settings, now);
  act();
  if (!keeps_stale) {
    stale_routes_.clear("its configuration has changed");
  }
  if (overflow_ && overflow_->is_lifted_by(config_)) {
    overflow_.reset();
  }
  if (machine_.is_stopped()) {
    start_if_allowed();
  }
  for (const auto& [id, stream] : streams_) {
    if (has_new_options) {
      apply(stream->socket(), config_.address.version, tcp_options(config_));
    }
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
  const SessionParameters& parameters = session_->parameters();
  if (config.asn == config::any_external_as ? parameters.is_inside() : config.asn != parameters.neighbor.asn) {
    return "its AS changes";
  }
  if (config.local_address.value_or(parameters.link.local_address) != parameters.link.local_address) {
    return "the local address changes";
  }
  return config.require_role && !parameters.negotiated.peer.capabilities.role ? "it has named no role" : "";
}

bool Neighbor::keeps_stale_routes(const config::Neighbor& config, const fsm::Settings& settings) const {
  const SessionParameters* last = session_ ? &session_->parameters() : stale_routes_.parameters();
  return config.graceful_restart != config::GracefulRestart::off && config.asn == config_.asn &&
         settings.open.asn == machine_.settings().open.asn &&
         (last == nullptr || config.families.contains_all(last->negotiated.families));
}

ReloadImpact Neighbor::predict(const config::Router& router, const config::Neighbor& config) const {
  using enum ReloadImpact::Fate;
  if (!admin_state_.enabled.value_or(config.enabled)) {
    return {ends, "it is disabled", false};
  }
  const fsm::Settings settings = machine_settings(router, config);
  ReloadImpact impact{stays, std::string(why_new_connection(config, settings)), keeps_stale_routes(config, settings)};
  if (!session_) {
    return impact;
  }
  if (!impact.why.empty()) {
    const bool is_same_peering = settings.open.asn == machine_.settings().open.asn &&
                                 (config.asn == config::any_external_as || config.asn == session_->source().asn);
    impact.fate = is_same_peering ? resets : ends;
  }
  for (const net::Family family : config.families.members()) {
    if (config.max_prefix && session_->source().counts[family].stored > config.max_prefix->limits[family]) {
      return {ends, Overflow{Direction::in, family, config.max_prefix->limits[family]}.describe(), false};
    }
  }
  return impact;
}

SessionParameters Neighbor::predict(const SessionParameters& parameters, const config::Config& whole,
                                    const config::Neighbor& config) const {
  return parameters_under(whole.router, config, whole.suppressed, parameters.negotiated, parameters.link);
}

}  // namespace peregrine::session
