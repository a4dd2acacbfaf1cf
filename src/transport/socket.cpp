#include "peregrine/transport/socket.hpp"

#include <netinet/ip.h>
#include <netinet/tcp.h>

#include <cerrno>
#include <system_error>

#include <fmt/core.h>

#include "peregrine/transport/inheritance.hpp"
#include "peregrine/transport/privileged.hpp"
#include "peregrine/transport/protection.hpp"
#include "peregrine/transport/tcp_ao.hpp"
#include "socket_address.hpp"

namespace peregrine::transport {
namespace {

Descriptor open_tcp(net::IpVersion version, const std::string& attempt) {
  const int family = version == net::IpVersion::v4 ? AF_INET : AF_INET6;
  Descriptor socket(::socket(family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (!socket) {
    throw_system_error(attempt);
  }
  return socket;
}

Descriptor open_listener(const net::Endpoint& endpoint, const Preparation& prepare, uint32_t vrf) {
  const std::string attempt = "cannot listen on " + endpoint.to_string();
  Descriptor socket = open_tcp(endpoint.address.version, attempt);
  set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  if (!endpoint.address.is_v4()) {
    set_option(socket, IPPROTO_IPV6, IPV6_V6ONLY, 1);
  }
  // The neighbor is not known until the connection is accepted, so the handshake must be able to reach any.
  apply(socket, endpoint.address.version, {.ttl = 255});
  bind_to_device(socket, vrf);
  prepare(socket);
  bind_to(socket, SocketAddress::of(endpoint), attempt);
  if (listen(socket.number(), SOMAXCONN) != 0) {
    throw_system_error(attempt);
  }
  return socket;
}

}  // namespace

Descriptor listen_tcp(const net::Endpoint& endpoint, const Preparation& prepare, uint32_t vrf) {
  return inherit_or_open(fmt::format("tcp {} {}", endpoint.to_string(), vrf),
                         [&] { return open_listener(endpoint, prepare, vrf); });
}

Descriptor connect_tcp(const net::Endpoint& remote, const std::optional<net::Address>& source,
                       const TcpOptions& options, uint32_t vrf) {
  const std::string attempt = "cannot connect";
  Descriptor socket = open_tcp(remote.address.version, attempt);
  apply(socket, remote.address.version, options);
  bind_to_device(socket, remote.scope == 0 ? vrf : 0);
  if (!options.password.empty()) {
    set_password(socket, net::Prefix::of(remote.address), options.password);
  }
  if (!options.ao_keys.empty()) {
    set_ao_keys_to_connect(socket, remote.address, options.ao_keys);
  }
  if (source) {
    bind_to(socket, SocketAddress::of({*source, 0, remote.scope}),
            "cannot use the local address " + source->to_string());
  }
  if (auto address = SocketAddress::of(remote);
      connect(socket.number(), address.get(), address.size) != 0 && errno != EINPROGRESS) {
    throw_system_error(attempt);
  }
  return socket;
}

Descriptor connect_unix(const std::filesystem::path& path) {
  Descriptor socket = privileged::connect_unix(path);
  if (!socket) {
    throw_system_error("cannot connect to " + path.string());
  }
  return socket;
}

void bind_to_device(const Descriptor& socket, uint32_t device) {
  if (device != 0 && !privileged::bind_to_device(socket.number(), device)) {
    throw_system_error("cannot set a socket option");
  }
}

uint32_t bound_device(const Descriptor& socket) {
  int device = 0;
  socklen_t size = sizeof device;
  return getsockopt(socket.number(), SOL_SOCKET, SO_BINDTOIFINDEX, &device, &size) == 0 ? device : 0;
}

void set_option(const Descriptor& socket, int level, int name, int value) {
  if (setsockopt(socket.number(), level, name, &value, sizeof value) != 0) {
    throw_system_error("cannot set a socket option");
  }
}

// It fails only if there is none.
void detach_filter(const Descriptor& socket) {
  const int unused = 0;
  setsockopt(socket.number(), SOL_SOCKET, SO_DETACH_FILTER, &unused, sizeof unused);
}

bool attach_filter(int socket, std::span<sock_filter> program) {
  return privileged::attach_filter(socket, {reinterpret_cast<const uint8_t*>(program.data()), program.size_bytes()});
}

void set_receive_buffer(int socket, uint32_t bytes) {
  privileged::set_buffer(socket, SO_RCVBUF, bytes);
}

void apply(const Descriptor& socket, net::IpVersion version, const TcpOptions& options) {
  set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  // What waits in the kernel is a copy for each neighbor, and can no longer be replaced by a later state.
  set_option(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, 256 * 1024);
  if (version == net::IpVersion::v4) {
    set_option(socket, IPPROTO_IP, IP_TTL, options.ttl);
    set_option(socket, IPPROTO_IP, IP_MINTTL, options.least_ttl);
  } else {
    set_option(socket, IPPROTO_IPV6, IPV6_UNICAST_HOPS, options.ttl);
    set_option(socket, IPPROTO_IPV6, IPV6_MINHOPCOUNT, options.least_ttl);
  }
  mark_as_network_control(socket, version);
}

void mark_as_network_control(const Descriptor& socket, net::IpVersion version) {
  const bool is_v4 = version == net::IpVersion::v4;
  set_option(socket, is_v4 ? IPPROTO_IP : IPPROTO_IPV6, is_v4 ? IP_TOS : IPV6_TCLASS, IPTOS_PREC_INTERNETCONTROL);
  // The highest that takes no capability (socket(7)). It comes second, since IP_TOS resets it (net/ipv4/ip_sockglue.c).
  set_option(socket, SOL_SOCKET, SO_PRIORITY, 6);
}

std::optional<net::Endpoint> local_endpoint(const Descriptor& socket) {
  SocketAddress address;
  return getsockname(socket.number(), address.get(), &address.size) == 0 ? endpoint_of(address.get()) : std::nullopt;
}

std::optional<net::Endpoint> remote_endpoint(const Descriptor& socket) {
  SocketAddress address;
  return getpeername(socket.number(), address.get(), &address.size) == 0 ? endpoint_of(address.get()) : std::nullopt;
}

}  // namespace peregrine::transport
