// The parent's judgment of what the routing process asks for. That process may have been taken over, so nothing in a
// call is believed.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "peregrine/privsep/grants.hpp"
#include "peregrine/transport/calls.hpp"

namespace peregrine::privsep {

struct Verdict {
  std::string objection;  // empty if it is in order
  bool writes = false;    // it changes the kernel's tables or a file
};

// `untouchable` are files that are never written, wherever they are: the configuration and the program.
Verdict judge(const transport::Call& call, const Grants& grants, const std::vector<std::filesystem::path>& untouchable);

// Of messages for a socket of NETLINK_ROUTE or NETLINK_NETFILTER.
Verdict judge_netlink(int protocol, net::Bytes messages, const Grants& grants);

}  // namespace peregrine::privsep
