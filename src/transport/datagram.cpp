#include "peregrine/transport/datagram.hpp"

#include <netinet/icmp6.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <cstring>

#include <fmt/core.h>

#include "peregrine/transport/inheritance.hpp"
#include "peregrine/transport/privileged.hpp"
#include "socket_address.hpp"

namespace peregrine::transport {
namespace {

Descriptor for_packets(Descriptor socket, net::IpVersion version, const std::string& attempt) {
  const bool is_v4 = version == net::IpVersion::v4;
  if (!socket) {
    throw_system_error(attempt);
  }
  const int level = is_v4 ? IPPROTO_IP : IPPROTO_IPV6;
  set_option(socket, level, is_v4 ? IP_TTL : IPV6_UNICAST_HOPS, 255);
  mark_as_network_control(socket, version);
  set_option(socket, level, is_v4 ? IP_RECVTTL : IPV6_RECVHOPLIMIT, 1);
  set_option(socket, level, is_v4 ? IP_PKTINFO : IPV6_RECVPKTINFO, 1);
  return socket;
}

// For a question to the kernel. It is invalid if it cannot be had.
Descriptor open_probe(const net::Endpoint& endpoint, uint32_t vrf) {
  Descriptor socket(::socket(endpoint.address.is_v4() ? AF_INET : AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const bool is_in_place = vrf == 0 || endpoint.scope != 0 || privileged::bind_to_device(socket.number(), vrf);
  return is_in_place ? std::move(socket) : Descriptor();
}

template <typename Value>
Value control_value(const cmsghdr* header) {
  Value value{};
  std::memcpy(&value, CMSG_DATA(header), sizeof value);
  return value;
}

void take_control_message(const cmsghdr* header, Datagram& into) {
  const auto is = [header](int level, int type) { return header->cmsg_level == level && header->cmsg_type == type; };
  if (is(IPPROTO_IP, IP_TTL) || is(IPPROTO_IPV6, IPV6_HOPLIMIT)) {
    into.ttl = static_cast<uint8_t>(control_value<int>(header));
  } else if (is(IPPROTO_IP, IP_PKTINFO)) {
    into.interface = control_value<in_pktinfo>(header).ipi_ifindex;
  } else if (is(IPPROTO_IPV6, IPV6_PKTINFO)) {
    into.interface = control_value<in6_pktinfo>(header).ipi6_ifindex;
  }
}

}  // namespace

Descriptor open_udp(const net::Endpoint& local, uint32_t device) {
  return inherit_or_open(fmt::format("udp {} {} {}", local.to_string(), local.scope, device), [&] {
    const std::string attempt = "cannot use UDP " + local.to_string();
    const int family = local.address.is_v4() ? AF_INET : AF_INET6;
    Descriptor socket = for_packets(Descriptor(::socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)),
                                    local.address.version, attempt);
    bind_to_device(socket, local.scope == 0 ? device : 0);
    bind_to(socket, SocketAddress::of(local), attempt);
    return socket;
  });
}

Descriptor open_icmpv6(uint8_t only_type) {
  Descriptor socket = for_packets(privileged::open_icmpv6(), net::IpVersion::v6,
                                  "cannot open an ICMPv6 socket, which takes CAP_NET_RAW");
  set_option(socket, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, 255);
  icmp6_filter filter{};
  ICMP6_FILTER_SETBLOCKALL(&filter);
  ICMP6_FILTER_SETPASS(only_type, &filter);
  if (setsockopt(socket.number(), IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof filter) != 0) {
    throw_system_error("cannot filter ICMPv6");
  }
  return socket;
}

void set_multicast_loop(const Descriptor& socket, bool loops) {
  const int value = loops ? 1 : 0;
  setsockopt(socket.number(), IPPROTO_IPV6, IPV6_MULTICAST_LOOP, &value, sizeof value);
}

void set_membership(const Descriptor& socket, const net::Address& group, uint32_t interface, bool is_member) {
  auto address = SocketAddress::of({group});
  const ipv6_mreq request{reinterpret_cast<const sockaddr_in6*>(address.get())->sin6_addr, interface};
  if (interface != 0) {
    setsockopt(socket.number(), IPPROTO_IPV6, is_member ? IPV6_JOIN_GROUP : IPV6_LEAVE_GROUP, &request, sizeof request);
  }
}

// Connecting a UDP socket sends nothing.
std::optional<net::Address> source_address_for(const net::Endpoint& remote, uint32_t vrf) {
  const Descriptor socket = open_probe(remote, vrf);
  auto address = SocketAddress::of(remote);
  const auto local =
      socket && connect(socket.number(), address.get(), address.size) == 0 ? local_endpoint(socket) : std::nullopt;
  return local ? std::optional(local->address) : std::nullopt;
}

// ip(7), ipv6(7): the first error is for an address, and the second for the interface of a link-local one.
bool is_address_gone(net::Endpoint local, uint32_t vrf) {
  const Descriptor socket = open_probe(local, vrf);
  local.port = 0;
  auto address = SocketAddress::of(local);
  return socket && bind(socket.number(), address.get(), address.size) != 0 &&
         (errno == EADDRNOTAVAIL || errno == ENODEV);
}

std::optional<Datagram> receive_datagram(const Descriptor& socket, std::span<uint8_t> buffer) {
  SocketAddress source;
  iovec piece{buffer.data(), buffer.size()};
  alignas(cmsghdr) std::array<uint8_t, 128> control{};
  msghdr message{source.get(), source.size, &piece, 1, control.data(), control.size()};
  const ssize_t size = recvmsg(socket.number(), &message, 0);
  if (size < 0) {
    return std::nullopt;
  }
  Datagram datagram{buffer.first(size), endpoint_of(source.get()).value_or(net::Endpoint()).address};
  for (cmsghdr* header = CMSG_FIRSTHDR(&message); header != nullptr; header = CMSG_NXTHDR(&message, header)) {
    take_control_message(header, datagram);
  }
  return datagram;
}

void send_datagram(const Descriptor& socket, const net::Endpoint& to, net::Bytes bytes) {
  auto address = SocketAddress::of(to);
  sendto(socket.number(), bytes.data(), bytes.size(), 0, address.get(), address.size);
}

}  // namespace peregrine::transport
