// A redirect marks the packet, and the kernel's policy rules (ip-rule(8)) have it routed by the VRF's table alone.
#pragma once

#include <map>
#include <set>

#include "peregrine/kernel/netlink.hpp"

namespace peregrine::nftables {

using RedirectTable = std::pair<net::IpVersion, uint32_t>;

// It follows from the table, so a restart changes none, and is unlike the small numbers that people choose.
constexpr uint32_t mark_for(uint32_t table) {
  return table ^ 0x46530000;
}

class PolicyRules {
 public:
  // Both look at what the kernel has. The first returns the errno for each table that it refuses.
  std::map<RedirectTable, int> add(const std::set<RedirectTable>& tables);
  void keep_only(const std::set<RedirectTable>& tables);

 private:
  using Rule = std::pair<RedirectTable, uint32_t>;  // with its priority

  std::set<Rule> read();
  int write(uint16_t type, const Rule& rule);

  kernel::Socket socket_;
};

}  // namespace peregrine::nftables
