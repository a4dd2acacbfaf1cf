#include <linux/if.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include <fmt/core.h>

#include "netlink.hpp"
#include "peregrine/transport/netlink.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::kernel {
namespace {

using namespace transport::netlink;
using Action = rib::HostRoute::Action;

rib::Gateway gateway_in(const Fields& fields, uint32_t interface, unsigned flags) {
  const net::Bytes via = fields[RTA_VIA];
  return {address_in(via.size() > sizeof(sa_family_t) ? via.subspan(sizeof(sa_family_t)) : fields[RTA_GATEWAY]),
          interface, (flags & RTNH_F_ONLINK) != 0};
}

void read_gateways(const Fields& fields, unsigned flags, Route& route) {
  if (!fields[RTA_OIF].empty()) {
    route.gateways = {gateway_in(fields, fields.number(RTA_OIF), flags)};
    return;
  }
  for (net::Bytes rest = fields[RTA_MULTIPATH]; !rest.empty();) {
    const auto hop = in_host_order<rtnexthop>(rest);
    if (hop.rtnh_len < sizeof hop || hop.rtnh_len > rest.size()) {
      break;
    }
    if ((hop.rtnh_flags & RTNH_F_DEAD) != 0) {
      route.has_dead_gateways = true;
    } else {
      route.gateways.push_back(
          gateway_in(Fields(past(rest.first(hop.rtnh_len), sizeof hop)), hop.rtnh_ifindex, hop.rtnh_flags));
    }
    rest = past(rest, hop.rtnh_len);
  }
  std::ranges::sort(route.gateways);
}

std::optional<Route> parse_route(net::Bytes payload) {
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
      .prefix = prefix_in(fields[RTA_DST], header.rtm_family, header.rtm_dst_len),
      .table = fields[RTA_TABLE].empty() ? header.rtm_table : fields.number(RTA_TABLE),
      .metric = fields.number(RTA_PRIORITY),
      .protocol = header.rtm_protocol,
      .object = fields.number(RTA_NH_ID),
      .preferred_source = address_in(fields[RTA_PREFSRC]),
  };
  if (header.rtm_type == RTN_UNICAST) {
    read_gateways(fields, header.rtm_flags, route);
  } else {
    route.action = refuses ? Action::refuse : Action::discard;
  }
  return route;
}

Object parse_object(net::Bytes payload) {
  const auto header = in_host_order<nhmsg>(payload);
  const Fields fields(past(payload, sizeof header));
  Object object{fields.number(NHA_ID), header.nh_protocol};
  if (!fields[NHA_OIF].empty()) {
    object.gateway = {address_in(fields[NHA_GATEWAY]), fields.number(NHA_OIF), (header.nh_flags & RTNH_F_ONLINK) != 0};
  }
  for (net::Bytes rest = fields[NHA_GROUP]; !rest.empty(); rest = past(rest, sizeof(nexthop_grp))) {
    object.members.push_back(in_host_order<nexthop_grp>(rest).id);
  }
  return object;
}

std::optional<Link> parse_link(net::Bytes payload) {
  const auto header = in_host_order<ifinfomsg>(payload);
  if (header.ifi_family != AF_UNSPEC) {  // a bridge, speaking of its ports
    return std::nullopt;
  }
  // IFF_RUNNING would follow the carrier only after a delay.
  const bool is_up = (header.ifi_flags & (IFF_UP | IFF_LOWER_UP | IFF_DORMANT)) == (IFF_UP | IFF_LOWER_UP);
  return Link{static_cast<uint32_t>(header.ifi_index), Fields(past(payload, sizeof header)).text(IFLA_IFNAME), is_up};
}

template <typename Entry>
std::optional<Event> as_event(Verb verb, std::optional<Entry> entry) {
  return entry ? std::optional(Event{verb, std::move(*entry)}) : std::nullopt;
}

std::string describe_request(uint16_t type, net::Bytes payload) {
  if (type == RTM_NEWROUTE || type == RTM_DELROUTE) {
    return fmt::format("{} {}", type == RTM_NEWROUTE ? "install" : "remove",
                       parse_route(payload).value_or(Route()).prefix.to_string());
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

std::string describe_refusal(const nlmsghdr& message) {
  const int error = error_in(message);
  const net::Bytes request = past(payload_of(message), sizeof error);
  const auto header = in_host_order<nlmsghdr>(request);
  const bool removes = header.nlmsg_type == RTM_DELROUTE || header.nlmsg_type == RTM_DELNEXTHOP;
  if (error == 0 || (removes && (error == ESRCH || error == ENOENT))) {
    return {};
  }
  const std::string reason = Fields(past(request, header.nlmsg_len)).text(NLMSGERR_ATTR_MSG);
  return fmt::format(
      "cannot {}: {}{}",
      describe_request(header.nlmsg_type,
                       past(request.first(std::min<size_t>(header.nlmsg_len, request.size())), sizeof header)),
      reason.empty() ? transport::error_text(error) : net::lower_case(reason),
      error == EPERM ? "; that takes CAP_NET_ADMIN" : "");
}

}  // namespace peregrine::kernel
