// The `vrfs` section, and what it means for the neighbors.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<Named<std::shared_ptr<const Vrf>>> vrfs_section();

// The `vrf` key of a neighbor or a group.
void read_neighbor_vrf(Context& context, const Node& node, Neighbor& neighbor);

}  // namespace peregrine::config
