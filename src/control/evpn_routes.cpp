#include <fmt/format.h>

#include "evpn.hpp"
#include "peregrine/evpn/vtep.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::control {
namespace {

using evpn::find_in;
using Outcome = evpn::Importer::Outcome;

// As an operator would write them, with "*" for any AS.
std::vector<std::string> wanted_by(const evpn::Vtep& vtep, net::Vni vni) {
  const evpn::VniSettings& settings = vtep.vnis().at(vni);
  if (settings.derives_import_target && !vtep.rules().evpn.target_asn) {
    return {fmt::format("*:{}", vni)};
  }
  std::vector<std::string> targets(settings.import_targets.size());
  std::ranges::transform(settings.import_targets, targets.begin(), &net::RouteTarget::to_string);
  return targets;
}

std::string why_not_imported(const evpn::Vtep& vtep, const evpn::Importer::Verdict& verdict) {
  switch (verdict.outcome) {
    case Outcome::own_vtep:
      return "its VTEP address is our own";
    case Outcome::other_encapsulation:
      return "its encapsulation is not VXLAN";
    case Outcome::no_ingress_replication:
      return "it has no PMSI tunnel attribute for ingress replication";
    case Outcome::invalid_mac:
      return "no host can have its MAC or its address";
    case Outcome::unknown_vni:
      return fmt::format("we have no layer-2 VNI {}", verdict.vni);
    case Outcome::vni_down:
      return fmt::format("VNI {} is down: {}", verdict.vni, vtep.vnis().at(verdict.vni).devices.problem);
    default:
      return fmt::format("VNI {} imports none of its targets", verdict.vni);
  }
}

std::string whereabouts(const evpn::History& history) {
  const evpn::Place place = history.last_place();
  if (history.is_held() || place.is_here) {
    return history.is_held() ? "a duplicate" : "behind a local port";
  }
  return place.esi.is_multihomed() ? "on the segment " + place.esi.to_string() : "at " + place.vtep.to_string();
}

// Empty if the kernel has it.
std::string why_not_bridged(const evpn::MacVrf& mac_vrf, const net::EvpnKey& key, const wire::EvpnAttributes& route) {
  if (key.type == net::EvpnType::multicast) {
    return std::string(mac_vrf.installer().why_not_flooded(
        route.tunnel.value_or(wire::ProviderTunnel()).endpoint.value_or(net::Address())));
  }
  const evpn::MacEntry* mac = find_in(mac_vrf.macs(), key.mac);
  const evpn::AddressEntry* address = key.address ? find_in(mac_vrf.addresses(), *key.address) : nullptr;
  if (mac == nullptr || !mac->history.is_anywhere() || (key.address && address == nullptr)) {
    return "it has not been written yet";
  }
  const auto place = evpn::Place::of({.vtep = route.vtep.value_or(net::Address()), .esi = route.esi});
  if (!mac->history.is_remote() || mac->history.last_place() != place) {
    return fmt::format("the MAC is {}, with sequence number {}{}", whereabouts(mac->history),
                       mac->claim.mobility.sequence, mac->claim.is_pinned() ? ", and sticky" : "");
  }
  std::string why = mac_vrf.why_missing(key.mac, *mac);
  if (!why.empty() || address == nullptr || !key.address) {
    return why;
  }
  if (!address->history.is_remote() || address->history.last_place().mac != key.mac) {
    return fmt::format("the address has the MAC {}, and is {}", address->history.last_place().mac.to_string(),
                       whereabouts(address->history));
  }
  return mac_vrf.why_missing(*key.address, *address);
}

}  // namespace

void describe_evpn_key(net::Bytes key, json::object& route) {
  const auto parts = net::EvpnKey::of(key);
  route["evpn_type"] = static_cast<unsigned>(parts.type);
  route["ethernet_tag"] = parts.tag;
  if (parts.type == net::EvpnType::mac_ip) {
    route["mac"] = parts.mac.to_string();
  }
  if (parts.type == net::EvpnType::prefix) {
    route["ip_prefix"] = parts.prefix().to_string();
  } else if (parts.address) {
    route["ip"] = parts.address->to_string();
  }
  if (parts.esi != net::Esi()) {
    route["esi"] = parts.esi.to_string();
  }
}

void describe_evpn_attributes(net::Bytes canonical, json::object& route) {
  const auto evpn = wire::EvpnAttributes::of(canonical);
  for (const auto& [field, vni] : {std::pair("vni", evpn.vni()), std::pair("routed_vni", evpn.second_label)}) {
    if (vni) {
      route[field] = *vni;
    }
  }
  if (evpn.esi != net::Esi()) {
    route["esi"] = evpn.esi.to_string();
  }
  if (evpn.gateway && evpn.has_gateway()) {
    route["gateway"] = evpn.gateway->to_string();
  }
  if (evpn.router_mac) {
    route["router_mac"] = evpn.router_mac->to_string();
  }
  if (evpn.tunnel && evpn.tunnel->endpoint) {
    route["flood_to"] = evpn.tunnel->endpoint->to_string();
  }
  if (evpn.mobility.sequence != 0) {
    route["sequence"] = evpn.mobility.sequence;
  }
  for (const auto& [mark, holds] :
       {std::pair("sticky", evpn.mobility.is_sticky), std::pair("default_gateway", evpn.is_default_gateway),
        std::pair("single_active", evpn.is_single_active)}) {
    if (holds) {
      route[mark] = true;
    }
  }
}

void explain_bridging(const Services& services, const rib::Table& table, rib::PrefixId id, json::object& answer) {
  const evpn::Vtep& vtep = services.vtep;
  const evpn::Importer::Verdict verdict = vtep.importer().judge(id);
  const auto key = net::EvpnKey::of(table.key(id));
  const evpn::MacVrf* mac_vrf = vtep.mac_vrf(verdict.vni);
  std::string why;
  if (table.best(id) == nullptr || !vtep.is_on()) {
    why = table.best(id) == nullptr ? "there is no best path" : "this router has no VNI";
  } else if (key.type == net::EvpnType::prefix) {
    why = "its prefix is, in a VRF that imports it; 'explain --vrf' shows that";
  } else if (verdict.outcome == Outcome::not_bridged) {
    why = key.type == net::EvpnType::segment ? "we are attached to no segment" : "the route is our own";
  } else if (verdict.outcome != Outcome::imported) {
    why = why_not_imported(vtep, verdict);
  } else if (key.type == net::EvpnType::auto_discovery || mac_vrf == nullptr) {
    why = "it only says which VTEPs reach a segment";
  } else {
    why = why_not_bridged(*mac_vrf, key, verdict.attributes);
  }
  answer["installed"] = why.empty();
  answer["kernel"] = why.empty() ? fmt::format("installed in VNI {}", verdict.vni) : "not installed: " + why;
  if (const auto& remote = verdict.attributes.vtep; why.empty() && remote && !vtep.can_reach(*remote)) {
    answer["kernel"].as_string().append(", but the host has no route to the VTEP " + remote->to_string());
  }
  if (verdict.outcome == Outcome::other_targets) {
    const std::vector<std::string> wanted = wanted_by(vtep, verdict.vni);
    answer["wanted_by_vni"] = verdict.vni;
    answer["wanted_targets"] = json::array(wanted.begin(), wanted.end());
  }
}

}  // namespace peregrine::control
