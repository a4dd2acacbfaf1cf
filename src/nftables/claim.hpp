// Only one daemon in a network namespace can have the table. It holds a Unix socket with an abstract name, which
// belongs to the namespace and ends with the process.
#pragma once

#include <optional>
#include <string>

#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::nftables {

class Claim {
 public:
  explicit Claim(transport::Loop& loop) : loop_(loop) {}

  // Returns who has it instead, or nothing.
  std::string take();
  void release();

 private:
  transport::Loop& loop_;
  transport::Descriptor socket_;
  std::optional<transport::SocketReader> callers_;
};

}  // namespace peregrine::nftables
