// What is wrong or doubtful in a neighbor's keys together, although each is good alone.
#pragma once

#include "neighbors.hpp"

namespace peregrine::config {

// Such as "192.0.2.2", "eth0" or "192.0.2.0/24".
std::string title_of(const Neighbor& neighbor);

// For a neighbor whose defaults are filled in. It also takes away what its version of BGP lacks.
void check_neighbor(Context& context, const Node& node, NeighborDraft& draft, const Router& router);
// `places` are by title.
void check_shared_keys(Context& context, const std::vector<Neighbor>& neighbors,
                       const std::map<std::string, Location>& places);

}  // namespace peregrine::config
