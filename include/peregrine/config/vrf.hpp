// One entry of `vrfs`: a routing instance, which belongs to the Linux VRF device of the same name.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/net/vpn.hpp"

namespace peregrine::config {

struct Vrf {
  std::string name;
  std::optional<net::Address> router_id;
  Kernel kernel;  // its table is not used: the device has that
  std::vector<OriginatedRoute> originate;
  std::vector<policy::Aggregate> aggregates;
  std::optional<policy::Condition> suppressed;  // by the aggregates that are summary-only

  net::Vni vni = 0;  // zero for MPLS
  bool derives_import_target = false;
  net::RouteDistinguisher rd;
  std::vector<net::RouteTarget> import_targets;  // both are sorted
  std::vector<net::RouteTarget> export_targets;
  policy::Policy import_policy = policy::Policy::accept();
  policy::Policy export_policy = policy::Policy::accept();

  // A policy may add targets.
  bool may_export() const {
    return export_policy == policy::Policy::accept() ? !export_targets.empty() : !export_policy.rejects_everything();
  }
};

// What stands for the default instance wherever a VRF can be named.
inline constexpr std::string_view default_vrf_name = "default";

// The sections that each instance has of its own. They last as long as the configuration.
struct InstanceSections {
  const Kernel& kernel;
  const std::vector<OriginatedRoute>& originate;
  const std::vector<policy::Aggregate>& aggregates;
  const std::optional<policy::Condition>& suppressed;
  net::Address router_id;
};

// An empty name is the default instance's. Those of a VRF that is not configured are empty.
InstanceSections sections_of(const Config& config, std::string_view vrf);

}  // namespace peregrine::config
