// BGP Roles (RFC 9234). A role is always the speaker's own.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

#include "peregrine/net/family.hpp"

namespace peregrine::wire {

// In the order of their codes (RFC 9234 4.1).
enum class Role : uint8_t { provider, rs, rs_client, customer, peer, unknown };

inline constexpr std::array<std::string_view, 6> role_names{"provider", "rs",   "rs-client",
                                                            "customer", "peer", "unknown"};

constexpr std::string_view name(Role role) {
  return role_names[static_cast<size_t>(role)];
}

// RFC 9234 4.2.
constexpr Role counterpart(Role role) {
  using enum Role;
  constexpr std::array counterparts{customer, rs_client, rs, provider, peer, unknown};
  return counterparts[static_cast<size_t>(role)];
}

// Whether the neighbor may be sent routes that are marked Only to Customer.
constexpr bool is_above_neighbor(Role role) {
  return role == Role::provider || role == Role::rs;
}

constexpr bool is_below_neighbor(Role role) {
  return is_above_neighbor(counterpart(role));
}

// Only to Customer is for unicast routes alone (RFC 9234 5).
constexpr std::optional<Role> role_in(net::Family family, std::optional<Role> role) {
  return traits(family).has_roles ? role : std::nullopt;
}

}  // namespace peregrine::wire
