#include "peregrine/session/parameters.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "peregrine/session/connection.hpp"

namespace peregrine::session {

void SessionParameters::bind_policies() {
  if (neighbor.control_table) {
    try {
      control_values = neighbor.control_table->values_for(neighbor.variables(router));
    } catch (const net::InvalidValue& error) {
      policy_error = fmt::format("control communities cannot address it, so it is sent no route: {}", error.what());
      neighbor.control_table = {};
      neighbor.export_policy = policy::Policy::reject();
    }
  }
  for (const auto& [direction, bound] :
       {std::pair("import", &neighbor.import_policy), std::pair("export", &neighbor.export_policy)}) {
    try {
      if (!bound->is_bound()) {
        *bound = bound->bind(neighbor.variables(router));
      }
    } catch (const net::InvalidValue& error) {
      policy_error +=
          fmt::format("{}its {} rejects every route: {}", policy_error.empty() ? "" : "; ", direction, error.what());
    }
    if (!bound->is_bound()) {
      *bound = policy::Policy(
          policy::Definition({{.policy = "whose variables do not fit the neighbor; 'neighbors' shows more",
                               .action = policy::Action::reject}}));
    }
  }
}

// RFC 7311 3.3.
wire::AttributeCodeSet SessionParameters::dropped_attributes() const {
  wire::AttributeCodeSet dropped = neighbor.drop_attributes;
  return neighbor.aigp ? dropped : dropped.set(static_cast<size_t>(wire::AttributeCode::aigp));
}

wire::DecodeOptions SessionParameters::decode_options() const {
  return {
      .families = negotiated.families,
      .four_octet_as = negotiated.four_octet_as,
      .path_ids = negotiated.sends_path_ids,
      .extended_next_hop = negotiated.sends_ipv6_next_hops,
      .internal = is_internal(),
      .strict = neighbor.error_handling == config::ErrorHandling::strict,
      .allow_as_set = neighbor.allow_as_set,
      .required_first_as = neighbor.enforce_first_as ? std::optional(neighbor.asn) : std::nullopt,
      .in_confederation = router.confederation && is_inside(),
      .multiple_labels = negotiated.multiple_labels,
  };
}

// Without a role we cannot know better than the downstream check, which is the more lenient. A route
// server's client is checked as a customer is.
policy::AspaCheck SessionParameters::aspa_check() const {
  using Kind = policy::AspaCheck::Kind;
  if (is_inside() || (!neighbor.role && !neighbor.route_server_client)) {
    return {is_inside() ? Kind::none : Kind::downstream};
  }
  return {neighbor.role == wire::Role::customer ? Kind::downstream : Kind::upstream,
          neighbor.role == wire::Role::rs_client ? std::nullopt : std::optional(neighbor.asn)};
}

rib::SourceIdentity SessionParameters::source_identity() const {
  return {
      .kind = is_inside() ? rib::SourceKind::internal : rib::SourceKind::external,
      .address = neighbor.address,
      .asn = neighbor.asn,
      .bgp_identifier = negotiated.peer.identifier,
      .aspa_check = aspa_check(),
      .interface = link.next_hop_scope(),
      .link = neighbor.interface,
      .peer_id = peer_id,
      .is_confederation_peer = is_confederation_peer(),
      .instance = instance,
      .vrf = neighbor.vrf,
  };
}

rib::ImportRules SessionParameters::import_rules() const {
  return {
      .local_asn = router.public_asn(),
      .router_id = router.id.v4_bits(),
      .local_address = link.local_address,
      .reject_as_set = !neighbor.allow_as_set,
      .enforce_first_as = neighbor.enforce_first_as,
      .allowed_own_as = neighbor.allow_own_as,
      .role = neighbor.role,
      .session_asn = neighbor.local_as ? std::optional(neighbor.local_as->asn) : std::nullopt,
      .prepends_session_asn = neighbor.local_as && !neighbor.local_as->no_prepend,
      .dropped = dropped_attributes(),
      .trusts_rpki_community = neighbor.rpki_community,
      .honors_graceful_shutdown = neighbor.graceful_shutdown && !is_internal(),
      .draining = draining,
      .policy = neighbor.import_policy,
      .member_asn = router.confederation ? router.asn : 0,
      .cluster_id = cluster_id(),
      .is_client = is_client(),
      .allowed_next_hops = neighbor.route_server_client ? std::optional(neighbor.allowed_next_hops) : std::nullopt,
      .damping = neighbor.damping,
      .reserved_communities = neighbor.reserved_communities,
      .validates_flowspec = neighbor.validate_flowspec,
  };
}

advertise::ExportProfile SessionParameters::export_profile(net::Family family) const {
  advertise::ExportProfile profile{
      .family = family,
      .instance = instance,
      .local_asn = router.public_asn(),
      .internal = is_internal(),
      .four_octet_as = negotiated.four_octet_as,
      .takes_ipv6_next_hops = negotiated.takes_ipv6_next_hops.contains(family),
      .takes_long_lived_stale =
          negotiated.peer.capabilities.graceful_restart && negotiated.peer.capabilities.long_lived,
      .policy = neighbor.export_policy,
      .dropped = dropped_attributes(),
      .advertisement_interval = neighbor.advertisement_interval,
      .next_hop_mode = neighbor.next_hop,
      .self = next_hop_for(family),
      .role = wire::role_in(family, neighbor.role),
      .overridden_asn = neighbor.as_override ? neighbor.asn : 0,
      .originates_default =
          neighbor.default_originate.contains(family) && has_default_route(facts(family)) && default_condition_holds,
      .draining = draining,
      .sends_rpki_community = neighbor.rpki_community && traits(family).is_validated,
      .suppressed = traits(family).is_aggregated ? suppressed : std::nullopt,
      .member_asn = is_confederation_peer() ? router.asn : 0,
      .is_client = is_client(),
      .cluster_id = is_internal() ? cluster_id() : 0,
      .takes_extended_messages = negotiated.takes_extended_messages,
      .paths = negotiated.takes_path_ids.contains(family) ? std::optional(neighbor.add_path.limit) : std::nullopt,
      .control_table = neighbor.control_table,
      .control_values = control_values,
  };
  if (negotiated.multiple_labels.contains(family)) {
    profile.most_labels = std::min<size_t>(negotiated.peer.capabilities.most_labels(family), net::LabelStack::capacity);
  }
  if (traits(family).is_rt_constraint) {
    profile.takes_ipv6_next_hops = true;          // RFC 4684 4
    if (profile.internal && profile.is_client) {  // RFC 4684 3.2 i
      profile.originator_id = router.id.v4_bits();
      profile.next_hop_mode = wire::NextHopMode::self;
    }
  }
  if (traits(family).is_evpn) {  // RFC 8365 5.1.3: the next hop is the VTEP, on any kind of session
    profile.takes_ipv6_next_hops = true;
    profile.next_hop_mode = wire::NextHopMode::keep;
  }
  if (const auto why_refused = version_of(neighbor).why_refused) {
    profile.restriction = {why_refused, neighbor.asn};
  }
  if (const auto& local_as = neighbor.local_as; local_as && local_as->replace_as) {
    profile.local_asn = local_as->asn;
  } else if (local_as) {
    profile.session_asn = local_as->asn;
  }
  for (const net::Prefix& subnet : link.shared_subnets) {
    if (neighbor.next_hop != wire::NextHopMode::self && !traits(family).is_flowspec && !traits(family).is_evpn &&
        (subnet.version() == facts(family).version || profile.takes_ipv6_next_hops)) {
      profile.shared_subnets.push_back(subnet);
    }
  }
  return profile;
}

std::optional<wire::NextHop> SessionParameters::own_next_hop(net::IpVersion version) const {
  const auto configured = std::ranges::find(neighbor.next_hop_addresses, version, &net::Address::version);
  if (configured != neighbor.next_hop_addresses.end()) {
    return wire::NextHop{*configured, std::nullopt};
  }
  // With no other address, the link-local one stands in both places, which is what other daemons expect.
  if (version == net::IpVersion::v6 && link.local_address.is_v6_link_local()) {
    return wire::NextHop{link.ipv6.value_or(link.local_address), link.local_address};
  }
  const bool is_ipv4 = version == net::IpVersion::v4;
  const auto& on_interface = is_ipv4 ? link.ipv4 : link.ipv6;
  const auto global = link.local_address.version == version ? link.local_address : on_interface;
  if (!global) {
    return std::nullopt;
  }
  return wire::NextHop{*global, link.is_direct && !is_ipv4 ? link.link_local : std::nullopt};  // RFC 2545 3
}

std::optional<wire::NextHop> SessionParameters::next_hop_for(net::Family family) const {
  if (traits(family).is_flowspec || traits(family).is_evpn) {
    return std::nullopt;
  }
  const net::FamilyFacts& row = facts(family);
  // RFC 4798 2, RFC 4659 3.2.1.2: over an IPv4 core, labeled IPv6 routes have an IPv4-mapped next hop.
  if (row.traits.has_labels && row.version == net::IpVersion::v6 && link.local_address.is_v4() &&
      std::ranges::count(neighbor.next_hop_addresses, net::IpVersion::v6, &net::Address::version) == 0) {
    const net::Address ipv4 = own_next_hop(net::IpVersion::v4).value_or(wire::NextHop{link.local_address}).address;
    return wire::NextHop{ipv4.mapped_to_v6(), std::nullopt};
  }
  if (row.traits.is_rt_constraint) {  // RFC 4684 3.2 i and 4: one address, of the session's version
    return wire::NextHop{own_next_hop(link.local_address.version).value_or(wire::NextHop{link.local_address}).address};
  }
  auto own = own_next_hop(row.version);
  // RFC 8950. The neighbor cannot reach an IPv4 address that the link has only borrowed.
  const bool is_borrowed = own && link.is_ipv4_unnumbered && own->address == link.ipv4 &&
                           std::ranges::count(neighbor.next_hop_addresses, own->address) == 0;
  if (negotiated.takes_ipv6_next_hops.contains(family) && !link.local_address.is_v4() && (!own || is_borrowed)) {
    own = own_next_hop(net::IpVersion::v6);
  }
  if (own && row.traits.has_rd) {
    own->link_local.reset();  // a second address would not follow the first in the field, and could not be patched
  }
  return own;
}

}  // namespace peregrine::session
