#include "peregrine/session/reload_impact.hpp"

#include "peregrine/session/machine_settings.hpp"

namespace peregrine::session {

namespace {

const wire::Open& present_open(const Peering& peering) {
  return peering.connections().machine().settings().open;
}

// A connection cannot begin or cease to be signed (RFC 5925 7.4), and needs one key to live on while the others change.
bool can_roll_over(const net::AoKeys& before, const net::AoKeys& after) {
  return before == after || std::ranges::find_first_of(before, after) != before.end();
}

}  // namespace

std::string_view why_new_connection(const Peering& peering, const config::Neighbor& config,
                                    const fsm::Settings& settings) {
  if (const wire::Open& open = present_open(peering); settings.open != open) {
    if (settings.open.asn != open.asn || settings.open.identifier != open.identifier) {
      return "our AS or router ID changes";
    }
    return settings.open.hold_time != open.hold_time ? "the hold time changes" : "our capabilities change";
  }
  const config::Neighbor& present = peering.config();
  if (config.version != present.version || version_of(config).opens_differently(config, present)) {
    return "its version of BGP, or a setting of that version, changes";
  }
  if (config.password != present.password) {
    return "the password changes";
  }
  if (!can_roll_over(present.ao_keys, config.ao_keys)) {
    return present.ao_keys.empty() ? "TCP-AO is turned on" : "none of its TCP-AO keys stays";
  }
  if (peering.session() == nullptr) {
    const bool differs = config.asn != present.asn || config.local_address != present.local_address ||
                         config.port != present.port || config.require_role != present.require_role;
    return differs ? "its asn, local-address, port or require-role changes" : "";
  }
  const SessionParameters& parameters = peering.session()->parameters();
  if (config.asn == config::any_external_as ? parameters.is_inside() : config.asn != parameters.neighbor.asn) {
    return "its AS changes";
  }
  if (config.local_address.value_or(parameters.link.local_address) != parameters.link.local_address) {
    return "the local address changes";
  }
  return config.require_role && !parameters.negotiated.peer.capabilities.role
             ? "require-role is set, and it has sent no Role capability"
             : "";
}

bool keeps_stale_routes(const Peering& peering, const config::Neighbor& config, const fsm::Settings& settings) {
  const SessionParameters* last = peering.latest_parameters();
  return config.graceful_restart != config::GracefulRestart::off && config.asn == peering.config().asn &&
         settings.open.asn == present_open(peering).asn &&
         (last == nullptr || config.families.contains_all(last->negotiated.families));
}

ReloadImpact predict_reload(const Peering& peering, const config::Router& router, const config::Neighbor& config) {
  using enum ReloadImpact::Fate;
  if (!peering.admin().is_enabled_under(config)) {
    return {ends, "it is disabled", false};
  }
  const fsm::Settings settings = machine_settings(router, config);
  ReloadImpact impact{stays, std::string(why_new_connection(peering, config, settings)),
                      keeps_stale_routes(peering, config, settings)};
  if (peering.session() == nullptr) {
    return impact;
  }
  const rib::Source& source = peering.session()->source();
  if (!impact.why.empty()) {
    const bool is_same_peering = settings.open.asn == present_open(peering).asn &&
                                 (config.asn == config::any_external_as || config.asn == source.asn);
    impact.fate = is_same_peering ? resets : ends;
  }
  for (const net::Family family : config.families.members()) {
    if (config.max_prefix && source.counts[family].stored > config.max_prefix->limits[family]) {
      return {ends, Overflow{Direction::in, family, config.max_prefix->limits[family]}.describe(), false};
    }
  }
  return impact;
}

}  // namespace peregrine::session
