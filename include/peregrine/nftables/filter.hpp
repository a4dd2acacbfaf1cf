// What the main loop hands to the thread that writes to nftables, and what comes back.
#pragma once

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "peregrine/net/flow_rule.hpp"
#include "peregrine/wire/flow_actions.hpp"

namespace peregrine::nftables {

inline constexpr std::string_view table_name = "peregrine";

// The abstract name of the Unix socket that the daemon with the table listens on.
inline constexpr std::string_view claim_name{"\0peregrine-flowspec", 19};

// Of the policy rules for a redirect, just ahead of the kernel's own rule for VRFs. Without the second, what the VRF
// has no route for would go on as if it had not been redirected.
inline constexpr uint32_t lookup_priority = 998;
inline constexpr uint32_t unreachable_priority = 999;

// A FlowSpec rule with its actions.
struct Filter {
  std::string name;  // of its chain, and the same in every run of the daemon
  net::Buffer key;
  net::FlowRule rule;
  wire::FlowActions actions;
  uint32_t redirect_table = 0;  // the VRF's routing table

  static std::shared_ptr<const Filter> make(net::Bytes key, net::IpVersion version, const wire::FlowActions& actions,
                                            uint32_t redirect_table);
};

using SharedFilter = std::shared_ptr<const Filter>;

// False for a rule that contradicts itself, as one with both an ICMP type and a port does.
bool can_match(const net::FlowRule& rule);

// The packets that no rule is applied to.
struct Exemptions {
  std::set<uint32_t> interfaces;
  bool neighbor_discovery = false;
  std::set<net::Prefix> bgp_sources;
  std::set<net::Prefix> bfd_sources;
  std::set<uint16_t> local_ports;  // of BGP
  std::set<uint16_t> remote_ports;

  bool operator==(const Exemptions&) const = default;
};

// It takes the place of any filter with the same name.
struct Change {
  SharedFilter filter;
  bool is_removal = false;
};

struct Job {
  bool replaces_all = false;
  Exemptions exemptions;
  std::vector<Change> changes;  // at most one for each name
};

struct Refusal {
  SharedFilter filter;
  std::string reason;
};

struct Outcome {
  std::vector<Refusal> refusals;
  std::string error;  // unless it is empty, the next job must replace all
};

struct Count {
  uint64_t packets = 0;
  uint64_t bytes = 0;
};

struct Counters {
  Count matched;
  Count dropped;
};

}  // namespace peregrine::nftables
