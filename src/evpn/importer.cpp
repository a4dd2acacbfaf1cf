#include "peregrine/evpn/importer.hpp"

#include "peregrine/wire/communities.hpp"

namespace peregrine::evpn {
namespace {

bool is_for_whole_segment(const net::EvpnKey& key) {
  return key.type == net::EvpnType::auto_discovery && key.tag == net::max_ethernet_tag;
}

// RFC 7432 11.2: flooded traffic goes to the tunnel's address, and all other to the next hop.
net::Address vtep_of(const net::EvpnKey& key, const wire::EvpnAttributes& attributes) {
  const bool has_tunnel = key.type == net::EvpnType::multicast && attributes.tunnel;
  return (has_tunnel ? attributes.tunnel->endpoint : attributes.vtep).value_or(net::Address());
}

}  // namespace

void Importer::restart() {
  using enum rib::Follower::Interest;
  follower_.follow(rib_, net::Family::evpn, rules_.is_vtep ? all_paths : nothing);
  follower_.dirty.fill(table_.id_limit());
}

void Importer::review(const std::set<net::Vni>& vnis) {
  for (size_t index = 0; index < vnis_by_id_.size() && !vnis.empty(); ++index) {
    if (vnis.contains(vnis_by_id_[index])) {
      follower_.dirty.insert(static_cast<rib::PrefixId>(index));
    }
  }
}

void Importer::step() {
  constexpr size_t routes_per_step = 2048;
  if (follower_.poll()) {
    follower_.step(routes_per_step, [this](rib::PrefixId id) {
      visit(id);
      return 1;
    });
  }
}

// Our own route may have the same key, where all VTEPs are given one RD.
Importer::Verdict Importer::judge(rib::PrefixId id) const {
  ranked_.clear();
  table_.rank(id, ranked_);
  const auto best = std::ranges::find_if(ranked_, [this](const rib::RankedPath& each) {
    const rib::Source& source = rib_.sources()[each.path.source];
    return !source.is_local() && !source.recorded;
  });
  if (best == ranked_.end() || !rules_.is_vtep) {
    return {};
  }
  const auto key = net::EvpnKey::of(table_.key(id));
  const net::Bytes attributes = rib_.attributes()[best->path.attributes].bytes();
  Verdict verdict{.attributes = wire::EvpnAttributes::of(attributes)};
  if (key.type <= net::EvpnType::multicast) {
    verdict.vni = is_for_whole_segment(key) ? 0 : verdict.attributes.vni().value_or(0);
    verdict.outcome = judge(key, verdict, attributes);
  }
  return verdict;
}

// A route for a whole segment only says that the VTEP is attached, so its targets do not matter.
Importer::Outcome Importer::judge(const net::EvpnKey& key, const Verdict& verdict, net::Bytes attributes) const {
  const net::Address vtep = vtep_of(key, verdict.attributes);
  if (is_for_whole_segment(key)) {
    return Outcome::imported;
  }
  if (key.type == net::EvpnType::multicast && (!verdict.attributes.tunnel || !vtep.is_host())) {
    return Outcome::no_ingress_replication;
  }
  if (verdict.attributes.lacks_vxlan || !vtep.is_host()) {
    return Outcome::other_encapsulation;
  }
  if (key.type == net::EvpnType::mac_ip && (!key.mac.is_unicast() || (key.address && !key.address->is_host()))) {
    return Outcome::invalid_mac;
  }
  const VniSettings* settings = find_in(vnis_, verdict.vni);
  if (settings == nullptr || settings->is_routed) {
    return Outcome::unknown_vni;
  }
  if (!settings->is_up()) {
    return Outcome::vni_down;
  }
  if (vtep == settings->devices.vtep) {
    return Outcome::own_vtep;
  }
  const auto is_wanted = [&](net::RouteTarget target) {
    return settings->imports(verdict.vni, target, rules_.evpn.target_asn);
  };
  return std::ranges::any_of(wire::targets_in(attributes), is_wanted) ? Outcome::imported : Outcome::other_targets;
}

void Importer::visit(rib::PrefixId id) {
  const Verdict verdict = judge(id);
  vnis_by_id_.resize(std::max(vnis_by_id_.size(), index_of(id) + 1));
  vnis_by_id_[index_of(id)] = verdict.vni;
  // A VRF may route to a host in a VNI that we do not bridge, and must follow its moves all the same.
  const bool may_be_routed = verdict.attributes.second_label && !rules_.vrfs.empty() &&
                             (verdict.outcome == Outcome::unknown_vni || verdict.outcome == Outcome::vni_down);
  std::optional<Told> now;
  if (verdict.outcome == Outcome::imported || may_be_routed) {
    const wire::EvpnAttributes& attributes = verdict.attributes;
    const net::Address vtep = vtep_of(net::EvpnKey::of(table_.key(id)), attributes);
    now = {verdict.vni,
           {attributes.mobility, vtep, attributes.esi, attributes.is_default_gateway},
           attributes.is_router,
           attributes.is_single_active};
  }
  const auto number = static_cast<uint32_t>(id);
  if (const Told* before = find_in(told_, number)) {
    if (now == *before) {
      return;
    }
    tell(id, *before, false);
    told_.erase(number);
  }
  follower_.kept.set(id, now.has_value());
  if (now) {
    tell(id, told_[number] = *now, true);
  } else {
    surroundings_.leaker.set_superseded(id, false);
  }
}

void Importer::tell(rib::PrefixId id, const Told& told, bool is_added) {
  const auto key = net::EvpnKey::of(table_.key(id));
  if (is_for_whole_segment(key)) {
    surroundings_.segments.count(key.esi, told.claim.vtep, told.is_single_active, is_added);
  } else if (key.type == net::EvpnType::auto_discovery) {
    surroundings_.segments.count(key.esi, told.claim.vtep, told.vni, is_added);
  } else if (MacVrf& mac_vrf = mac_vrfs_.change({told.vni, false}); key.type == net::EvpnType::multicast) {
    mac_vrf.count_flooding(told.claim.vtep, is_added);
  } else {
    mac_vrf.count(key.mac, told.claim, is_added);
    if (key.address) {
      mac_vrf.count(*key.address, {told.claim, key.mac, told.is_router, static_cast<uint32_t>(id)}, is_added);
    }
  }
}

}  // namespace peregrine::evpn
