// Which program has a routing socket.
#pragma once

#include <cstdint>
#include <string>

namespace peregrine::transport {

// Such as "zebra (process 812)", as far as /proc shows it. It may take a while.
std::string find_netlink_owner(uint32_t port);

}  // namespace peregrine::transport
