// TCP-AO (RFC 5925) on Linux's sockets. The kernel signs, verifies, and changes to the key that the other end asks for.
// What fails throws std::system_error, which never holds a secret.
#pragma once

#include "peregrine/net/address.hpp"
#include "peregrine/net/tcp_ao_key.hpp"
#include "peregrine/transport/descriptor.hpp"

namespace peregrine::transport {

// Throws unless this kernel has TCP-AO, and the algorithm.
void require_tcp_ao(net::AoAlgorithm algorithm);

// The SYN is signed with the first key, and asks for that one in the answer.
void set_ao_keys_to_connect(const Descriptor& socket, const net::Address& remote, const net::AoKeys& keys);

// These two do not mind if the listener already has the key, or lacks it.
void add_listener_ao_key(const Descriptor& listener, const net::Prefix& remote, const net::AoKey& key);
void remove_listener_ao_key(const Descriptor& listener, const net::Prefix& remote, const net::AoKey& key);

// For a connection that was just accepted. The listener may have other keys for its address, or have had none.
bool syn_had_ao_key(const Descriptor& socket, const net::AoKeys& keys);

// Leaves a connection with exactly these keys, one of which it must already have, and asks the other end to sign with
// the first. For each key that it removes, the kernel blocks for some milliseconds.
void update_ao_keys(const Descriptor& socket, const net::AoKeys& keys);

struct AoKeyUse {
  uint8_t send_id = 0;
  uint8_t receive_id = 0;
  bool is_current = false;  // we sign with it
  bool is_rnext = false;    // we ask the other end to
  uint64_t good_segments = 0;
  uint64_t bad_segments = 0;
};

// Does not throw. Empty for a connection that is not signed.
std::vector<AoKeyUse> ao_key_use(const Descriptor& socket);

}  // namespace peregrine::transport
