// What each neighbor sends, and what it must hold in the end. The same seed gives the same bytes.
#pragma once

#include <optional>

#include "routes.hpp"
#include "wire.hpp"

namespace load {

struct Shape {
  uint32_t prefixes = 0;
  uint32_t feeds = 0;  // the neighbors that send, which come first
  uint32_t listeners = 0;
  uint32_t seed = 0;
  double packing = 0;  // 0.85 gives about five prefixes to a set of attributes, and 0 gives one
};

// Consecutive prefixes that share their attributes.
struct Group {
  uint32_t first = 0;
  uint32_t count = 0;
  uint32_t origin_as = 0;
};

struct Neighbor {
  Bytes updates;
  std::optional<size_t> table;    // which of the workload's it must hold, if it listens
  bool is_customer = false;       // the daemon has a link address and an export policy for it alone
  std::vector<uint32_t> allowed;  // a route-server client's prefix filter
};

struct Workload {
  AddressPlan plan;
  std::vector<Group> groups;
  std::vector<Neighbor> neighbors;
  std::vector<Table> tables;
  Safi safi = Safi::unicast;
};

// Where all listeners want the same, a workload has one table for before an event and one for after it.
constexpr size_t table_before = 0;
constexpr size_t table_after = 1;

// Every feed sends every prefix, and the length of the AS path alone picks the best. The event is the loss of feed 0.
Workload transit_workload(const Shape& shape);

// One feed sends every prefix, and asks that a few be hidden from one customer or another.
Workload provider_workload(const Shape& shape);

// Every feed is a client, and listens too. Half of the prefixes have a second, longer path. Some announcements are
// outside the sender's filter, and some are to be hidden from named clients, who must get the other path.
Workload route_server_workload(const Shape& shape);

// The feeds are PEs, each with its share of the VPNs, and a group is a customer's site. Every other PE has a label for
// each route, and the rest one for each VPN.
Workload vpn_workload(const Shape& shape);

// The feeds are leaves, and a group is some MACs that one of them has learned in one VNI.
Workload evpn_workload(const Shape& shape, uint32_t vnis);

struct WithdrawalShape {
  uint32_t probes = 0;    // prefixes that are there only to be withdrawn, numbered from 0
  uint32_t exported = 0;  // how many of the table's prefixes have the community that the export policies accept
  uint32_t mark = 0;      // the community that the event adds to them
};

constexpr uint32_t probe_feed = 1;

// Feed 0 sends the table, and the probe feed the probes.
Workload withdrawal_workload(const Shape& shape, const WithdrawalShape& withdrawal);

}  // namespace load
