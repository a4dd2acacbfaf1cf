// The kernel's forwarding databases and neighbor tables, as netlink tells of them, with our own entries among the rest.
#pragma once

#include <linux/netlink.h>

#include <map>
#include <set>

#include <boost/unordered/unordered_flat_map.hpp>

#include "peregrine/net/digest.hpp"
#include "peregrine/net/evpn.hpp"

namespace peregrine::evpn {

// A bridge and a VLAN, or a VXLAN device and a VNI. The second is zero where the device has only one.
using Scope = std::pair<uint32_t, uint32_t>;

struct KeyHash {
  size_t operator()(net::MacAddress mac) const { return net::digest(mac.bits); }
  size_t operator()(const net::Address& address) const { return net::digest(address.high, net::digest(address.low)); }
};

template <typename Key, typename Value>
using Entries = boost::unordered_flat_map<Key, Value, KeyHash>;

// Null if it is not there.
template <typename Map, typename Key>
auto* find_in(Map& map, const Key& key) {
  const auto found = map.find(key);
  return found != map.end() ? &found->second : nullptr;
}

enum class Owner : uint8_t { kernel, us, other };

// A VXLAN device's entry has no field for who made it. But the kernel keeps its state as given, and never sets
// NUD_PROBE there itself. Whoever replaces the entry or appends to it sets the state anew (vxlan_fdb_update_existing in
// drivers/net/vxlan/vxlan_core.c). So this bit tells ours, also after a restart.
inline constexpr uint16_t own_state_bit = 0x10;

// A bridge's: which port a MAC is behind.
struct PortEntry {
  enum class Kind : uint8_t { learned, external, fixed, sticky, of_host };

  uint32_t port = 0;
  Kind kind{};
};

// A VXLAN device's: which VTEP a MAC is behind.
struct TunnelEntry {
  net::Address vtep;
  Owner owner{};
};

// That of the zero MAC.
struct FloodList {
  std::set<net::Address> vteps;
  bool is_all_ours = false;
};

// Only one that has a MAC, or that the kernel keeps for somebody else. STALE is as good as REACHABLE.
struct NeighborEntry {
  net::MacAddress mac;
  Owner owner{};
  bool is_router = false;
};

class Tables {
 public:
  struct Change {
    enum class Table : uint8_t { ports, tunnels, flooding, neighbors };

    Table table{};
    Scope scope;  // of a neighbor, only its interface
    net::MacAddress mac;
    net::Address address;
    bool has_aged = false;  // it has gone only because it was silent
  };

  // Takes a notification or a line of a dump.
  std::optional<Change> apply(const nlmsghdr& message);

  const Entries<net::MacAddress, PortEntry>& ports(Scope scope) const;
  const Entries<net::MacAddress, TunnelEntry>& tunnels(Scope scope) const;
  const FloodList& flooding(Scope scope) const;
  const Entries<net::Address, NeighborEntry>& neighbors(uint32_t interface) const;

 private:
  struct Message;

  std::optional<Change> apply_port(const Message& message);
  std::optional<Change> apply_tunnel(const Message& message);
  std::optional<Change> apply_neighbor(const Message& message);
  void forget(uint32_t device);

  std::map<Scope, Entries<net::MacAddress, PortEntry>> ports_;
  std::map<Scope, Entries<net::MacAddress, TunnelEntry>> tunnels_;
  std::map<Scope, FloodList> flooding_;
  std::map<Scope, Entries<net::Address, NeighborEntry>> neighbors_;
};

}  // namespace peregrine::evpn
