// Which EVPN routes a VRF can route by (RFC 9135 5.2, RFC 9136 3.2), and by which targets it finds them.
#pragma once

#include <map>
#include <vector>

#include "peregrine/rib/vrf_exporter.hpp"
#include "peregrine/wire/evpn.hpp"

namespace peregrine::rib {

// Empty if it can be.
std::string_view why_not_routed(const net::EvpnKey& key, const wire::EvpnAttributes& attributes);

// A VTEP, or else a gateway whose address is to be resolved in the VRF. Nothing if it cannot be routed by.
std::optional<NextHopKey> evpn_next_hop(net::Bytes key, net::Bytes attributes);

// In an eBGP fabric each leaf derives another target from the same VNI. So a route with any of those counts as having
// the one that we derive, also for another VRF that names ours.
class DerivedTargets {
 public:
  void add(const LeakRules& rules);

  // Those that it has, and those that it counts as having.
  std::vector<net::RouteTarget> targets_of(net::Bytes attributes) const;

  bool operator==(const DerivedTargets&) const = default;

 private:
  std::map<net::Vni, net::RouteTarget> by_vni_;
  std::optional<uint16_t> asn_;
};

}  // namespace peregrine::rib
