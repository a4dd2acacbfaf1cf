// What the kernel's routing tables hold, as values.
#pragma once

#include <optional>
#include <variant>
#include <vector>

#include "peregrine/config/config.hpp"
#include "peregrine/rib/host_view.hpp"

namespace peregrine::kernel {

// What makes a route ours.
struct TableAndMetric {
  uint32_t table = 0;
  uint32_t metric = 0;
  uint8_t protocol = config::bgp_protocol;

  // Nexthop objects belong to no table, so each place has its own span of their IDs.
  static constexpr uint32_t object_count = 1U << 20;
  uint32_t first_object() const { return (0x800 | (((table * 67) + metric) % 0x7ff)) * object_count; }
  bool has_object(uint32_t id) const { return id - first_object() < object_count; }

  bool operator==(const TableAndMetric&) const = default;
};

// The shares of a route's gateways, as netlink has them: each less one. Empty if all are one.
using Weights = std::vector<uint8_t>;

// All of a route but its prefix. A million routes have only a few of these.
struct Route {
  uint32_t table = 0;
  uint32_t metric = 0;
  uint8_t protocol = 0;
  rib::HostRoute::Action action{};
  uint32_t object = 0;                 // which stands for the gateways, unless it is zero
  std::vector<rib::Gateway> gateways;  // sorted
  net::Address preferred_source;
  std::vector<rib::Gateway> dead_gateways;
  Weights weights;  // of `gateways`

  // The kernel keeps such routes apart only by their order.
  bool is_beside(const TableAndMetric& place) const { return table == place.table && metric == place.metric; }
  bool is_in(const TableAndMetric& place) const { return is_beside(place) && protocol == place.protocol; }

  auto operator<=>(const Route&) const = default;
};

struct PrefixRoute {
  net::Prefix prefix;
  Route route;
};

// A nexthop object: one gateway, or a group of such objects.
struct Object {
  uint32_t id = 0;
  uint8_t protocol = 0;
  std::optional<rib::Gateway> gateway;
  std::vector<uint32_t> members;
  Weights weights;  // of `members`

  bool operator==(const Object&) const = default;
};

// An entry of a neighbor table, or of the forwarding database of a bridge or a VXLAN device, in netlink's terms.
struct Neighbor {
  bool is_forwarding = false;
  uint32_t interface = 0;
  uint16_t state = 0;
  uint8_t flags = 0;
  std::optional<net::MacAddress> mac;
  std::optional<net::Address> address;  // the neighbor's, or the VTEP's
  uint16_t vlan = 0;
  net::Vni source_vni = 0;
  uint8_t protocol = 0;
};

struct LinkAddress {
  uint32_t interface = 0;
  net::InterfaceAddress own;
};

enum class Verb : uint8_t { add, replace, remove };

// A line of a dump, or a notification.
struct Event {
  Verb verb = Verb::add;
  std::variant<net::LinkState, LinkAddress, Object, PrefixRoute> entry;
};

// What a scan dumps, in this order. The dump of links waits for the kernel to finish with a link that is going down,
// since it takes the routing lock. In Linux 6.12 those of addresses and routes do not (rtnl_dumpit in
// net/core/rtnetlink.c).
enum class Part : uint8_t { links, addresses, objects, ipv4_routes, ipv6_routes };

// The kernel's answer to a request that has failed.
struct Refusal {
  uint32_t sequence = 0;  // as the request had it
  int error = 0;
  std::string attempt;           // such as "install 192.0.2.0/24"
  std::string reason;            // in the kernel's own words, if it gave any
  std::optional<Object> object;  // if one was to be written
};

}  // namespace peregrine::kernel
