// Where a session runs, and which of our addresses there can be next hops.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "peregrine/net/interfaces.hpp"

namespace peregrine::session {

struct Link {
  net::Address local_address;
  uint32_t interface = 0;  // the one that has it
  std::string interface_name;
  bool is_direct = false;  // the neighbor is on one of its subnets

  // The interface's best address of each kind.
  std::optional<net::Address> ipv4;
  std::optional<net::Address> ipv6;
  std::optional<net::Address> link_local;
  bool is_ipv4_unnumbered = false;  // that address puts us on no subnet

  std::vector<net::Prefix> shared_subnets;  // with the neighbor; of the other IP version, all are taken to be
  uint16_t local_port = 0;
  uint16_t remote_port = 0;
  uint32_t vrf = 0;  // the index of the device that the socket is bound to

  // `scope` is the interface of a link-local address.
  static Link between(const net::Address& local, const net::Address& remote, const net::Interfaces& interfaces,
                      uint32_t scope = 0, uint32_t vrf = 0);

  // Where the neighbor's link-local next hops are, or zero.
  uint32_t next_hop_scope() const { return is_direct ? interface : 0; }

  bool operator==(const Link&) const = default;
};

}  // namespace peregrine::session
