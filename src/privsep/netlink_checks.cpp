// Which netlink messages are ours to send. Each must have just the shape that `kernel::Requests` and `nftables` give
// it, since the kernel makes more of an attribute that is repeated, cut short or unknown here than a check could
// foresee.
#include <linux/fib_rules.h>
#include <linux/lwtunnel.h>
#include <linux/mpls.h>
#include <linux/neighbour.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include <algorithm>

#include <fmt/core.h>

#include "peregrine/kernel/netlink_fields.hpp"
#include "peregrine/nftables/filter.hpp"
#include "peregrine/privsep/checks.hpp"

namespace peregrine::privsep {
namespace {

using kernel::netlink::in_host_order;
using kernel::netlink::past;

template <typename... Types>
constexpr uint64_t set_of(Types... types) {
  return ((uint64_t{1} << types) | ...);
}

// Takes the first attribute out of `rest`. False if it is malformed.
bool take_attribute(net::Bytes& rest, size_t& type, net::Bytes& value) {
  const auto header = in_host_order<nlattr>(rest);
  if (header.nla_len < sizeof header || header.nla_len > rest.size()) {
    return false;
  }
  type = header.nla_type & NLA_TYPE_MASK;
  value = rest.subspan(sizeof header, header.nla_len - sizeof header);
  rest = past(rest, header.nla_len);
  return true;
}

class Attributes {
 public:
  Attributes(net::Bytes bytes, uint64_t allowed) {
    size_t type = 0;
    for (net::Bytes value; is_plain_ && !bytes.empty();) {
      is_plain_ = take_attribute(bytes, type, value) && type < values_.size() && (allowed & ~seen_ & set_of(type)) != 0;
      if (is_plain_) {
        seen_ |= set_of(type);
        values_[type] = value;
      }
    }
  }

  // They are well formed and allowed, and none is repeated.
  bool is_plain() const { return is_plain_; }
  net::Bytes operator[](size_t type) const { return values_[type]; }

  // Zero unless it has just that size.
  template <typename Number = uint32_t>
  Number number(size_t type) const {
    return values_[type].size() == sizeof(Number) ? in_host_order<Number>(values_[type]) : 0;
  }

  bool has_text(size_t type, std::string_view text) const {
    const std::string_view value = net::text_of(values_[type]);
    return value.size() == text.size() + 1 && value.starts_with(text) && value.back() == '\0';
  }

 private:
  std::array<net::Bytes, RTA_NH_ID + 1> values_;
  uint64_t seen_ = 0;
  bool is_plain_ = true;
};

struct Request {
  nlmsghdr header;
  net::Bytes payload;

  template <typename Fixed>
  std::pair<Fixed, Attributes> parts(uint64_t allowed) const {
    return {in_host_order<Fixed>(payload), Attributes(past(payload, sizeof(Fixed)), allowed)};
  }
};

class RoutingChecker {
 public:
  explicit RoutingChecker(const Grants& grants) : grants_(grants) {}

  static bool only_reads(uint16_t type) {
    constexpr auto reading = std::to_array<uint16_t>(
        {RTM_GETLINK, RTM_GETADDR, RTM_GETROUTE, RTM_GETNEIGH, RTM_GETRULE, RTM_GETNEXTHOP, RTM_GETTUNNEL});
    return std::ranges::count(reading, type) > 0;
  }

  // Empty if it is ours.
  std::string_view what_is_foreign(const Request& request) {
    switch (request.header.nlmsg_type) {
      case RTM_NEWROUTE:
      case RTM_DELROUTE:
        if (in_host_order<rtmsg>(request.payload).rtm_family == AF_MPLS) {
          return is_our_label(request) ? "" : "a label";
        }
        return is_our_route(request) ? "" : "a route";
      case RTM_NEWNEXTHOP:
      case RTM_DELNEXTHOP:
        return is_our_object(request) ? "" : "a nexthop object";
      case RTM_NEWNEIGH:
      case RTM_DELNEIGH:
        return is_our_entry(request) ? "" : "a neighbor or forwarding entry";
      case RTM_NEWRULE:
      case RTM_DELRULE:
        return is_our_rule(request) ? "" : "a policy rule";
      default:
        return "a setting of the host";
    }
  }

 private:
  bool is_our_route(const Request& request) {
    const auto [route, attributes] =
        request.parts<rtmsg>(set_of(RTA_TABLE, RTA_PRIORITY, RTA_DST, RTA_PREFSRC, RTA_NH_ID, RTA_OIF, RTA_GATEWAY,
                                    RTA_VIA, RTA_ENCAP_TYPE, RTA_ENCAP, RTA_MULTIPATH));
    const kernel::TableAndMetric place{attributes.number(RTA_TABLE), attributes.number(RTA_PRIORITY),
                                       route.rtm_protocol};
    if (place.table == 0 || (place != allowed_place_ && !grants_.allows_routes(place))) {
      return false;
    }
    allowed_place_ = place;
    const bool forwards_or_drops = route.rtm_type == RTN_UNICAST || route.rtm_type == RTN_BLACKHOLE;
    return attributes.is_plain() && kernel::netlink::is_ip(route.rtm_family) && only_pushes_labels(attributes) &&
           (forwards_or_drops || request.header.nlmsg_type == RTM_DELROUTE);
  }

  // Another kind of encapsulation can run a program.
  static bool only_pushes_labels(const Attributes& route) {
    const auto is_labels = [](const Attributes& of_hop) {
      return of_hop[RTA_ENCAP_TYPE].empty() || of_hop.number<uint16_t>(RTA_ENCAP_TYPE) == LWTUNNEL_ENCAP_MPLS;
    };
    for (net::Bytes hops = route[RTA_MULTIPATH]; !hops.empty();) {
      const size_t size = in_host_order<rtnexthop>(hops).rtnh_len;
      if (size < sizeof(rtnexthop) || size > hops.size()) {
        return false;
      }
      const Attributes of_hop(past(hops.first(size), sizeof(rtnexthop)),
                              set_of(RTA_GATEWAY, RTA_VIA, RTA_ENCAP_TYPE, RTA_ENCAP));
      if (!of_hop.is_plain() || !is_labels(of_hop)) {
        return false;
      }
      hops = past(hops, size);
    }
    return is_labels(route);
  }

  bool is_our_label(const Request& request) const {
    const auto [route, attributes] = request.parts<rtmsg>(set_of(RTA_DST, RTA_OIF, RTA_VIA, RTA_NEWDST, RTA_MULTIPATH));
    return attributes.is_plain() && route.rtm_protocol == config::bgp_protocol &&
           grants_.allows_label(be32toh(attributes.number(RTA_DST)) >> MPLS_LS_LABEL_SHIFT);
  }

  bool is_our_object(const Request& request) const {
    const auto [object, attributes] =
        request.parts<nhmsg>(set_of(NHA_ID, NHA_OIF, NHA_GATEWAY, NHA_ENCAP_TYPE, NHA_ENCAP, NHA_GROUP));
    const bool removes = request.header.nlmsg_type == RTM_DELNEXTHOP;
    return attributes.is_plain() &&
           (attributes[NHA_ENCAP_TYPE].empty() || attributes.number<uint16_t>(NHA_ENCAP_TYPE) == LWTUNNEL_ENCAP_MPLS) &&
           grants_.allows_object(attributes.number(NHA_ID), removes ? std::nullopt : std::optional(object.nh_protocol));
  }

  // The kernel finds these by their key alone, so only what is written can be checked, and not what it replaces.
  bool is_our_entry(const Request& request) const {
    const auto [entry, attributes] =
        request.parts<ndmsg>(set_of(NDA_LLADDR, NDA_DST, NDA_VLAN, NDA_SRC_VNI, NDA_PROTOCOL, NDA_NDM_FLAGS_MASK));
    const uint8_t marks = entry.ndm_flags & (NTF_EXT_LEARNED | NTF_STICKY);
    if (!attributes.is_plain() || !grants_.allows_neighbor_entries() || (entry.ndm_flags & NTF_PROXY) != 0) {
      return false;
    }
    if (request.header.nlmsg_type == RTM_DELNEIGH) {
      return (request.header.nlmsg_flags & NLM_F_BULK) == 0 ||
             (attributes.number<uint8_t>(NDA_NDM_FLAGS_MASK) & marks) != 0;
    }
    const bool is_to_be_confirmed = entry.ndm_state == NUD_PROBE || entry.ndm_state == NUD_STALE;
    return marks != 0 || (kernel::netlink::is_ip(entry.ndm_family) && is_to_be_confirmed);
  }

  bool is_our_rule(const Request& request) const {
    const auto [rule, attributes] =
        request.parts<fib_rule_hdr>(set_of(FRA_PRIORITY, FRA_FWMARK, FRA_PROTOCOL, FRA_TABLE));
    const uint32_t priority = attributes.number(FRA_PRIORITY);
    return attributes.is_plain() && grants_.allows_filters() && rule.flags == 0 && attributes.number(FRA_FWMARK) != 0 &&
           attributes.number<uint8_t>(FRA_PROTOCOL) == RTPROT_BGP &&
           (priority == nftables::lookup_priority || priority == nftables::unreachable_priority);
  }

  const Grants& grants_;
  kernel::TableAndMetric allowed_place_;  // of the route before, which is nearly always the same
};

// Those that `nftables::RuleWriter` uses. None of them sends a packet elsewhere.
bool has_only_our_expressions(net::Bytes list) {
  constexpr auto ours = std::to_array<std::string_view>(
      {"bitwise", "cmp", "exthdr", "fib", "immediate", "limit", "lookup", "meta", "objref", "payload", "range"});
  size_t type = 0;
  for (net::Bytes element; !list.empty();) {
    if (!take_attribute(list, type, element)) {
      return false;
    }
    const Attributes expression(element, set_of(NFTA_EXPR_NAME, NFTA_EXPR_DATA));
    if (!expression.is_plain() ||
        std::ranges::none_of(ours, [&](std::string_view name) { return expression.has_text(NFTA_EXPR_NAME, name); })) {
      return false;
    }
  }
  return true;
}

bool only_reads_nftables(uint16_t type) {
  constexpr uint64_t reading = set_of(NFT_MSG_GETGEN, NFT_MSG_GETTABLE, NFT_MSG_GETRULE, NFT_MSG_GETOBJ);
  return NFNL_SUBSYS_ID(type) == NFNL_SUBSYS_NFTABLES && NFNL_MSG_TYPE(type) < 64 &&
         (reading & set_of(NFNL_MSG_TYPE(type))) != 0;
}

// In every kind of message the first attribute names the table.
bool is_about_our_table(const Request& request) {
  constexpr uint64_t writing =
      set_of(NFT_MSG_NEWTABLE, NFT_MSG_DELTABLE, NFT_MSG_NEWCHAIN, NFT_MSG_DELCHAIN, NFT_MSG_NEWRULE, NFT_MSG_DELRULE,
             NFT_MSG_NEWSET, NFT_MSG_DELSET, NFT_MSG_NEWSETELEM, NFT_MSG_DELSETELEM, NFT_MSG_NEWOBJ, NFT_MSG_DELOBJ);
  const uint16_t type = request.header.nlmsg_type;
  const unsigned kind = NFNL_MSG_TYPE(type);
  const bool is_of_table = kind == NFT_MSG_NEWTABLE || kind == NFT_MSG_DELTABLE;  // whose handle would outrank its name
  const auto [header, attributes] = request.parts<nfgenmsg>(is_of_table ? set_of(NFTA_TABLE_NAME) : UINT64_MAX);
  if (type == NFNL_MSG_BATCH_BEGIN || type == NFNL_MSG_BATCH_END) {
    return header.res_id == htobe16(NFNL_SUBSYS_NFTABLES);
  }
  const bool is_known = only_reads_nftables(type) ||
                        (NFNL_SUBSYS_ID(type) == NFNL_SUBSYS_NFTABLES && kind < 64 && (writing & set_of(kind)) != 0);
  return is_known && attributes.is_plain() && header.nfgen_family == NFPROTO_INET &&
         attributes.has_text(NFTA_TABLE_NAME, nftables::table_name) &&
         (kind != NFT_MSG_NEWRULE || has_only_our_expressions(attributes[NFTA_RULE_EXPRESSIONS]));
}

}  // namespace

Verdict judge_netlink(int protocol, net::Bytes messages, const Grants& grants) {
  if (protocol != NETLINK_ROUTE && (protocol != NETLINK_NETFILTER || !grants.allows_filters())) {
    return {"the configuration needs no such netlink socket"};
  }
  Verdict verdict;
  RoutingChecker routing(grants);
  while (!messages.empty()) {
    const auto header = in_host_order<nlmsghdr>(messages);
    if (header.nlmsg_len < sizeof header || header.nlmsg_len > messages.size()) {
      return {"a netlink message is malformed"};
    }
    const Request request{header, past(messages.first(header.nlmsg_len), sizeof header)};
    messages = past(messages, header.nlmsg_len);
    std::string_view foreign;
    if (protocol == NETLINK_NETFILTER) {
      verdict.writes |= !only_reads_nftables(header.nlmsg_type);
      foreign = is_about_our_table(request) ? "" : "a part of netfilter";
    } else if (!RoutingChecker::only_reads(header.nlmsg_type)) {
      verdict.writes = true;
      foreign = routing.what_is_foreign(request);
    }
    if (!foreign.empty()) {
      return {fmt::format("it would change {} that is not ours", foreign)};
    }
  }
  return verdict;
}

}  // namespace peregrine::privsep
