#include "peregrine/evpn/links.hpp"

#include <endian.h>
#include <netinet/in.h>
// After the C library's header, since the two have the same structures.
#include <linux/if.h>
#include <linux/if_bridge.h>

#include <utility>

#include "peregrine/evpn/tables.hpp"
#include "peregrine/kernel/netlink_fields.hpp"

namespace peregrine::evpn {
namespace {

using kernel::netlink::Fields;
using kernel::netlink::for_each_attribute;
using kernel::netlink::in_host_order;
using kernel::netlink::past;

Link::Vxlan vxlan_in(const Fields& data) {
  const auto address_of = [&](size_t ipv4, size_t ipv6) {
    return kernel::netlink::address_in(data[data[ipv6].empty() ? ipv4 : ipv6]);
  };
  return {
      .vni = data.number(IFLA_VXLAN_ID),
      .local = address_of(IFLA_VXLAN_LOCAL, IFLA_VXLAN_LOCAL6),
      .port = be16toh(in_host_order<uint16_t>(data[IFLA_VXLAN_PORT])),
      .learns = data.flag(IFLA_VXLAN_LEARNING),
      .has_default_remote = !address_of(IFLA_VXLAN_GROUP, IFLA_VXLAN_GROUP6).is_unspecified(),
      .is_external = data.flag(IFLA_VXLAN_COLLECT_METADATA),
      .filters_vnis = data.flag(IFLA_VXLAN_VNIFILTER),
  };
}

Link::BridgePort bridge_port_in(const Fields& data) {
  return {data.flag(IFLA_BRPORT_LEARNING), data.flag(IFLA_BRPORT_NEIGH_SUPPRESS), data.flag(IFLA_BRPORT_VLAN_TUNNEL)};
}

std::optional<Link> link_in(const ifinfomsg& header, const Fields& fields) {
  constexpr auto kinds = std::to_array<std::string_view>({"vxlan", "bridge", "vlan", "vrf"});
  const Fields info(fields[IFLA_LINKINFO]);
  const auto* kind = std::ranges::find(kinds, info.text(IFLA_INFO_KIND));
  if (kind == kinds.end()) {
    return std::nullopt;
  }
  net::Reader mac(fields[IFLA_ADDRESS]);
  Link link{
      .kind = static_cast<Link::Kind>(kind - kinds.begin()),
      .name = fields.text(IFLA_IFNAME),
      .is_enabled = (header.ifi_flags & IFF_UP) != 0,
      .has_carrier = (header.ifi_flags & IFF_LOWER_UP) != 0,
      .master = fields.number(IFLA_MASTER),
      .mac = net::MacAddress::read(mac),
  };
  const Fields data(info[IFLA_INFO_DATA]);
  if (link.kind == Link::Kind::vxlan) {
    link.vxlan = vxlan_in(data);
    link.port = bridge_port_in(Fields(info[IFLA_INFO_SLAVE_DATA]));
  } else if (link.kind == Link::Kind::bridge) {
    link.filters_vlans = data.flag(IFLA_BR_VLAN_FILTERING);
  } else if (link.kind == Link::Kind::vlan) {
    link.parent = fields.number(IFLA_LINK);
    link.vlan = in_host_order<uint16_t>(data[IFLA_VLAN_ID]);
  }
  return link;
}

// A run of VLANs with a run of VNIs is told by its two ends.
Link::Vlans vlans_in(net::Bytes specification) {
  Link::Vlans vlans;
  uint16_t first_of_run = 0;
  for_each_attribute(specification, [&](uint16_t type, net::Bytes value) {
    if (const auto info = in_host_order<bridge_vlan_info>(value);
        type == IFLA_BRIDGE_VLAN_INFO && (info.flags & BRIDGE_VLAN_INFO_PVID) != 0) {
      vlans.pvid = info.vid;
    } else if (type == IFLA_BRIDGE_VLAN_TUNNEL_INFO) {
      const Fields tunnel(value);
      const auto last = in_host_order<uint16_t>(tunnel[IFLA_BRIDGE_VLAN_TUNNEL_VID]);
      if ((in_host_order<uint16_t>(tunnel[IFLA_BRIDGE_VLAN_TUNNEL_FLAGS]) & BRIDGE_VLAN_INFO_RANGE_END) == 0) {
        first_of_run = last;
      }
      for (unsigned vlan = first_of_run; vlan <= last; ++vlan) {
        vlans.by_vni[tunnel.number(IFLA_BRIDGE_VLAN_TUNNEL_ID) - (last - vlan)] = static_cast<uint16_t>(vlan);
      }
    }
  });
  return vlans;
}

}  // namespace

bool Links::apply(const nlmsghdr& message) {
  const net::Bytes payload = kernel::netlink::payload_of(message);
  const uint16_t type = message.nlmsg_type;
  if (type == RTM_NEWTUNNEL || type == RTM_DELTUNNEL) {
    return apply_filter(payload, type == RTM_DELTUNNEL);
  }
  if (type != RTM_NEWLINK && type != RTM_DELLINK) {
    return false;
  }
  return in_host_order<ifinfomsg>(payload).ifi_family == AF_BRIDGE ? apply_bridging(payload, type == RTM_DELLINK)
                                                                   : apply_link(payload, type == RTM_DELLINK);
}

bool Links::apply_link(net::Bytes payload, bool is_gone) {
  const auto header = in_host_order<ifinfomsg>(payload);
  const auto index = static_cast<uint32_t>(header.ifi_index);
  if (is_gone) {
    vlans_.erase(index);
    filters_.erase(index);
    return links_.erase(index) > 0;
  }
  const auto link = link_in(header, Fields(past(payload, sizeof header)));
  return link && std::exchange(links_[index], *link) != *link;
}

// A bridge speaks of itself or of a port. A port that is gone has only left the bridge.
bool Links::apply_bridging(net::Bytes payload, bool is_gone) {
  const auto header = in_host_order<ifinfomsg>(payload);
  const auto index = static_cast<uint32_t>(header.ifi_index);
  Link* link = find_in(links_, index);
  if (link == nullptr || is_gone) {
    return vlans_.erase(index) > 0;
  }
  const Fields fields(past(payload, sizeof header));
  const Link::BridgePort port =
      link->kind == Link::Kind::vxlan ? bridge_port_in(Fields(fields[IFLA_PROTINFO])) : link->port;
  const Link::Vlans vlans = vlans_in(fields[IFLA_AF_SPEC]);
  const bool has_new_port = std::exchange(link->port, port) != port;
  return std::exchange(vlans_[index], vlans) != vlans || has_new_port;
}

bool Links::apply_filter(net::Bytes payload, bool is_gone) {
  const auto header = in_host_order<tunnel_msg>(payload);
  if (!links_.contains(header.ifindex)) {
    return false;
  }
  std::set<net::Vni>& filter = filters_[header.ifindex];
  for_each_attribute(past(payload, sizeof header), [&](uint16_t type, net::Bytes value) {
    const Fields entry(value);
    const net::Vni first = entry.number(VXLAN_VNIFILTER_ENTRY_START);
    const net::Vni last = std::clamp(entry.number(VXLAN_VNIFILTER_ENTRY_END), first, std::max(first, net::max_vni));
    for (net::Vni vni = first; vni <= last && type == VXLAN_VNIFILTER_ENTRY; ++vni) {
      if (is_gone) {
        filter.erase(vni);
      } else {
        filter.insert(vni);
      }
    }
  });
  return true;
}

const Link* Links::find(uint32_t index) const {
  return find_in(links_, index);
}

const Link::Vlans& Links::vlans_of(uint32_t index) const {
  static const Link::Vlans none;
  const Link::Vlans* vlans = find_in(vlans_, index);
  return vlans != nullptr ? *vlans : none;
}

const std::set<net::Vni>& Links::filter_of(uint32_t index) const {
  static const std::set<net::Vni> none;
  const std::set<net::Vni>* filter = find_in(filters_, index);
  return filter != nullptr ? *filter : none;
}

}  // namespace peregrine::evpn
