// What a route of our own can depend on: that another is in the table, or is not.
#pragma once

#include <optional>
#include <vector>

#include "peregrine/policy/conditions.hpp"

namespace peregrine::policy {

// It finds any accepted path to one of the prefixes that passes the match.
struct RouteQuery {
  std::vector<net::Prefix> prefixes;
  Condition match;

  bool operator==(const RouteQuery&) const = default;
};

struct RouteCondition {
  std::optional<RouteQuery> present;
  std::optional<RouteQuery> absent;

  bool operator==(const RouteCondition&) const = default;
};

}  // namespace peregrine::policy
