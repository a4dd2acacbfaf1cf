// The right to one control socket path, which also keeps a second daemon from starting on it.
#pragma once

#include <filesystem>

#include "peregrine/net/time.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::control {

class SocketClaim {
 public:
  // Replaces a socket that nobody listens on. Throws if the path is in use, or is something else.
  // It waits this long for a daemon that is ending, since a routing process outlasts a parent that is killed.
  explicit SocketClaim(std::filesystem::path path, net::Duration patience = {});
  SocketClaim(const SocketClaim&) = delete;
  SocketClaim& operator=(const SocketClaim&) = delete;
  ~SocketClaim();

  transport::Descriptor take_listening_socket() { return std::move(socket_); }

 private:
  std::filesystem::path path_;
  transport::Descriptor lock_;
  transport::Descriptor socket_;
};

}  // namespace peregrine::control
