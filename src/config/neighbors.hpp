// The `groups` and `neighbors` sections.
#pragma once

#include <vector>

#include "keys.hpp"
#include "peregrine/config/config.hpp"

namespace peregrine::config {

// A group, or a neighbor before its defaults are filled in.
struct NeighborDraft {
  Neighbor neighbor;
  Given given;
};

using Groups = Named<NeighborDraft>;

const Keys<Neighbor>& neighbor_keys();

// Policies are read before the neighbors, and can name them. Mistakes are left for later.
void note_neighbor_names(Context& context, const Node& root);

Groups read_groups(Context& context, const Node& node);
std::vector<Neighbor> read_neighbors(Context& context, const Node& node, const Groups& groups, const Router& router);

}  // namespace peregrine::config
