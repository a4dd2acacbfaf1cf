#include "peregrine/evpn/vni_settings.hpp"

#include <fmt/core.h>

#include "peregrine/session/rt_memberships.hpp"

namespace peregrine::evpn {
namespace {

Devices devices_or_none(const std::map<net::Vni, Devices>& found, net::Vni vni) {
  const Devices* devices = find_in(found, vni);
  return devices != nullptr ? *devices : Devices{.problem = "no VXLAN device has it"};
}

VniSettings routed_settings(const config::Vrf& vrf, Devices devices) {
  if (devices.problem.empty() && devices.svi == 0) {
    devices.problem = "the host has no interface in it that is up, such as its bridge or a VLAN interface";
  } else if (devices.problem.empty() && devices.vrf != vrf.name) {
    devices.problem = fmt::format("its bridge or VLAN interface is not in VRF {}", vrf.name);
  }
  return {
      true, std::move(devices), vrf.name, vrf.rd, vrf.import_targets, vrf.export_targets, vrf.derives_import_target};
}

VniSettings bridged_settings(const Rules& rules, net::Vni vni, const Devices& devices, const Vnis& routed) {
  const config::VniOverrides* given = find_in(rules.evpn.overrides, vni);
  const config::VniOverrides overrides = given != nullptr ? *given : config::VniOverrides();
  const std::vector derived{net::derived_target(rules.target_asn, vni)};
  VniSettings settings{.devices = devices,
                       .vrf = devices.vrf,
                       .rd = overrides.rd.value_or(net::RouteDistinguisher()),
                       .import_targets = overrides.import_targets.value_or(derived),
                       .export_targets = overrides.export_targets.value_or(derived),
                       .derives_import_target = !overrides.import_targets,
                       .has_derived_rd = !overrides.rd};
  const auto* vrf = find_in(rules.vrfs, devices.vrf);
  if (const VniSettings* of_vrf = vrf != nullptr ? find_in(routed, (*vrf)->vni) : nullptr;
      of_vrf != nullptr && of_vrf->is_up()) {
    settings.irb = {(*vrf)->vni, of_vrf->devices.svi_mac, of_vrf->export_targets};
  }
  return settings;
}

// Those that the host has, and those that the operator has named one by one.
std::set<net::Vni> bridged_vnis(const config::Evpn& evpn, const std::map<net::Vni, Devices>& found) {
  constexpr uint32_t most_in_a_row = 16;  // neighboring numbers have become a range
  std::set<net::Vni> vnis;
  for (const auto& [vni, devices] : found) {
    if (evpn.vnis.contains(vni)) {
      vnis.insert(vni);
    }
  }
  for (const policy::NumberRange& range : evpn.vnis.ranges()) {
    for (net::Vni vni = range.first; vni <= range.last && range.last - range.first < most_in_a_row; ++vni) {
      vnis.insert(vni);
    }
  }
  for (const auto& [vni, overrides] : evpn.overrides) {
    vnis.insert(vni);
  }
  return vnis;
}

// RFC 7432 7.9: the router ID and a number, which is the VNI where that fits and is free.
void derive_vni_rds(const Rules& rules, const Vnis& running, Vnis& vnis) {
  constexpr uint16_t stride = 40503;  // odd, and so it comes to every number
  std::set<net::RouteDistinguisher> taken;
  std::vector<Vnis::value_type*> lacking;
  for (auto& entry : vnis) {
    if (entry.second.has_derived_rd) {
      lacking.push_back(&entry);
    } else {
      taken.insert(entry.second.rd);
    }
  }
  const auto try_number = [&](VniSettings& settings, uint16_t number) {
    settings.rd = net::RouteDistinguisher::of_address(rules.router_id, number);
    return taken.insert(settings.rd).second;
  };
  std::erase_if(lacking, [&](Vnis::value_type* entry) {
    const VniSettings* before = find_in(running, entry->first);
    return before != nullptr && before->has_derived_rd &&
           try_number(entry->second, static_cast<uint16_t>(before->rd.value));
  });
  for (Vnis::value_type* entry : lacking) {
    auto number = static_cast<uint16_t>(entry->first);
    for (size_t tries = 0; tries <= UINT16_MAX && !try_number(entry->second, number); ++tries) {
      number = static_cast<uint16_t>(number + stride);
    }
  }
}

}  // namespace

Rules Rules::of(const config::Config& config) {
  const auto is_external_with_it = [&](const config::Neighbor& each) {
    return each.families.contains(net::Family::rt_constraint) && each.asn != config.router.asn;
  };
  return {
      .evpn = config.evpn,
      .vrfs = config.vrfs,
      .router_id = config.router.id.v4_bits(),
      .local_asn = config.router.public_asn(),
      .target_asn = config.target_asn(),
      .is_vtep = config.is_vtep(),
      .has_rt_constraint = session::has_rt_constraint(config),
      .has_external_rt_constraint = std::ranges::any_of(config.neighbors, is_external_with_it) ||
                                    std::ranges::any_of(config.ranges, is_external_with_it),
  };
}

bool VniSettings::imports(net::Vni vni, net::RouteTarget target, std::optional<uint16_t> target_asn) const {
  return derives_import_target ? vni_of_target(target, target_asn) == vni
                               : std::ranges::binary_search(import_targets, target);
}

Vnis settings_of_vnis(const Rules& rules, const std::map<net::Vni, Devices>& found, const Vnis& running) {
  Vnis vnis;
  for (const auto& [name, vrf] : rules.vrfs) {
    if (vrf->vni != 0) {
      vnis[vrf->vni] = routed_settings(*vrf, devices_or_none(found, vrf->vni));
    }
  }
  for (const net::Vni vni : bridged_vnis(rules.evpn, found)) {
    if (!vnis.contains(vni)) {
      vnis[vni] = bridged_settings(rules, vni, devices_or_none(found, vni), vnis);
    }
  }
  derive_vni_rds(rules, running, vnis);
  return vnis;
}

std::vector<std::string> consequences_of(const Vnis& running, const Vnis& next) {
  constexpr size_t most_lines = 16;
  std::vector<std::string> lines;
  for (const auto& [vni, now] : running) {
    const VniSettings* then = find_in(next, vni);
    if (!now.is_up()) {
      continue;
    }
    if (then == nullptr || !then->is_up() || then->is_routed != now.is_routed) {
      lines.push_back(
          fmt::format("VNI {} would no longer be served: its routes are withdrawn, and its entries leave "
                      "the kernel",
                      vni));
    } else if (!now.is_routed && (then->import_targets != now.import_targets ||
                                  then->derives_import_target != now.derives_import_target)) {
      lines.push_back(fmt::format("VNI {} would import by other targets, and may lose remote MACs", vni));
    } else if (!now.is_routed && (then->export_targets != now.export_targets || then->rd != now.rd)) {
      lines.push_back(fmt::format("the routes of VNI {} would be sent again, with another RD or other targets", vni));
    }
  }
  if (const size_t count = lines.size(); count > most_lines) {
    lines.resize(most_lines);
    lines.push_back(fmt::format("{} more VNIs would change", count - most_lines));
  }
  return lines;
}

}  // namespace peregrine::evpn
