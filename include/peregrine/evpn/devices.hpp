// Finds the devices of each VNI among the host's links, and what is wrong with them.
#pragma once

#include <vector>

#include "peregrine/evpn/links.hpp"
#include "peregrine/evpn/tables.hpp"

namespace peregrine::evpn {

inline constexpr uint16_t vxlan_port = 4789;  // RFC 7348 5

struct Devices {
  uint32_t vxlan = 0;
  net::Vni source_vni = 0;  // on a device that carries many
  uint32_t bridge = 0;
  uint16_t vlan = 0;  // on a bridge that filters VLANs
  uint32_t svi = 0;   // the host's own interface in the VNI; zero unless it is up
  net::MacAddress svi_mac;
  std::string vrf;  // of the SVI
  net::Address vtep;
  net::Address default_remote;
  bool suppresses_neighbors = false;
  std::string problem;  // why they cannot be used
  std::vector<std::string> warnings;

  Scope ports() const { return {bridge, vlan}; }
  Scope tunnels() const { return {vxlan, source_vni}; }
  bool operator==(const Devices&) const = default;
};

std::map<net::Vni, Devices> find_devices(const Links& links);

}  // namespace peregrine::evpn
