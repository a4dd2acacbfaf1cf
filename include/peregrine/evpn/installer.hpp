// Asks for the kernel's entries of one VNI: what is wanted, less what it has. Those of others are never touched.
#pragma once

#include <boost/unordered/unordered_flat_set.hpp>

#include "peregrine/evpn/devices.hpp"
#include "peregrine/evpn/host.hpp"
#include "peregrine/state/state_file.hpp"

namespace peregrine::evpn {

// The state file has the VNIs in which entries of ours may be. Where we share the flood list with others, it also has
// which of its VTEPs are ours.
using LeftVnis = std::map<net::Vni, std::set<net::Address>>;
LeftVnis restore_vnis(state::StateFile& state);

class Installer {
 public:
  struct RemoteMac {
    net::Address vtep;
    bool is_sticky = false;
  };

  // A refusal will have `sequence`.
  Installer(net::Vni vni, uint32_t sequence, Host& host, state::StateFile& state, LeftVnis& left)
      : vni_(vni), sequence_(sequence), host_(host), state_(state), left_(left) {}

  // Removes our entries from those that are no longer used. Without devices, all else does nothing.
  void set_devices(const Devices& devices);

  // With null, each removes ours.
  void put(net::MacAddress mac, const RemoteMac* wanted);
  void put(const net::Address& address, const NeighborEntry* wanted);
  void put_flooding(const std::set<net::Address>& wanted);
  // Gives the kernel an entry for a local host to keep, and maybe to probe at once. False if it cannot.
  bool hand_over(const net::Address& address, net::MacAddress mac, bool probes);

  const Entries<net::MacAddress, PortEntry>& ports() const { return host_.tables().ports(devices_.ports()); }
  const Entries<net::MacAddress, TunnelEntry>& tunnels() const { return host_.tables().tunnels(devices_.tunnels()); }
  const Entries<net::Address, NeighborEntry>& neighbors() const { return host_.tables().neighbors(devices_.svi); }
  const std::set<net::Address>& own_flooding() const { return own_flooding_; }

  // Null unless it is behind another port than ours.
  const PortEntry* local_entry(net::MacAddress mac) const;
  // As that of an anycast gateway is.
  bool is_of_host(net::MacAddress mac) const;
  bool has_own_tunnel(net::MacAddress mac) const;

  // Each is empty if the kernel has it.
  std::string_view why_missing(net::MacAddress mac, const RemoteMac& wanted) const;
  std::string_view why_missing(const net::Address& address, net::MacAddress mac) const;
  std::string_view why_not_flooded(const net::Address& vtep) const;

 private:
  std::string_view obstacle_to(net::MacAddress mac, const net::Address& vtep) const;
  bool has_port_entry(net::MacAddress mac, bool is_sticky) const;
  void remove(net::MacAddress mac);
  void remove_macs();
  void flush_lost_vlan();
  void remove_neighbors();
  void ask_bridge(kernel::Verb verb, net::MacAddress mac, bool is_sticky);
  void ask_vxlan(kernel::Verb verb, net::MacAddress mac, const net::Address& vtep);
  void ask_svi(kernel::Verb verb, const net::Address& address, kernel::Neighbor entry);
  void save();

  net::Vni vni_;
  uint32_t sequence_;
  Host& host_;
  state::StateFile& state_;
  LeftVnis& left_;
  Devices devices_;
  // A bridge's entry has no mark at all. It is ours if the VXLAN device has had one of ours for the same MAC.
  boost::unordered_flat_set<net::MacAddress, KeyHash> own_ports_;
  std::set<net::Address> own_flooding_;
  std::optional<std::set<net::Address>> saved_;
};

}  // namespace peregrine::evpn
