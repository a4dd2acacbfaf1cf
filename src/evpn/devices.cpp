#include "peregrine/evpn/devices.hpp"

#include <fmt/core.h>

namespace peregrine::evpn {
namespace {

class DeviceFinder {
 public:
  explicit DeviceFinder(const Links& links) : links_(links) {
    for (const auto& [index, link] : links.all()) {
      if (link.kind == Link::Kind::vlan) {
        vlan_interfaces_[{link.parent, link.vlan}] = index;
      }
    }
  }

  // `vlan` is the one that a device with many VNIs maps it to.
  Devices devices_of(uint32_t index, net::Vni vni, uint16_t vlan) const {
    const Link& vxlan = *links_.find(index);
    const Link* bridge = links_.find(vxlan.master);
    Devices devices{.vxlan = index,
                    .source_vni = vxlan.vxlan.is_external ? vni : 0,
                    .vtep = vxlan.vxlan.local,
                    .default_remote = vxlan.vxlan.remote,
                    .suppresses_neighbors = vxlan.port.suppresses_neighbors};
    if (bridge == nullptr || bridge->kind != Link::Kind::bridge) {
      devices.problem = fmt::format("{} is in no bridge", vxlan.name);
      return devices;
    }
    devices.bridge = vxlan.master;
    if (bridge->filters_vlans) {
      devices.vlan = vxlan.vxlan.is_external ? vlan : links_.vlans_of(index).pvid;
    }
    find_svi(devices);
    devices.problem = problem_of(devices, vxlan, *bridge);
    devices.warnings = warnings_about(vxlan);
    return devices;
  }

 private:
  void find_svi(Devices& devices) const {
    const uint32_t* vlan_interface = find_in(vlan_interfaces_, devices.ports());
    const bool is_bridge = devices.vlan == 0 || links_.vlans_of(devices.bridge).pvid == devices.vlan;
    if (vlan_interface == nullptr && !is_bridge) {
      return;
    }
    const uint32_t index = vlan_interface != nullptr ? *vlan_interface : devices.bridge;
    const Link& svi = *links_.find(index);
    if (const Link* master = links_.find(svi.master); master != nullptr && master->kind == Link::Kind::vrf) {
      devices.vrf = master->name;
    }
    devices.svi = svi.is_enabled && svi.has_carrier ? index : 0;
    devices.svi_mac = svi.mac;
  }

  std::string problem_of(const Devices& devices, const Link& vxlan, const Link& bridge) const {
    if (vxlan.vxlan.is_external && !bridge.filters_vlans) {
      return fmt::format("{} carries many VNIs, so {} needs vlan_filtering 1", vxlan.name, bridge.name);
    }
    if (vxlan.vxlan.is_external && !vxlan.port.maps_vlans) {
      return fmt::format("{0} needs 'bridge link set dev {0} vlan_tunnel on'", vxlan.name);
    }
    if (bridge.filters_vlans && devices.vlan == 0) {
      return vxlan.vxlan.is_external
                 ? fmt::format("no VLAN of {} is mapped to it by tunnel_info", vxlan.name)
                 : fmt::format("{} has no pvid on {}, which filters VLANs", vxlan.name, bridge.name);
    }
    if (vxlan.vxlan.filters_vnis && !links_.filter_of(devices.vxlan).contains(devices.source_vni)) {
      return fmt::format("{0} needs 'bridge vni add dev {0} vni {1}'", vxlan.name, devices.source_vni);
    }
    if (devices.vtep.is_unspecified()) {
      return fmt::format("{} has no 'local' address", vxlan.name);
    }
    return vxlan.is_enabled && bridge.is_enabled
               ? ""
               : fmt::format("{} is down", vxlan.is_enabled ? bridge.name : vxlan.name);
  }

  static std::vector<std::string> warnings_about(const Link& vxlan) {
    std::vector<std::string> warnings;
    if (vxlan.vxlan.learns) {
      warnings.push_back(
          fmt::format("{} has learning on, which competes with the routes; make it with 'nolearning'", vxlan.name));
    }
    if (vxlan.port.learns) {
      warnings.push_back(
          fmt::format("the bridge has learning on for {0}, which takes flooded frames for moves; run "
                      "'bridge link set dev {0} learning off'",
                      vxlan.name));
    }
    if (vxlan.vxlan.port != vxlan_port) {
      warnings.push_back(fmt::format("{} uses UDP port {}; other VTEPs most likely need 'dstport {}'", vxlan.name,
                                     vxlan.vxlan.port, vxlan_port));
    }
    if (!vxlan.vxlan.remote.is_unspecified()) {
      warnings.push_back(
          fmt::format("{} has a 'remote' or a 'group', which gets a copy of all that is flooded", vxlan.name));
    }
    return warnings;
  }

  const Links& links_;
  std::map<Scope, uint32_t> vlan_interfaces_;
};

// Each with its VLAN, if the device carries many.
std::map<net::Vni, uint16_t> vnis_of(const Links& links, uint32_t index, const Link& link) {
  if (!link.vxlan.is_external) {
    return {{link.vxlan.vni, 0}};
  }
  std::map<net::Vni, uint16_t> vnis = links.vlans_of(index).by_vni;
  for (const net::Vni vni : links.filter_of(index)) {
    vnis.emplace(vni, 0);
  }
  return vnis;
}

}  // namespace

std::map<net::Vni, Devices> find_devices(const Links& links) {
  const DeviceFinder finder(links);
  std::map<net::Vni, Devices> found;
  for (const auto& [index, link] : links.all()) {
    for (const auto& [vni, vlan] :
         link.kind == Link::Kind::vxlan ? vnis_of(links, index, link) : std::map<net::Vni, uint16_t>()) {
      Devices devices = finder.devices_of(index, vni, vlan);
      if (Devices* rival = find_in(found, vni); rival == nullptr || !rival->problem.empty()) {
        found[vni] = std::move(devices);
      } else if (devices.problem.empty()) {
        rival->warnings.push_back(fmt::format("{} has this VNI too, and is not used", link.name));
      }
    }
  }
  found.erase(0);
  // Frames from one would be flooded into the other, and so go round the fabric.
  std::map<Scope, net::Vni> owners;
  for (auto& [vni, devices] : found) {
    if (devices.problem.empty() && !owners.emplace(devices.ports(), vni).second) {
      devices.problem = fmt::format("it is bridged with VNI {}; each needs a bridge or a VLAN of its own",
                                    owners.at(devices.ports()));
    }
  }
  return found;
}

}  // namespace peregrine::evpn
