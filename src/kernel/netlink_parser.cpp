#include <linux/if.h>
#include <linux/lwtunnel.h>
#include <linux/mpls.h>
#include <linux/mpls_iptunnel.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include <fmt/core.h>

#include "peregrine/kernel/label_routes.hpp"
#include "peregrine/kernel/netlink.hpp"
#include "peregrine/kernel/netlink_fields.hpp"
#include "peregrine/kernel/weights.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::kernel {
namespace {

using namespace netlink;
using Action = rib::HostRoute::Action;

// A stack that is too deep for us is cut short, and then has no room for a label of BGP's.
net::LabelStack labels_in(net::Bytes entries) {
  net::LabelStack labels;
  for (net::Reader reader(entries.first(std::min(entries.size() / 4, net::LabelStack::capacity) * 4));
       !reader.empty();) {
    labels.push_back(reader.u32() >> MPLS_LS_LABEL_SHIFT);
  }
  return labels;
}

net::LabelStack pushed_labels(net::Bytes type, net::Bytes encapsulation) {
  return in_host_order<uint16_t>(type) == LWTUNNEL_ENCAP_MPLS ? labels_in(Fields(encapsulation)[MPLS_IPTUNNEL_DST])
                                                              : net::LabelStack();
}

rib::Gateway gateway_in(const Fields& fields, uint32_t interface) {
  const net::Bytes via = fields[RTA_VIA];
  return {address_in(via.size() > sizeof(sa_family_t) ? via.subspan(sizeof(sa_family_t)) : fields[RTA_GATEWAY]),
          interface,
          fields[RTA_NEWDST].empty() ? pushed_labels(fields[RTA_ENCAP_TYPE], fields[RTA_ENCAP])
                                     : labels_in(fields[RTA_NEWDST])};
}

void read_gateways(const Fields& fields, Route& route) {
  if (!fields[RTA_OIF].empty()) {
    route.gateways = {gateway_in(fields, fields.number(RTA_OIF))};
    return;
  }
  std::vector<std::pair<rib::Gateway, uint8_t>> live;
  for (net::Bytes rest = fields[RTA_MULTIPATH]; !rest.empty();) {
    const auto hop = in_host_order<rtnexthop>(rest);
    if (hop.rtnh_len < sizeof hop || hop.rtnh_len > rest.size()) {
      break;
    }
    const rib::Gateway gateway = gateway_in(Fields(past(rest.first(hop.rtnh_len), sizeof hop)), hop.rtnh_ifindex);
    if ((hop.rtnh_flags & RTNH_F_DEAD) != 0) {
      route.dead_gateways.push_back(gateway);
    } else {
      live.emplace_back(gateway, hop.rtnh_hops);
    }
    rest = past(rest, hop.rtnh_len);
  }
  std::ranges::sort(live);
  for (const auto& [gateway, weight] : live) {
    route.gateways.push_back(gateway);
    route.weights.push_back(weight);
  }
  normalize(route.weights);
}

std::optional<PrefixRoute> parse_route(net::Bytes payload) {
  const auto header = in_host_order<rtmsg>(payload);
  const bool refuses = header.rtm_type == RTN_UNREACHABLE || header.rtm_type == RTN_PROHIBIT;
  const bool is_for_all_traffic =
      header.rtm_src_len == 0 && header.rtm_tos == 0 && (header.rtm_flags & RTM_F_CLONED) == 0;
  if (!is_ip(header.rtm_family) || !is_for_all_traffic ||
      (header.rtm_type > RTN_UNICAST && header.rtm_type != RTN_BLACKHOLE && !refuses)) {
    return std::nullopt;
  }
  const Fields fields(past(payload, sizeof header));
  Route route{
      .table = fields[RTA_TABLE].empty() ? header.rtm_table : fields.number(RTA_TABLE),
      .metric = fields.number(RTA_PRIORITY),
      .protocol = header.rtm_protocol,
      .object = fields.number(RTA_NH_ID),
      .preferred_source = address_in(fields[RTA_PREFSRC]),
  };
  // With net.ipv4.nexthop_compat_mode a route repeats its object's gateways, but is not told of again when its group
  // loses a member (remove_nh_grp_entry in net/ipv4/nexthop.c).
  if (header.rtm_type != RTN_UNICAST) {
    route.action = refuses ? Action::refuse : Action::discard;
  } else if (route.object == 0) {
    read_gateways(fields, route);
  }
  return PrefixRoute{prefix_in(fields[RTA_DST], header.rtm_family, header.rtm_dst_len), std::move(route)};
}

Object parse_object(net::Bytes payload) {
  const auto header = in_host_order<nhmsg>(payload);
  const Fields fields(past(payload, sizeof header));
  Object object{fields.number(NHA_ID), header.nh_protocol};
  if (!fields[NHA_OIF].empty()) {
    object.gateway = {address_in(fields[NHA_GATEWAY]), fields.number(NHA_OIF),
                      pushed_labels(fields[NHA_ENCAP_TYPE], fields[NHA_ENCAP])};
  }
  for (net::Bytes rest = fields[NHA_GROUP]; !rest.empty(); rest = past(rest, sizeof(nexthop_grp))) {
    object.members.push_back(in_host_order<nexthop_grp>(rest).id);
    object.weights.push_back(in_host_order<nexthop_grp>(rest).weight);
  }
  normalize(object.weights);
  return object;
}

// The kernel tells the table of a VRF device, and of each of its ports (vrf_link_ops in drivers/net/vrf.c).
void read_vrf(const Fields& fields, net::LinkState& link) {
  const Fields info(fields[IFLA_LINKINFO]);
  link.is_vrf = info.text(IFLA_INFO_KIND) == "vrf";
  if (link.is_vrf) {
    link.vrf = link.index;
    link.vrf_table = Fields(info[IFLA_INFO_DATA]).number(IFLA_VRF_TABLE);
  } else if (info.text(IFLA_INFO_SLAVE_KIND) == "vrf") {
    link.vrf = fields.number(IFLA_MASTER);
    link.vrf_table = Fields(info[IFLA_INFO_SLAVE_DATA]).number(IFLA_VRF_PORT_TABLE);
  }
}

std::optional<net::LinkState> parse_link(net::Bytes payload) {
  const auto header = in_host_order<ifinfomsg>(payload);
  if (header.ifi_family != AF_UNSPEC) {  // a bridge, speaking of its ports
    return std::nullopt;
  }
  const Fields fields(past(payload, sizeof header));
  net::LinkState link{
      .index = static_cast<uint32_t>(header.ifi_index),
      .names = {fields.text(IFLA_IFNAME)},
      .is_enabled = (header.ifi_flags & IFF_UP) != 0,
      // IFF_RUNNING would follow the carrier only after a delay (Documentation/networking/operstates.rst).
      .is_up = (header.ifi_flags & (IFF_UP | IFF_LOWER_UP | IFF_DORMANT)) == (IFF_UP | IFF_LOWER_UP),
      .carrier_losses = fields.number(IFLA_CARRIER_DOWN_COUNT),
  };
  for_each_attribute(fields[IFLA_PROP_LIST], [&](uint16_t type, net::Bytes value) {
    if (type == IFLA_ALT_IFNAME) {
      link.names.push_back(text_in(value));
    }
  });
  read_vrf(fields, link);
  return link;
}

// The flags are those of ip-address(8).
std::optional<LinkAddress> parse_address(net::Bytes payload) {
  const auto header = in_host_order<ifaddrmsg>(payload);
  if (!is_ip(header.ifa_family)) {
    return std::nullopt;
  }
  const Fields fields(past(payload, sizeof header));
  const uint32_t flags = header.ifa_flags | fields.number(IFA_FLAGS);
  const net::InterfaceAddress own{
      .address = address_in(fields[fields[IFA_LOCAL].empty() ? IFA_ADDRESS : IFA_LOCAL]),
      // With an address such as "10.0.0.1 peer 10.0.0.2/32", the subnet is the other end's.
      .subnet = prefix_in(fields[IFA_ADDRESS], header.ifa_family, header.ifa_prefixlen),
      .is_usable = (flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED)) == 0,
      .is_global = header.ifa_scope < RT_SCOPE_LINK,
      .is_preferred = (flags & (IFA_F_DEPRECATED | IFA_F_SECONDARY)) == 0,  // the second is IFA_F_TEMPORARY too
      .is_on_link = (flags & IFA_F_NOPREFIXROUTE) == 0,
      .created = in_host_order<ifa_cacheinfo>(fields[IFA_CACHEINFO]).cstamp,
  };
  return LinkAddress{header.ifa_index, own};
}

template <typename Entry>
std::optional<Event> as_event(Verb verb, std::optional<Entry> entry) {
  return entry ? std::optional(Event{verb, std::move(*entry)}) : std::nullopt;
}

std::string describe_request(uint16_t type, net::Bytes payload) {
  if (type == RTM_NEWROUTE || type == RTM_DELROUTE) {
    return fmt::format("{} {}", type == RTM_NEWROUTE ? "install" : "remove",
                       parse_route(payload).value_or(PrefixRoute()).prefix.to_string());
  }
  if (type == RTM_NEWNEIGH || type == RTM_DELNEIGH) {
    return fmt::format("{} a {} entry", type == RTM_NEWNEIGH ? "install" : "remove",
                       in_host_order<ndmsg>(payload).ndm_family == AF_BRIDGE ? "forwarding" : "neighbor");
  }
  const Object object = parse_object(payload);
  return object.gateway ? "make a nexthop object for " + object.gateway->address.to_string()
                        : fmt::format("change nexthop object {}", object.id);
}

}  // namespace

std::optional<Event> parse_event(const nlmsghdr& message) {
  const net::Bytes payload = payload_of(message);
  const Verb making = (message.nlmsg_flags & NLM_F_REPLACE) != 0 ? Verb::replace : Verb::add;
  const auto verb = [&](uint16_t removal) { return message.nlmsg_type == removal ? Verb::remove : making; };
  switch (message.nlmsg_type) {
    case RTM_NEWROUTE:
    case RTM_DELROUTE:
      return as_event(verb(RTM_DELROUTE), parse_route(payload));
    case RTM_NEWNEXTHOP:
    case RTM_DELNEXTHOP:
      return Event{verb(RTM_DELNEXTHOP), parse_object(payload)};
    case RTM_NEWLINK:
    case RTM_DELLINK:
      return as_event(verb(RTM_DELLINK), parse_link(payload));
    case RTM_NEWADDR:
    case RTM_DELADDR:
      return as_event(verb(RTM_DELADDR), parse_address(payload));
    default:
      return std::nullopt;
  }
}

std::optional<LabelRoute> parse_label_route(const nlmsghdr& message) {
  const net::Bytes payload = payload_of(message);
  const auto header = in_host_order<rtmsg>(payload);
  const Fields fields(past(payload, sizeof header));
  if ((message.nlmsg_type != RTM_NEWROUTE && message.nlmsg_type != RTM_DELROUTE) || header.rtm_family != AF_MPLS) {
    return std::nullopt;
  }
  Route route;
  read_gateways(fields, route);
  return LabelRoute{labels_in(fields[RTA_DST])[0], header.rtm_protocol, std::move(route.gateways)};
}

std::optional<Refusal> parse_refusal(const nlmsghdr& message) {
  const int error = error_in(message);
  const net::Bytes echo = past(payload_of(message), sizeof error);
  const auto header = in_host_order<nlmsghdr>(echo);
  const bool removes =
      header.nlmsg_type == RTM_DELROUTE || header.nlmsg_type == RTM_DELNEXTHOP || header.nlmsg_type == RTM_DELNEIGH;
  // What is gone already gives these (fib_table_delete in net/ipv4/fib_trie.c, rtm_del_nexthop in net/ipv4/nexthop.c).
  if (error == 0 || (removes && (error == ESRCH || error == ENOENT))) {
    return std::nullopt;
  }
  // The reason follows the echo of the request (Documentation/userspace-api/netlink/intro.rst, "Extended ACK").
  const net::Bytes request = past(echo.first(std::min<size_t>(header.nlmsg_len, echo.size())), sizeof header);
  const std::string words = Fields(past(echo, header.nlmsg_len)).text(NLMSGERR_ATTR_MSG);
  return Refusal{
      .sequence = header.nlmsg_seq,
      .error = error,
      .attempt = describe_request(header.nlmsg_type, request),
      .reason = (words.empty() ? transport::error_text(error) : net::lower_case(words)) +
                (error == EPERM ? "; that takes CAP_NET_ADMIN" : ""),
      .object = header.nlmsg_type == RTM_NEWNEXTHOP ? std::optional(parse_object(request)) : std::nullopt,
  };
}

void for_each_message(net::Bytes datagrams, const std::function<void(const nlmsghdr&)>& take) {
  auto left = static_cast<int>(datagrams.size());
  for (const auto* message = reinterpret_cast<const nlmsghdr*>(datagrams.data()); mnl_nlmsg_ok(message, left);
       message = mnl_nlmsg_next(message, &left)) {
    take(*message);
  }
}

}  // namespace peregrine::kernel
