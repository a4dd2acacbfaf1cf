// Neighbors, as every looking-glass API lists and counts them.
#pragma once

#include "peregrine/session/speaker.hpp"
#include "response.hpp"

namespace peregrine::http {

// Of the routes that are listed: those of the unicast families, with any that are stale.
struct RouteCounts {
  size_t accepted = 0;
  size_t filtered = 0;
  size_t exported = 0;

  static RouteCounts of(const session::Neighbor& neighbor, net::FamilySet families = listed_families);
};

// As RFC 4271 spells it.
std::string_view bgp_state(const session::Neighbor& neighbor);

// Null for a source that is not a neighbor's session.
const session::Neighbor* neighbor_of(session::Speaker& speaker, const rib::Source& source);

// The text of each neighbor, with commas between, inside `frame`. It goes on by key, so neighbors may come and go.
Response list_neighbors(control::Services& services, Frame frame,
                        std::function<std::string(const session::Neighbor&)> describe);

}  // namespace peregrine::http
