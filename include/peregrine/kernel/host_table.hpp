// The host as one instance sees it: the subnets of its interfaces, and other programs' routes in its tables. `Host`
// keeps it up.
#pragma once

#include <map>
#include <set>

#include "peregrine/kernel/host_routes.hpp"
#include "peregrine/rib/table_id.hpp"

namespace peregrine::kernel {

// The routing daemons that can be asked for their costs.
enum class IgpDaemon : uint8_t { frr, bird };
using IgpCosts = std::map<net::Prefix, uint32_t>;

// By the protocol of a route. Nothing unless it may be an IGP's route of one of those.
std::optional<IgpDaemon> igp_daemon_of(uint8_t protocol);

class Host;

class HostTable : public rib::HostView {
 public:
  struct TableChanges {
    std::set<net::Address> addresses;
    std::vector<net::Prefix> prefixes;
  };

  // What other routes to a prefix mean for one of ours.
  struct Conflicts {
    bool bars_ours = false;  // the prefix is connected, or a route of ours would replace somebody else's
    bool has_igp = false;
    std::optional<uint32_t> lower_metric;  // of a route that the kernel prefers
    uint32_t dead_link = 0;                // of such a route, if it has lost its carrier
  };

  HostTable(const Host& host, rib::PagePool& pool, rib::InstanceId instance)
      : host_(host), instance_(instance), routes_(pool) {}

  const net::Interfaces& interfaces() const override;
  bool is_own(const net::Address& address, uint32_t scope) const override;
  // Even if it cannot be used yet.
  bool has_address(const net::Address& address) const;
  std::optional<rib::HostRoute> route_to(const net::Prefix& prefix) const override;
  Conflicts conflicts_with(const net::Prefix& prefix, const TableAndMetric& place) const;
  const HostRoutes& routes() const { return routes_; }
  bool has_frr() const;
  // Where our routes go. Nothing for a VRF without a device.
  std::optional<TableAndMetric> place_for(const config::Kernel& config) const;

  // They stand for the metrics of that daemon's routes. Without a map, the metrics count.
  void set_igp_costs(IgpDaemon daemon, std::optional<IgpCosts> costs);
  const std::map<IgpDaemon, IgpCosts>& igp_costs() const { return igp_costs_; }

 private:
  friend Host;

  bool exists() const { return instance_ == rib::default_instance || device_ != 0; }
  // An address has come, changed or gone. If its interface has left the instance, it has gone.
  void note_address(const net::Interface& interface, const net::InterfaceAddress& own);
  void clear();
  void begin_route_scan();
  bool finish_route_scan(const std::array<bool, 2>& is_interrupted, const DumpGaps& gaps);
  void abandon_route_scan();
  bool has_table_changes() const { return !changed_addresses_.empty() || routes_.has_changes(); }
  TableChanges take_table_changes();
  std::vector<rib::Gateway> live_gateways_of(const Route& route, const net::Prefix& prefix) const;

  const Host& host_;
  rib::InstanceId instance_;
  uint32_t device_ = 0;  // these two are a VRF's
  uint32_t table_ = 0;
  bool is_in_scan_ = false;
  std::map<net::Prefix, std::set<uint32_t>> subnets_;  // with their interfaces
  HostRoutes routes_;
  std::map<IgpDaemon, IgpCosts> igp_costs_;
  std::set<net::Address> changed_addresses_;
};

}  // namespace peregrine::kernel
