// Stream sockets and their options. What fails throws std::system_error, saying what was attempted.
#pragma once

#include <linux/filter.h>

#include <cstdint>
#include <filesystem>
#include <functional>
#include <optional>
#include <span>
#include <string>

#include "peregrine/net/address.hpp"
#include "peregrine/net/tcp_ao_key.hpp"
#include "peregrine/transport/descriptor.hpp"

namespace peregrine::transport {

struct TcpOptions {
  uint8_t ttl = 64;
  uint8_t least_ttl = 0;  // of what arrives
  std::string password;
  net::AoKeys ao_keys;

  bool operator==(const TcpOptions&) const = default;
};

// For a socket that is not bound yet. One that an upgrade has passed on has had it already.
using Preparation = std::function<void(const Descriptor&)>;

// These two do not block.
Descriptor listen_tcp(const net::Endpoint& endpoint, const Preparation& prepare, uint32_t vrf = 0);
Descriptor connect_tcp(const net::Endpoint& remote, const std::optional<net::Address>& source,
                       const TcpOptions& options, uint32_t vrf = 0);

// This one blocks.
Descriptor connect_unix(const std::filesystem::path& path);

// All but the password and the keys, which a socket must have before it connects.
void apply(const Descriptor& socket, net::IpVersion version, const TcpOptions& options);

// For the routers on the way, and for the host's own queues.
void mark_as_network_control(const Descriptor& socket, net::IpVersion version);

// To an interface or a VRF device, by its index. Zero leaves the socket as it is.
void bind_to_device(const Descriptor& socket, uint32_t device);
// Zero if there is none. A connection that was accepted in a VRF has that device, or else its link-local scope.
uint32_t bound_device(const Descriptor& socket);

void set_option(const Descriptor& socket, int level, int name, int value);
void detach_filter(const Descriptor& socket);
// These two do not throw, and take a number, since libmnl owns the netlink sockets. The first sets errno if it fails.
bool attach_filter(int socket, std::span<sock_filter> program);
// Only with CAP_NET_ADMIN can it be more than net.core.rmem_max.
void set_receive_buffer(int socket, uint32_t bytes);

// Nothing if the socket is not connected, or is not an IP socket.
std::optional<net::Endpoint> local_endpoint(const Descriptor& socket);
std::optional<net::Endpoint> remote_endpoint(const Descriptor& socket);

}  // namespace peregrine::transport
