#include "peregrine/kernel/requests.hpp"

#include <endian.h>
#include <libmnl/libmnl.h>
#include <linux/lwtunnel.h>
#include <linux/mpls.h>
#include <linux/mpls_iptunnel.h>
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include <array>
#include <cstring>
#include <utility>

#include "peregrine/kernel/weights.hpp"

namespace peregrine::kernel {

// Is part of the requests once it is destroyed.
struct Requests::Message {
  Message(Requests& requests, uint16_t type, uint16_t flags, size_t items) : owner(requests) {
    const size_t needed = owner.size_ + 256 + (128 * items);
    owner.buffer_.resize(std::max(owner.buffer_.size(), needed));
    header = mnl_nlmsg_put_header(&owner.buffer_[owner.size_]);
    header->nlmsg_type = type;
    header->nlmsg_flags = NLM_F_REQUEST | flags;
  }
  Message(const Message&) = delete;
  Message& operator=(const Message&) = delete;
  ~Message() { owner.size_ += header->nlmsg_len; }

  template <typename Fixed>
  Fixed& put_fixed(const Fixed& fixed) const {
    return *new (mnl_nlmsg_put_extra_header(header, sizeof fixed)) Fixed(fixed);
  }

  void put_number(uint16_t type, uint32_t number) const { mnl_attr_put_u32(header, type, number); }

  void put_address(uint16_t type, const net::Address& address) const {
    const std::array octets{htobe64(address.high), htobe64(address.low)};
    mnl_attr_put(header, type, address_size(address.version), octets.data());
  }

  void put_labels(uint16_t type, const net::LabelStack& labels) const {
    std::array<uint32_t, net::LabelStack::capacity> entries{};
    for (size_t index = 0; index < labels.size(); ++index) {
      entries[index] =
          htobe32(labels[index] << MPLS_LS_LABEL_SHIFT | (index + 1 == labels.size() ? MPLS_LS_S_MASK : 0));
    }
    mnl_attr_put(header, type, labels.size() * sizeof(uint32_t), entries.data());
  }

  void put_pushed_labels(uint16_t type_attribute, uint16_t attribute, const net::LabelStack& labels) const {
    if (!labels.empty()) {
      mnl_attr_put_u16(header, type_attribute, LWTUNNEL_ENCAP_MPLS);
      nlattr* encapsulation = mnl_attr_nest_start(header, attribute);
      put_labels(MPLS_IPTUNNEL_DST, labels);
      mnl_attr_nest_end(header, encapsulation);
    }
  }

  void put_via(const net::Address& gateway) const {
    const std::array octets{htobe64(gateway.high), htobe64(gateway.low)};
    const sa_family_t family = family_of(gateway.version);
    std::array<uint8_t, sizeof family + sizeof octets> via{};
    std::memcpy(via.data(), &family, sizeof family);
    std::memcpy(&via[sizeof family], octets.data(), sizeof octets);
    mnl_attr_put(header, RTA_VIA, sizeof family + address_size(gateway.version), via.data());
  }

  // All but its interface. The family is the route's.
  void put_gateway(const rib::Gateway& gateway, uint8_t family) const {
    if (!gateway.address.is_unspecified() && family_of(gateway.address.version) == family) {
      put_address(RTA_GATEWAY, gateway.address);
    } else if (!gateway.address.is_unspecified()) {
      put_via(gateway.address);
    }
    if (!gateway.labels.empty() && family == AF_MPLS) {
      put_labels(RTA_NEWDST, gateway.labels);
    } else {
      put_pushed_labels(RTA_ENCAP_TYPE, RTA_ENCAP, gateway.labels);
    }
  }

  void put_gateways(const Route& route, uint8_t family) const {
    nlattr* list = mnl_attr_nest_start(header, RTA_MULTIPATH);
    for (size_t index = 0; index < route.gateways.size(); ++index) {
      const rib::Gateway& gateway = route.gateways[index];
      const uint32_t start = header->nlmsg_len;
      rtnexthop& hop = put_fixed(rtnexthop{.rtnh_flags = family == AF_MPLS ? uint8_t{0} : flags_of(gateway),
                                           .rtnh_hops = weight_at(route.weights, index),
                                           .rtnh_ifindex = static_cast<int>(gateway.interface)});
      put_gateway(gateway, family);
      hop.rtnh_len = static_cast<uint16_t>(header->nlmsg_len - start);
    }
    mnl_attr_nest_end(header, list);
    list->nla_type = RTA_MULTIPATH;  // it holds no attributes, so it is not marked as nested
  }

  // We have found the link ourselves. Without this flag the kernel looks the gateway up again, through the host's rules
  // and our own routes, and refuses it unless that ends at a subnet (fib_check_nh_v4_gw in net/ipv4/fib_semantics.c,
  // ip6_validate_gw in net/ipv6/route.c).
  uint8_t flags_of(const rib::Gateway& gateway) const {
    const bool needs_no_lookup = gateway.address.is_v6_link_local() || gateway.address.is_unspecified();
    return needs_no_lookup || owner.without_onlink_.contains(gateway) ? 0 : RTNH_F_ONLINK;
  }
  static uint8_t family_of(net::IpVersion version) { return version == net::IpVersion::v4 ? AF_INET : AF_INET6; }

  Requests& owner;
  nlmsghdr* header = nullptr;
};

void Requests::put(Verb verb, const net::Prefix& prefix, const Route& route, uint32_t sequence) {
  const bool removes = verb == Verb::remove;
  const uint16_t making = NLM_F_CREATE | (verb == Verb::add ? NLM_F_EXCL : NLM_F_REPLACE);
  const Message message(*this, removes ? RTM_DELROUTE : RTM_NEWROUTE, removes ? 0 : making, route.gateways.size());
  message.header->nlmsg_seq = sequence;
  rtmsg& fixed = message.put_fixed(rtmsg{
      .rtm_family = Message::family_of(prefix.version()),
      .rtm_dst_len = static_cast<uint8_t>(prefix.length()),
      .rtm_protocol = route.protocol,
      .rtm_scope = RT_SCOPE_NOWHERE,
  });
  message.put_number(RTA_TABLE, route.table);
  message.put_number(RTA_PRIORITY, route.metric);
  message.put_address(RTA_DST, prefix.address());
  if (removes) {
    // The gateways of an IPv6 route may belong to several programs. A request that names none removes them all, and
    // one that does only those of its own protocol (ip6_route_del in net/ipv6/route.c).
    if (!prefix.address().is_v4() && route.object == 0 && !route.gateways.empty()) {
      message.put_gateways(route, fixed.rtm_family);
    }
    return;
  }
  fixed.rtm_scope = RT_SCOPE_UNIVERSE;
  fixed.rtm_type = route.action == rib::HostRoute::Action::discard ? RTN_BLACKHOLE : RTN_UNICAST;
  if (!route.preferred_source.is_unspecified()) {
    message.put_address(RTA_PREFSRC, route.preferred_source);
  }
  if (route.object != 0) {
    message.put_number(RTA_NH_ID, route.object);
  } else if (route.gateways.size() == 1) {
    fixed.rtm_flags = message.flags_of(route.gateways[0]);
    message.put_number(RTA_OIF, route.gateways[0].interface);
    message.put_gateway(route.gateways[0], fixed.rtm_family);
  } else if (!route.gateways.empty()) {
    message.put_gateways(route, fixed.rtm_family);
  }
}

void Requests::put(const Object& object) {
  const Message message(*this, RTM_NEWNEXTHOP, NLM_F_CREATE | NLM_F_REPLACE, object.members.size());
  nhmsg& fixed = message.put_fixed(nhmsg{.nh_protocol = object.protocol});
  message.put_number(NHA_ID, object.id);
  if (object.gateway) {
    fixed.nh_family = Message::family_of(object.gateway->address.version);
    fixed.nh_flags = message.flags_of(*object.gateway);
    message.put_number(NHA_OIF, object.gateway->interface);
    message.put_address(NHA_GATEWAY, object.gateway->address);
    message.put_pushed_labels(NHA_ENCAP_TYPE, NHA_ENCAP, object.gateway->labels);
    return;
  }
  std::vector<nexthop_grp> members(object.members.size());
  for (size_t index = 0; index < members.size(); ++index) {
    members[index] = {.id = object.members[index], .weight = weight_at(object.weights, index)};
  }
  mnl_attr_put(message.header, NHA_GROUP, members.size() * sizeof(nexthop_grp), members.data());
}

void Requests::remove_object(uint32_t id) {
  const Message message(*this, RTM_DELNEXTHOP, 0, 0);
  message.put_fixed(nhmsg{});
  message.put_number(NHA_ID, id);
}

// The kernel insists on these fields (rtm_to_route_config in net/mpls/af_mpls.c).
void Requests::put_label(Verb verb, net::Label label, const std::vector<rib::Gateway>& gateways, uint32_t sequence) {
  constexpr uint8_t label_bits = 20;
  const bool removes = verb == Verb::remove;
  const uint16_t making = NLM_F_CREATE | (verb == Verb::add ? NLM_F_EXCL : NLM_F_REPLACE);
  const Message message(*this, removes ? RTM_DELROUTE : RTM_NEWROUTE, removes ? 0 : making, gateways.size());
  message.header->nlmsg_seq = sequence;
  message.put_fixed(rtmsg{
      .rtm_family = AF_MPLS,
      .rtm_dst_len = label_bits,
      .rtm_table = RT_TABLE_MAIN,
      .rtm_protocol = config::bgp_protocol,
      .rtm_scope = RT_SCOPE_UNIVERSE,
      .rtm_type = RTN_UNICAST,
  });
  message.put_labels(RTA_DST, {label});
  if (gateways.size() == 1) {
    message.put_number(RTA_OIF, gateways.front().interface);
    message.put_gateway(gateways.front(), AF_MPLS);
  } else if (!gateways.empty()) {
    message.put_gateways({.gateways = gateways}, AF_MPLS);
  }
}

void Requests::put(Verb verb, const Neighbor& entry, uint32_t sequence) {
  const bool removes = verb == Verb::remove;
  const uint16_t adding = entry.mac == net::MacAddress() ? NLM_F_APPEND : NLM_F_EXCL;
  const uint16_t making = NLM_F_CREATE | (verb == Verb::add ? adding : NLM_F_REPLACE);
  const Message message(*this, removes ? RTM_DELNEIGH : RTM_NEWNEIGH, removes ? 0 : making, 0);
  message.header->nlmsg_seq = sequence;
  const net::IpVersion version = entry.address.value_or(net::Address()).version;
  message.put_fixed(ndmsg{
      .ndm_family = entry.is_forwarding ? uint8_t{AF_BRIDGE} : Message::family_of(version),
      .ndm_ifindex = static_cast<int>(entry.interface),
      .ndm_state = entry.state,
      .ndm_flags = entry.flags,
  });
  if (entry.mac) {
    const uint64_t octets = htobe64(entry.mac->bits << 16);
    mnl_attr_put(message.header, NDA_LLADDR, net::MacAddress::size, &octets);
  }
  if (entry.address) {
    message.put_address(NDA_DST, *entry.address);
  }
  if (entry.vlan != 0) {
    mnl_attr_put_u16(message.header, NDA_VLAN, entry.vlan);
  }
  if (entry.source_vni != 0) {
    message.put_number(NDA_SRC_VNI, entry.source_vni);
  }
  if (entry.protocol != 0) {
    mnl_attr_put_u8(message.header, NDA_PROTOCOL, entry.protocol);
  }
}

void Requests::flush_forwarding(uint32_t port, uint16_t vlan, uint8_t flag) {
  const Message message(*this, RTM_DELNEIGH, NLM_F_BULK, 0);
  message.put_fixed(ndmsg{.ndm_family = AF_BRIDGE,
                          .ndm_ifindex = static_cast<int>(port),
                          .ndm_flags = static_cast<uint8_t>(NTF_MASTER | flag)});
  mnl_attr_put_u16(message.header, NDA_VLAN, vlan);
  mnl_attr_put_u8(message.header, NDA_NDM_FLAGS_MASK, flag);
}

void Requests::try_other_form(const rib::Gateway& gateway) {
  constexpr size_t most_remembered = 4096;
  if (without_onlink_.size() == most_remembered) {
    without_onlink_.clear();
  }
  if (!gateway.address.is_v4() && without_onlink_.erase(gateway) == 0) {
    without_onlink_.insert(gateway);
  }
}

net::Buffer Requests::take() {
  return net::copy_of(net::Bytes(buffer_).first(std::exchange(size_, 0)));
}

}  // namespace peregrine::kernel
