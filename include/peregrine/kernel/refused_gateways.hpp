// The gateways that the kernel has refused, which no route uses until they are tried again.
//
// A refusal of a route with several gateways does not say which is at fault. They are then written one at a time,
// until the bad one has been found.
#pragma once

#include <map>
#include <set>

#include "peregrine/kernel/entries.hpp"

namespace peregrine::kernel {

class RefusedGateways {
 public:
  using Gateways = std::vector<rib::Gateway>;

  // `version` is that of the route.
  void note_refused(net::IpVersion version, const Gateways& gateways, const std::string& reason);
  // True if that is new, and routes that lack gateways may now have more.
  bool note_accepted(net::IpVersion version, const Gateways& gateways);
  // All may be used again. Their reasons are kept until the kernel has answered.
  void retry();

  bool empty() const { return refused_.empty() && refused_sets_.empty(); }
  bool contains(net::IpVersion version, const rib::Gateway& gateway) const;
  bool has_gateway_in(const net::Prefix& prefix) const;
  // Those that a route with these gateways must do without.
  Gateways to_leave_out(net::IpVersion version, const Gateways& gateways) const;
  // Empty if none of them is known to have been refused.
  std::string reason_for(net::IpVersion version, const Gateways& gateways) const;

 private:
  using Key = std::pair<rib::Gateway, net::IpVersion>;

  struct Entry {
    std::string reason;
    bool is_retried = false;
  };

  std::map<Key, Entry> refused_;
  std::set<std::pair<net::IpVersion, Gateways>> refused_sets_;
  std::set<Key> accepted_;  // alone, since a set was refused
};

}  // namespace peregrine::kernel
