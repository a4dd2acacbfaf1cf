// Netlink requests, one after another. None asks for an acknowledgement, so the kernel answers only those that fail
// (netlink_rcv_skb in net/netlink/af_netlink.c).
#pragma once

#include <set>

#include "peregrine/kernel/entries.hpp"

namespace peregrine::kernel {

class Requests {
 public:
  // Adding fails if the place has a route to the prefix; removing matches only a route of our protocol
  // (fib_table_delete in net/ipv4/fib_trie.c, ip6_route_del in net/ipv6/route.c).
  // A refusal will have the sequence number, which is zero for objects.
  void put(Verb verb, const net::Prefix& prefix, const Route& route, uint32_t sequence);
  void put(const Object& object);
  void remove_object(uint32_t id);
  // The gateways' labels take the place of this one.
  void put_label(Verb verb, net::Label label, const std::vector<rib::Gateway>& gateways, uint32_t sequence);

  // Adding to the forwarding entry of the zero MAC appends a VTEP. Adding any other fails if it is there.
  void put(Verb verb, const Neighbor& entry, uint32_t sequence);

  // Removes a bridge's entries on a port and in a VLAN that have one of the NTF flags. It takes Linux 5.19.
  void flush_forwarding(uint32_t port, uint16_t vlan, uint8_t flag);

  // Before Linux 7.0, an IPv6 gateway with `onlink` is refused if its best route in the main table, other than a
  // default, is over another link (ip6_route_check_nh_onlink in net/ipv6/route.c). Without the flag it is refused if
  // its best route over its own link has a gateway (ip6_route_check_nh). So refusals alternate the two.
  void try_other_form(const rib::Gateway& gateway);

  bool empty() const { return size_ == 0; }
  net::Buffer take();

 private:
  struct Message;

  net::Buffer buffer_;
  size_t size_ = 0;
  std::set<rib::Gateway> without_onlink_;
};

}  // namespace peregrine::kernel
