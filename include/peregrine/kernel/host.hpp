// The one picture of the host: its links, addresses and nexthop objects, and all routes but ours. It has no I/O, and
// is kept up by the kernel's notifications and by scans.
#pragma once

#include <map>
#include <set>

#include "peregrine/kernel/host_routes.hpp"

namespace peregrine::kernel {

// The routing daemons that can be asked for their costs.
enum class IgpDaemon : uint8_t { frr, bird };
using IgpCosts = std::map<net::Prefix, uint32_t>;

// By the protocol of a route. Nothing unless it may be an IGP's route of one of those.
std::optional<IgpDaemon> igp_daemon_of(uint8_t protocol);

class Host : public rib::HostView {
 public:
  struct Changes {
    std::set<uint32_t> links;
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

  explicit Host(rib::PagePool& pool) : routes_(pool) {}

  const net::Interfaces& interfaces() const override { return interfaces_; }
  std::optional<rib::HostRoute> route_to(const net::Prefix& prefix) const override;
  Conflicts conflicts_with(const net::Prefix& prefix, const TableAndMetric& place) const;
  const HostRoutes& routes() const { return routes_; }
  bool has_frr() const;
  bool follows(const PrefixRoute& entry) const;

  // Takes a notification. False if the kernel may also have changed what it does not tell of, or if it is not clear.
  bool apply(const Event& event);

  // From here on it follows the main table and that of `place`, of which it must not be given our own routes.
  void begin_scan(const std::optional<TableAndMetric>& place);
  void take_dumped(const Event& event);
  // A part is interrupted if it changed during its dump, which may then lack anything. False if another scan is needed.
  bool finish_part(Part part, bool is_interrupted, const DumpGaps& gaps);
  void abandon_scan();

  // They stand for the metrics of that daemon's routes. Without a map, the metrics count.
  void set_igp_costs(IgpDaemon daemon, std::optional<IgpCosts> costs);

  bool has_changes() const;
  // Since the last call, with a bounded number of prefixes.
  Changes take_changes();

 private:
  // Of a link, an address or an object.
  using Key = std::tuple<Part, uint32_t, net::Address, net::Prefix>;

  struct Scan {
    std::set<Key> dumped;
    std::set<Key> notified;  // which is newer than the dump
    bool has_interrupted_ipv4_dump = false;
  };

  static Key key_of(const Event& event);
  bool apply(Verb verb, const net::LinkState& link);
  bool remove_addresses(uint32_t index);
  bool apply(Verb verb, const LinkAddress& address);
  bool apply(Verb verb, const Object& object);
  bool apply(Verb verb, const PrefixRoute& entry);
  std::vector<Event> removals_of(Part part) const;
  std::vector<rib::Gateway> gateways_of(const Route& route) const;
  std::vector<rib::Gateway> live_gateways_of(const Route& route, const net::Prefix& prefix) const;

  std::optional<TableAndMetric> table_and_metric_;
  net::Interfaces interfaces_;
  std::map<net::Prefix, std::set<uint32_t>> subnets_;  // with their interfaces
  std::map<uint32_t, Object> objects_;
  HostRoutes routes_;
  std::map<IgpDaemon, IgpCosts> igp_costs_;
  std::optional<Scan> scan_;
  Changes changes_;
  std::set<uint32_t> flapped_links_;  // the routes that use these, or the objects, have yet to be marked as changed
  std::set<uint32_t> changed_objects_;
};

}  // namespace peregrine::kernel
