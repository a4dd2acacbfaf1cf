#include "peregrine/rib/evpn_import.hpp"

#include "peregrine/wire/communities.hpp"

namespace peregrine::rib {

std::string_view why_not_routed(const net::EvpnKey& key, const wire::EvpnAttributes& attributes) {
  const net::Prefix prefix = key.prefix();
  if (prefix == net::no_evpn_prefix() || prefix.address().is_v6_link_local() || prefix.is_multicast()) {
    return "it has no address to route to";
  }
  if (attributes.lacks_vxlan || !attributes.vtep) {
    return "its encapsulation is not VXLAN";
  }
  const bool has_esi = key.type == net::EvpnType::prefix && attributes.esi != net::Esi();
  if (attributes.has_gateway()) {
    return has_esi ? "it has both an ESI and a gateway address, which RFC 9136 forbids" : "";
  }
  if (has_esi) {
    return "its overlay index is an ESI, which we do not resolve";
  }
  if (attributes.routed_vni().value_or(0) == 0) {
    return "it has no layer-3 VNI";
  }
  return attributes.router_mac && attributes.router_mac->is_unicast() ? "" : "it has no valid router's MAC";
}

std::optional<NextHopKey> evpn_next_hop(net::Bytes key, net::Bytes attributes) {
  const auto parts = net::EvpnKey::of(key);
  if (parts.prefix() == net::no_evpn_prefix()) {
    return std::nullopt;
  }
  const auto evpn = wire::EvpnAttributes::of(attributes);
  if (!why_not_routed(parts, evpn).empty()) {
    return std::nullopt;
  }
  NextHopKey hop;
  hop.address = (evpn.has_gateway() ? evpn.gateway : evpn.vtep).value_or(net::Address());
  if (!evpn.has_gateway()) {
    hop.via = NextHopKey::Via::vxlan;
    hop.payload = parts.prefix().version();
    hop.vni = evpn.routed_vni().value_or(0);
    hop.router_mac = evpn.router_mac.value_or(net::MacAddress());
  }
  return hop;
}

void DerivedTargets::add(const LeakRules& rules) {
  if (rules.derives_import_target) {
    by_vni_[rules.vni] = rules.import_targets.front();
    asn_ = rules.target_asn;
  }
}

// The route must also be in that VNI, so that a target that somebody has chosen freely joins no tenants by chance.
std::vector<net::RouteTarget> DerivedTargets::targets_of(net::Bytes attributes) const {
  std::vector<net::RouteTarget> targets = wire::targets_in(attributes);
  const net::Bytes fields = by_vni_.empty() ? net::Bytes() : attribute_value(attributes, wire::evpn_fields);
  const wire::EvpnAttributes evpn{net::EvpnFields::of(fields)};
  for (size_t index = targets.size(); index-- > 0 && !fields.empty();) {
    const auto vni = vni_of_target(targets[index], asn_);
    if (const auto derived = vni ? by_vni_.find(*vni) : by_vni_.end();
        derived != by_vni_.end() && (evpn.routed_vni() == vni || (evpn.has_gateway() && evpn.label == 0U))) {
      targets.push_back(derived->second);
    }
  }
  return targets;
}

}  // namespace peregrine::rib
