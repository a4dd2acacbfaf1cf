// TCP MD5 (RFC 2385), TCP-AO (RFC 5925) and GTSM (RFC 5082) on a listener that some neighbors need them on, and others
// do not.
#pragma once

#include <map>

#include "peregrine/transport/socket.hpp"

namespace peregrine::transport {

using Protections = std::map<net::Prefix, TcpOptions>;

// An empty password removes the key. Throws std::system_error, which never holds the password.
void set_password(const Descriptor& socket, const net::Prefix& remote, const std::string& password);

// From then on, the kernel does not even answer a SYN that fails. Throws std::system_error.
void protect_listener(const Descriptor& listener, net::IpVersion version, const Protections& before,
                      const Protections& after);

// For a connection that was just accepted: the listener's filter holds only so many neighbors.
bool syn_had_ttl(const Descriptor& socket, uint8_t least_ttl);

}  // namespace peregrine::transport
