// Hears hosts say which MAC their address has, by ARP and by neighbor advertisements.
//
// Linux lets neither change an entry of ours (__neigh_update in net/core/neighbour.c), and with suppression it floods
// neither. So without this, nobody would notice that an address has moved here under another MAC.
#pragma once

#include <functional>
#include <optional>

#include "peregrine/net/evpn.hpp"
#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::evpn {

struct Announcement {
  net::Address address;
  net::MacAddress mac;
};

// RFC 826, and RFC 4861 4.4 from the ICMPv6 header on. Nothing if the packet binds no address.
std::optional<Announcement> read_arp(net::Bytes packet);
std::optional<Announcement> read_neighbor_advertisement(net::Bytes packet);

class Snooper {
 public:
  using Callback = std::function<void(uint32_t interface, const Announcement&)>;

  // Throws std::system_error.
  Snooper(transport::Loop& loop, Callback on_announcement);

 private:
  bool read_ipv4();
  bool read_ipv6();

  Callback on_announcement_;
  transport::Descriptor ipv4_;
  transport::Descriptor ipv6_;
  transport::SocketReader ipv4_reader_;
  std::optional<transport::SocketReader> ipv6_reader_;  // the host may have no IPv6
};

}  // namespace peregrine::evpn
