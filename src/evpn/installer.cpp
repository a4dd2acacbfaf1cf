#include "peregrine/evpn/installer.hpp"

#include <linux/neighbour.h>

#include <boost/json/value.hpp>

namespace peregrine::evpn {
namespace {

using kernel::Verb;

constexpr std::string_view vnis_section = "vnis";
constexpr std::string_view not_written_yet = "it has not been written yet";
constexpr std::string_view of_other_underlay = "its VTEP is not of the IP version that the VXLAN device has";

}  // namespace

LeftVnis restore_vnis(state::StateFile& state) {
  LeftVnis left;
  state.restore(vnis_section, [&](std::string_view vni, const boost::json::object& value, state::Lifetime) {
    std::set<net::Address>& vteps = left[static_cast<net::Vni>(net::parse_number(vni, 1, net::max_vni))];
    for (const boost::json::value& vtep : value.at("flooding").as_array()) {
      vteps.insert(net::Address::parse(vtep.as_string()));
    }
  });
  return left;
}

void Installer::set_devices(const Devices& devices) {
  if (devices.svi != devices_.svi) {
    remove_neighbors();
  }
  if (devices.ports() != devices_.ports() || devices.tunnels() != devices_.tunnels()) {
    remove_macs();
  }
  const bool has_new_tunnels = devices.tunnels() != devices_.tunnels();
  if (has_new_tunnels) {
    put_flooding({});
  }
  devices_ = devices;
  if (has_new_tunnels && devices.vxlan != 0) {
    const FloodList& list = host_.tables().flooding(devices.tunnels());
    own_flooding_ = list.is_all_ours ? list.vteps : left_[vni_];
    left_.erase(vni_);
  }
  own_flooding_.erase(devices.default_remote);  // the kernel has made it, so our mark has spread to it
  save();
}

const PortEntry* Installer::local_entry(net::MacAddress mac) const {
  const PortEntry* entry = find_in(ports(), mac);
  return entry != nullptr && entry->port != devices_.vxlan && entry->kind != PortEntry::Kind::of_host ? entry : nullptr;
}

bool Installer::is_of_host(net::MacAddress mac) const {
  const PortEntry* entry = find_in(ports(), mac);
  return mac == devices_.svi_mac || (entry != nullptr && entry->kind == PortEntry::Kind::of_host);
}

bool Installer::has_own_tunnel(net::MacAddress mac) const {
  const TunnelEntry* tunnel = find_in(tunnels(), mac);
  return tunnel != nullptr && tunnel->owner == Owner::us;
}

bool Installer::has_port_entry(net::MacAddress mac, bool is_sticky) const {
  const PortEntry* entry = find_in(ports(), mac);
  return entry != nullptr && entry->port == devices_.vxlan &&
         entry->kind == (is_sticky ? PortEntry::Kind::sticky : PortEntry::Kind::external);
}

// Empty if there is none.
std::string_view Installer::obstacle_to(net::MacAddress mac, const net::Address& vtep) const {
  using enum PortEntry::Kind;
  const PortEntry* port = find_in(ports(), mac);
  const TunnelEntry* tunnel = find_in(tunnels(), mac);
  if (vtep.version != devices_.vtep.version) {
    return of_other_underlay;
  }
  if (is_of_host(mac)) {
    return "it is a MAC of this host";
  }
  const bool is_own_sticky = has_port_entry(mac, true) && (own_ports_.contains(mac) || has_own_tunnel(mac));
  if (port != nullptr && (port->kind == fixed || port->kind == sticky) && !is_own_sticky) {
    return "the bridge has a static entry for it, which is not ours";
  }
  return tunnel != nullptr && tunnel->owner == Owner::other ? "the VXLAN device has an entry for it that is not ours"
                                                            : "";
}

// The bridge's entry is made after the device's and removed before it, so that no crash leaves it without a mark.
void Installer::put(net::MacAddress mac, const RemoteMac* wanted) {
  if (devices_.vxlan == 0) {
    return;
  }
  if (wanted == nullptr || !obstacle_to(mac, wanted->vtep).empty()) {
    remove(mac);
    return;
  }
  if (const TunnelEntry* tunnel = find_in(tunnels(), mac); !has_own_tunnel(mac) || tunnel->vtep != wanted->vtep) {
    if (tunnel != nullptr && tunnel->owner == Owner::kernel) {
      ask_vxlan(Verb::remove, mac, tunnel->vtep);
    }
    ask_vxlan(has_own_tunnel(mac) ? Verb::replace : Verb::add, mac, wanted->vtep);
  }
  own_ports_.insert(mac);
  if (!has_port_entry(mac, wanted->is_sticky)) {
    if (has_port_entry(mac, !wanted->is_sticky)) {  // replacing would keep the flags
      ask_bridge(Verb::remove, mac, false);
    }
    ask_bridge(Verb::replace, mac, wanted->is_sticky);
  }
}

// A bridge that filters no VLANs makes a copy of each entry for VLAN 1, which stays when the MAC is learned elsewhere.
void Installer::remove(net::MacAddress mac) {
  const bool is_marked = has_own_tunnel(mac);
  if (own_ports_.erase(mac) == 0 && !is_marked) {
    return;
  }
  const PortEntry* port = find_in(ports(), mac);
  const bool may_have_copy = devices_.vlan == 0 && (port == nullptr || port->port != devices_.vxlan);
  if (has_port_entry(mac, false) || has_port_entry(mac, true) || may_have_copy) {
    ask_bridge(Verb::remove, mac, false);
  }
  if (is_marked) {
    ask_vxlan(Verb::remove, mac, tunnels().at(mac).vtep);
  }
}

// Older kernels, 6.12 among them, remove no single entry from a VLAN that the port has left (br_fdb_delete in
// net/bridge/br_fdb.c). They do remove all of a kind at once, which we ask for if all are ours.
void Installer::flush_lost_vlan() {
  const Link::Vlans& vlans = host_.links().vlans_of(devices_.vxlan);
  const uint16_t* mapped = find_in(vlans.by_vni, vni_);
  if (devices_.vlan == 0 || devices_.vlan == (mapped != nullptr ? *mapped : vlans.pvid)) {
    return;
  }
  for (const bool is_sticky : {false, true}) {
    bool has_ours = false;
    bool has_others = false;
    for (const auto& [mac, entry] : ports()) {
      if (has_port_entry(mac, is_sticky)) {
        (own_ports_.contains(mac) || has_own_tunnel(mac) ? has_ours : has_others) = true;
      }
    }
    if (has_ours && !has_others) {
      host_.requests().flush_forwarding(devices_.vxlan, devices_.vlan, is_sticky ? NTF_STICKY : NTF_EXT_LEARNED);
    }
  }
}

void Installer::remove_macs() {
  flush_lost_vlan();
  for (const auto& [mac, tunnel] : tunnels()) {
    if (tunnel.owner == Owner::us) {
      remove(mac);
    }
  }
  for (const net::MacAddress mac : std::exchange(own_ports_, {})) {
    if (has_port_entry(mac, false) || has_port_entry(mac, true)) {
      ask_bridge(Verb::remove, mac, false);
    }
  }
}

void Installer::put(const net::Address& address, const NeighborEntry* wanted) {
  const NeighborEntry* present = find_in(neighbors(), address);
  const bool is_ours = present != nullptr && present->owner == Owner::us;
  if (devices_.svi == 0 || (present != nullptr && present->owner == Owner::other)) {
    return;
  }
  if (wanted == nullptr) {
    if (is_ours) {
      ask_svi(Verb::remove, address, {});
    }
  } else if (!is_ours || present->mac != wanted->mac || present->is_router != wanted->is_router) {
    const auto flags = static_cast<uint8_t>(NTF_EXT_LEARNED | (wanted->is_router ? NTF_ROUTER : 0));
    ask_svi(Verb::replace, address,
            {.state = NUD_NOARP, .flags = flags, .mac = wanted->mac, .protocol = config::bgp_protocol});
  }
}

void Installer::remove_neighbors() {
  for (const auto& [address, neighbor] : neighbors()) {
    put(address, nullptr);
  }
}

bool Installer::hand_over(const net::Address& address, net::MacAddress mac, bool probes) {
  const NeighborEntry* present = find_in(neighbors(), address);
  const Owner owner = present != nullptr ? present->owner : Owner::kernel;
  if (devices_.svi == 0 || owner == Owner::other) {
    return false;
  }
  put(address, nullptr);  // replacing would keep our protocol
  const bool is_router = present != nullptr && present->is_router;
  const uint16_t state = probes ? NUD_PROBE : NUD_STALE;
  ask_svi(Verb::replace, address, {.state = state, .flags = is_router ? uint8_t{NTF_ROUTER} : uint8_t{0}, .mac = mac});
  return true;
}

void Installer::put_flooding(const std::set<net::Address>& wanted) {
  const std::set<net::Address>& present = host_.tables().flooding(devices_.tunnels()).vteps;
  std::erase_if(own_flooding_, [&](const net::Address& vtep) {
    if (!wanted.contains(vtep) && present.contains(vtep)) {
      ask_vxlan(Verb::remove, {}, vtep);
    }
    return !wanted.contains(vtep);
  });
  for (const net::Address& vtep : wanted) {
    if (devices_.vxlan != 0 && !present.contains(vtep) && vtep.version == devices_.vtep.version) {
      ask_vxlan(Verb::add, {}, vtep);
      own_flooding_.insert(vtep);
    }
  }
  save();
}

void Installer::save() {
  std::optional<std::set<net::Address>> record;
  if (const FloodList& list = host_.tables().flooding(devices_.tunnels()); devices_.vxlan != 0) {
    record = list.is_all_ours || list.vteps.empty() ? std::set<net::Address>() : own_flooding_;
  }
  if (std::exchange(saved_, record) == record) {
    return;
  }
  if (!record) {
    state_.erase(vnis_section, std::to_string(vni_));
    return;
  }
  boost::json::array vteps;
  for (const net::Address& vtep : *record) {
    vteps.emplace_back(vtep.to_string());
  }
  state_.put(vnis_section, std::to_string(vni_), {{"flooding", std::move(vteps)}}, state::Lifetime::until_stop);
}

std::string_view Installer::why_missing(net::MacAddress mac, const RemoteMac& wanted) const {
  if (const std::string_view obstacle = obstacle_to(mac, wanted.vtep); !obstacle.empty()) {
    return obstacle;
  }
  const bool is_there =
      has_own_tunnel(mac) && tunnels().at(mac).vtep == wanted.vtep && has_port_entry(mac, wanted.is_sticky);
  return is_there ? "" : not_written_yet;
}

std::string_view Installer::why_missing(const net::Address& address, net::MacAddress mac) const {
  const NeighborEntry* present = find_in(neighbors(), address);
  if (devices_.svi == 0) {
    return "the host has no interface in this VNI that is up";
  }
  if (present != nullptr && present->owner == Owner::other) {
    return "the host has a neighbor entry for it that is not ours";
  }
  return present != nullptr && present->owner == Owner::us && present->mac == mac ? "" : not_written_yet;
}

std::string_view Installer::why_not_flooded(const net::Address& vtep) const {
  if (vtep.version != devices_.vtep.version) {
    return of_other_underlay;
  }
  return host_.tables().flooding(devices_.tunnels()).vteps.contains(vtep) ? "" : not_written_yet;
}

// Local learning takes over an external entry, which is how we see a move, but not a sticky one.
void Installer::ask_bridge(Verb verb, net::MacAddress mac, bool is_sticky) {
  host_.requests().put(verb,
                       {.is_forwarding = true,
                        .interface = devices_.vxlan,
                        .state = is_sticky ? uint16_t{NUD_NOARP} : uint16_t{NUD_REACHABLE},
                        .flags = static_cast<uint8_t>(NTF_MASTER | (is_sticky ? NTF_STICKY : NTF_EXT_LEARNED)),
                        .mac = mac,
                        .vlan = devices_.vlan},
                       sequence_);
}

// With NUD_NOARP it outlasts a device that goes down, as does the bridge's entry that it is the mark of.
void Installer::ask_vxlan(Verb verb, net::MacAddress mac, const net::Address& vtep) {
  const uint16_t state = NUD_NOARP | (mac == net::MacAddress() ? NUD_PERMANENT : NUD_REACHABLE);
  host_.requests().put(verb,
                       {.is_forwarding = true,
                        .interface = devices_.vxlan,
                        .state = static_cast<uint16_t>(state | own_state_bit),
                        .flags = NTF_SELF | NTF_EXT_LEARNED,
                        .mac = mac,
                        .address = vtep,
                        .source_vni = devices_.source_vni},
                       sequence_);
}

void Installer::ask_svi(Verb verb, const net::Address& address, kernel::Neighbor entry) {
  entry.interface = devices_.svi;
  entry.address = address;
  host_.requests().put(verb, entry, sequence_);
}

}  // namespace peregrine::evpn
