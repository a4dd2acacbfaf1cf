// The host's VXLAN devices, bridges, VLAN interfaces and VRFs, as netlink tells of them.
#pragma once

#include <linux/netlink.h>

#include <map>
#include <set>
#include <string>

#include "peregrine/net/evpn.hpp"

namespace peregrine::evpn {

struct Link {
  enum class Kind : uint8_t { vxlan, bridge, vlan, vrf };

  struct Vxlan {
    net::Vni vni = 0;
    net::Address local;
    net::Address remote;  // or its group
    uint16_t port = 0;
    bool learns = false;
    bool is_external = false;  // it carries many VNIs
    bool filters_vnis = false;

    bool operator==(const Vxlan&) const = default;
  };

  struct BridgePort {
    bool learns = false;
    bool suppresses_neighbors = false;
    bool maps_vlans = false;

    bool operator==(const BridgePort&) const = default;
  };

  struct Vlans {
    uint16_t pvid = 0;
    std::map<net::Vni, uint16_t> by_vni;

    bool operator==(const Vlans&) const = default;
  };

  Kind kind{};
  std::string name;
  bool is_enabled = false;
  bool has_carrier = false;
  uint32_t master = 0;
  net::MacAddress mac;
  Vxlan vxlan;
  BridgePort port;
  bool filters_vlans = false;  // of a bridge
  uint32_t parent = 0;         // these two are of a VLAN interface
  uint16_t vlan = 0;

  bool operator==(const Link&) const = default;
};

class Links {
 public:
  // Takes a notification or a line of a dump, and returns whether it has changed anything.
  bool apply(const nlmsghdr& message);

  const std::map<uint32_t, Link>& all() const { return links_; }
  // Null if it is of no kind that matters here.
  const Link* find(uint32_t index) const;
  // Of a bridge, or of a VXLAN device that is its port.
  const Link::Vlans& vlans_of(uint32_t index) const;
  // Those that a device with `vnifilter` takes.
  const std::set<net::Vni>& filter_of(uint32_t index) const;

 private:
  bool apply_link(net::Bytes payload, bool is_gone);
  bool apply_bridging(net::Bytes payload, bool is_gone);
  bool apply_filter(net::Bytes payload, bool is_gone);

  std::map<uint32_t, Link> links_;
  std::map<uint32_t, Link::Vlans> vlans_;
  std::map<uint32_t, std::set<net::Vni>> filters_;
};

}  // namespace peregrine::evpn
