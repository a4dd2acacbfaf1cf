// The `vrfs` section, and what it means for the neighbors.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

void read_vrfs(Context& context, const Node& node, Config& config);
Schema vrfs_schema();

// The `vrf` key of a neighbor or a group.
void read_neighbor_vrf(Context& context, const Node& node, Neighbor& neighbor);

}  // namespace peregrine::config
