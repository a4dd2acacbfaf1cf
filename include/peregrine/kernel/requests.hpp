// Netlink requests, one after another. None asks for an acknowledgement, so the kernel answers only those that fail.
#pragma once

#include <set>

#include "peregrine/kernel/entries.hpp"

namespace peregrine::kernel {

class Requests {
 public:
  // Adding fails if the place has a route to the prefix; removing matches only a route of our protocol.
  // A refusal will have the sequence number, which is zero for objects.
  void put(Verb verb, const net::Prefix& prefix, const Route& route, uint32_t sequence);
  void put(const Object& object);
  void remove_object(uint32_t id);

  // Before Linux 7.0, an IPv6 gateway with `onlink` is refused if its best route in the main table is over another link
  // (ip6_route_check_nh_onlink in net/ipv6/route.c), and without the flag it is not. So refusals alternate the two.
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
