#include "peregrine/evpn/tables.hpp"

#include "peregrine/config/config.hpp"
#include "peregrine/kernel/netlink_fields.hpp"

namespace peregrine::evpn {
namespace {

static_assert(own_state_bit == NUD_PROBE);

template <typename Value>
const Value& in_scope(const std::map<Scope, Value>& scopes, Scope scope) {
  static const Value none;
  const Value* found = find_in(scopes, scope);
  return found != nullptr ? *found : none;
}

template <typename Value>
void erase_device(std::map<Scope, Value>& scopes, uint32_t device) {
  scopes.erase(scopes.lower_bound({device, 0}), scopes.upper_bound({device, UINT32_MAX}));
}

template <typename Key, typename Value>
void erase_entry(std::map<Scope, Entries<Key, Value>>& scopes, Scope scope, const Key& key) {
  if (auto* entries = find_in(scopes, scope)) {
    entries->erase(key);
  }
}

}  // namespace

struct Tables::Message {
  explicit Message(const nlmsghdr& message)
      : header(kernel::netlink::in_host_order<ndmsg>(kernel::netlink::payload_of(message))),
        fields(kernel::netlink::past(kernel::netlink::payload_of(message), sizeof header)),
        interface(static_cast<uint32_t>(header.ndm_ifindex)),
        is_gone(message.nlmsg_type == RTM_DELNEIGH),
        address(kernel::netlink::address_in(fields[NDA_DST])) {
    net::Reader octets(fields[NDA_LLADDR]);
    mac = octets.remaining() == net::MacAddress::size ? net::MacAddress::read(octets) : net::MacAddress();
  }

  bool is_in(uint16_t states) const { return (header.ndm_state & states) != 0; }
  bool has(uint8_t flag) const { return (header.ndm_flags & flag) != 0; }
  // As `managed` and `extern_valid` are.
  bool is_kept_for_other() const {
    constexpr uint32_t validated = 1U << 2;  // NTF_EXT_EXT_VALIDATED, from Linux 6.17 on
    return (fields.number(NDA_FLAGS_EXT) & (NTF_EXT_MANAGED | validated)) != 0;
  }
  // For an entry that does not have our mark.
  Owner other_owner() const {
    return is_in(NUD_PERMANENT | NUD_NOARP) || has(NTF_EXT_LEARNED) ? Owner::other : Owner::kernel;
  }

  ndmsg header;
  kernel::netlink::Fields fields;
  uint32_t interface;
  bool is_gone;
  net::Address address;
  net::MacAddress mac;
};

std::optional<Tables::Change> Tables::apply(const nlmsghdr& message) {
  if (const auto link = kernel::netlink::in_host_order<ifinfomsg>(kernel::netlink::payload_of(message));
      message.nlmsg_type == RTM_DELLINK && link.ifi_family == AF_UNSPEC) {
    forget(static_cast<uint32_t>(link.ifi_index));
  }
  if (message.nlmsg_type != RTM_NEWNEIGH && message.nlmsg_type != RTM_DELNEIGH) {
    return std::nullopt;
  }
  const Message entry(message);
  if (kernel::netlink::is_ip(entry.header.ndm_family)) {
    return apply_neighbor(entry);
  }
  if (entry.header.ndm_family != AF_BRIDGE) {
    return std::nullopt;
  }
  return entry.fields[NDA_MASTER].empty() ? apply_tunnel(entry) : apply_port(entry);
}

// The states are those of fdb_to_nud in net/bridge/br_fdb.c.
std::optional<Tables::Change> Tables::apply_port(const Message& message) {
  using enum PortEntry::Kind;
  const Scope scope{message.fields.number(NDA_MASTER),
                    kernel::netlink::in_host_order<uint16_t>(message.fields[NDA_VLAN])};
  if (!message.mac.is_unicast()) {
    return std::nullopt;
  }
  PortEntry entry{message.interface, message.has(NTF_EXT_LEARNED) ? external : learned};
  if (message.is_in(NUD_PERMANENT)) {
    entry.kind = of_host;
  } else if (message.has(NTF_STICKY) || message.is_in(NUD_NOARP)) {
    entry.kind = message.has(NTF_STICKY) ? sticky : fixed;
  }
  if (message.is_gone) {
    erase_entry(ports_, scope, message.mac);
  } else {
    ports_[scope][message.mac] = entry;
  }
  return Change{Change::Table::ports, scope, message.mac, {}, message.is_gone && message.is_in(NUD_STALE)};
}

std::optional<Tables::Change> Tables::apply_tunnel(const Message& message) {
  if (message.fields[NDA_DST].empty() && message.fields[NDA_NH_ID].empty()) {
    return std::nullopt;  // an address that any device listens to
  }
  const Scope scope{message.interface, message.fields.number(NDA_SRC_VNI)};
  const bool is_ours = message.is_in(own_state_bit) && message.has(NTF_EXT_LEARNED);
  if (message.mac == net::MacAddress()) {
    FloodList& list = flooding_[scope];
    list.is_all_ours = is_ours;
    // With a port, a VNI or a link of its own, it is another destination than we would write.
    const bool is_plain =
        message.fields[NDA_PORT].empty() && message.fields[NDA_VNI].empty() && message.fields[NDA_IFINDEX].empty();
    if (is_plain && message.is_gone) {
      list.vteps.erase(message.address);
    } else if (is_plain) {
      list.vteps.insert(message.address);
    }
    return Change{Change::Table::flooding, scope};
  }
  if (message.is_gone) {
    erase_entry(tunnels_, scope, message.mac);
  } else {
    tunnels_[scope][message.mac] = {message.address, is_ours ? Owner::us : message.other_owner()};
  }
  return Change{Change::Table::tunnels, scope, message.mac};
}

// An entry that somebody deletes fails first, so one that goes while it is STALE has been collected as garbage.
std::optional<Tables::Change> Tables::apply_neighbor(const Message& message) {
  constexpr uint16_t valid = NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_PROBE | NUD_STALE | NUD_DELAY;
  if (message.has(NTF_PROXY) || message.address.is_multicast()) {
    return std::nullopt;
  }
  const Scope scope{message.interface, 0};
  const bool is_ours = message.has(NTF_EXT_LEARNED) &&
                       kernel::netlink::in_host_order<uint8_t>(message.fields[NDA_PROTOCOL]) == config::bgp_protocol &&
                       !message.is_in(NUD_PERMANENT);
  const bool has_mac = message.is_in(valid) && message.mac.is_unicast();
  if (!message.is_gone && message.is_kept_for_other()) {
    neighbors_[scope][message.address] = {has_mac ? message.mac : net::MacAddress(), Owner::other,
                                          message.has(NTF_ROUTER)};
  } else if (message.is_gone || !has_mac) {
    erase_entry(neighbors_, scope, message.address);
  } else {
    neighbors_[scope][message.address] = {message.mac, is_ours ? Owner::us : message.other_owner(),
                                          message.has(NTF_ROUTER)};
  }
  return Change{Change::Table::neighbors, scope, message.mac, message.address,
                message.is_gone && message.is_in(NUD_STALE)};
}

void Tables::forget(uint32_t device) {
  erase_device(ports_, device);
  erase_device(tunnels_, device);
  erase_device(flooding_, device);
  erase_device(neighbors_, device);
}

const Entries<net::MacAddress, PortEntry>& Tables::ports(Scope scope) const {
  return in_scope(ports_, scope);
}

const Entries<net::MacAddress, TunnelEntry>& Tables::tunnels(Scope scope) const {
  return in_scope(tunnels_, scope);
}

const FloodList& Tables::flooding(Scope scope) const {
  return in_scope(flooding_, scope);
}

const Entries<net::Address, NeighborEntry>& Tables::neighbors(uint32_t interface) const {
  return in_scope(neighbors_, {interface, 0});
}

}  // namespace peregrine::evpn
