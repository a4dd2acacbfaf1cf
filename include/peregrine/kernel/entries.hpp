// What the kernel's routing tables hold, as values.
#pragma once

#include <string>
#include <variant>
#include <vector>

#include "peregrine/config/config.hpp"
#include "peregrine/rib/next_hops.hpp"
#include "peregrine/transport/interfaces.hpp"

namespace peregrine::kernel {

// Together with protocol `bgp`, what makes a route ours.
struct Place {
  uint32_t table = 0;
  uint32_t metric = 0;

  // Nexthop objects belong to no table, so each place has its own span of their IDs.
  static constexpr uint32_t object_count = 1U << 20;
  uint32_t first_object() const { return (0x800 | (((table * 67) + metric) % 0x7ff)) * object_count; }
  bool has_object(uint32_t id) const { return id - first_object() < object_count; }

  bool operator==(const Place&) const = default;
};

struct Route {
  net::Prefix prefix;
  uint32_t table = 0;
  uint32_t metric = 0;
  uint8_t protocol = 0;
  rib::HostRoute::Action action{};
  uint32_t object = 0;
  std::vector<rib::Gateway> gateways;  // sorted
  net::Address preferred_source;
  bool has_dead_gateways = false;  // which are left out

  bool is_in(const Place& place) const { return Place{table, metric} == place; }

  // Of what it does with packets. Through an object, that is only which one.
  uint64_t fingerprint() const;

  bool operator==(const Route&) const = default;
};

// A nexthop object: one gateway, or a group of such objects.
struct Object {
  uint32_t id = 0;
  uint8_t protocol = 0;
  std::optional<rib::Gateway> gateway;
  std::vector<uint32_t> members;

  bool operator==(const Object&) const = default;
};

struct Link {
  uint32_t index = 0;
  std::string name;
  bool is_up = false;
};

using transport::LinkAddress;

enum class Verb : uint8_t { add, replace, remove };

// A line of a dump, or a notification.
struct Event {
  Verb verb = Verb::add;
  std::variant<Route, Object, Link, LinkAddress> entry;
};

inline constexpr uint8_t bgp_protocol = 186;

}  // namespace peregrine::kernel
