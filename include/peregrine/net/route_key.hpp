// What a route of any family is known by, as a value that outlasts the route.
#pragma once

#include <compare>
#include <optional>
#include <string>

#include "peregrine/net/family.hpp"
#include "peregrine/net/vpn.hpp"

namespace peregrine::net {

// The order of listings: FlowSpec rules as they are applied, and other keys by RD and then by prefix.
std::strong_ordering compare_keys(const FamilyFacts& row, Bytes first, Bytes second);

// Nothing in a family without RDs.
std::optional<RouteDistinguisher> rd_in(Family family, Bytes key);

struct RouteKey {
  // The inverse of to_string(). Throws InvalidValue.
  static RouteKey parse(Family family, std::string_view text);

  Family family{};
  Prefix prefix;  // what a policy sees
  Buffer bytes;   // empty for a plain prefix

  std::optional<RouteDistinguisher> rd() const { return rd_in(family, bytes); }
  std::string to_string() const;
  std::string to_string_without_rd() const;

  bool operator==(const RouteKey&) const = default;
  std::strong_ordering operator<=>(const RouteKey& other) const;
};

}  // namespace peregrine::net
