// Between our endpoints and the kernel's.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <cstring>
#include <optional>

#include "peregrine/net/address.hpp"
#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::transport {

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t size = sizeof(sockaddr_storage);

  template <typename Specific>
  static SocketAddress holding(const Specific& specific) {
    SocketAddress address{.size = sizeof specific};
    std::memcpy(&address.storage, &specific, sizeof specific);
    return address;
  }

  static SocketAddress of(const net::Endpoint& endpoint) {
    if (endpoint.address.is_v4()) {
      return holding(sockaddr_in{AF_INET, htons(endpoint.port), {htonl(endpoint.address.v4_bits())}});
    }
    net::Writer octets;
    endpoint.address.write(octets);
    sockaddr_in6 v6{AF_INET6, htons(endpoint.port)};
    std::memcpy(&v6.sin6_addr, octets.view().data(), sizeof v6.sin6_addr);
    v6.sin6_scope_id = endpoint.address.is_v6_link_local() || endpoint.address.is_multicast() ? endpoint.scope : 0;
    return holding(v6);
  }

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
};

inline std::optional<net::Endpoint> endpoint_of(const sockaddr* address) {
  if (address != nullptr && address->sa_family == AF_INET) {
    sockaddr_in v4{};
    std::memcpy(&v4, address, sizeof v4);
    return net::Endpoint{net::Address::v4(ntohl(v4.sin_addr.s_addr)), ntohs(v4.sin_port)};
  }
  if (address != nullptr && address->sa_family == AF_INET6) {
    sockaddr_in6 v6{};
    std::memcpy(&v6, address, sizeof v6);
    net::Reader octets(v6.sin6_addr.s6_addr);
    return net::Endpoint{net::Address::read(octets, net::IpVersion::v6), ntohs(v6.sin6_port), v6.sin6_scope_id};
  }
  return std::nullopt;
}

inline void bind_to(const Descriptor& socket, SocketAddress address, const std::string& attempt) {
  if (!privileged::bind(socket.number(), {reinterpret_cast<const uint8_t*>(address.get()), address.size})) {
    throw_system_error(attempt);
  }
}

}  // namespace peregrine::transport
