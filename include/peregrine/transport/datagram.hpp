// Sockets for single packets, which tell where each came in and with what TTL.
#pragma once

#include <optional>

#include "peregrine/net/bytes.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::transport {

struct Datagram {
  net::Bytes bytes;
  net::Address source;
  uint32_t interface = 0;
  uint8_t ttl = 0;
};

// Both send with the highest TTL, and do not block. They throw std::system_error.
Descriptor open_udp(const net::Endpoint& local, uint32_t device = 0);
Descriptor open_icmpv6(uint8_t only_type);

// Both are for IPv6, and do not tell whether they have failed.
void set_multicast_loop(const Descriptor& socket, bool loops);
void set_membership(const Descriptor& socket, const net::Address& group, uint32_t interface, bool is_member);

// The one that the kernel would choose. Nothing if it has no route.
std::optional<net::Address> source_address_for(const net::Endpoint& remote, uint32_t vrf = 0);

// Whether the kernel says that a socket can no longer have this address. The port is ignored.
bool is_address_gone(net::Endpoint local, uint32_t vrf = 0);

// Nothing if none is waiting.
std::optional<Datagram> receive_datagram(const Descriptor& socket, std::span<uint8_t> buffer);

// Whether it could be sent is not told, since it may as well be lost on its way.
void send_datagram(const Descriptor& socket, const net::Endpoint& to, net::Bytes bytes);

}  // namespace peregrine::transport
