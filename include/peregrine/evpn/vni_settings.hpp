// What the configuration and the host's devices make of each VNI.
#pragma once

#include "peregrine/config/vrf.hpp"
#include "peregrine/evpn/devices.hpp"

namespace peregrine::evpn {

// All that a VTEP needs of a configuration.
struct Rules {
  static Rules of(const config::Config& config);

  config::Evpn evpn;
  config::Named<std::shared_ptr<const config::Vrf>> vrfs;
  uint32_t router_id = 0;
  net::Asn local_asn = 0;
  net::Asn target_asn = 0;
  bool is_vtep = false;
  bool has_rt_constraint = false;
  bool has_external_rt_constraint = false;
};

// RFC 9135 5.1: how the hosts of a layer-2 VNI are reached from other subnets.
struct Irb {
  net::Vni vni = 0;
  net::MacAddress router_mac;
  std::vector<net::RouteTarget> targets;

  bool operator==(const Irb&) const = default;
};

struct VniSettings {
  bool is_routed = false;  // it is a VRF's
  Devices devices;
  std::string vrf;  // the one that has it, or else that of its SVI
  net::RouteDistinguisher rd;
  std::vector<net::RouteTarget> import_targets;  // sorted
  std::vector<net::RouteTarget> export_targets;
  bool derives_import_target = false;
  bool has_derived_rd = false;
  std::optional<Irb> irb;

  bool is_up() const { return devices.problem.empty(); }
  bool imports(net::Vni vni, net::RouteTarget target, std::optional<uint16_t> target_asn) const;
  bool operator==(const VniSettings&) const = default;
};

using Vnis = std::map<net::Vni, VniSettings>;

// A derived RD stays what it is in `running`, if it can.
Vnis settings_of_vnis(const Rules& rules, const std::map<net::Vni, Devices>& found, const Vnis& running);

// What an operator should hear of before a reload.
std::vector<std::string> consequences_of(const Vnis& running, const Vnis& next);

}  // namespace peregrine::evpn
