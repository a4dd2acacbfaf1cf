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

// An entry with several addresses stands for one entry with each.
std::vector<const Node*> sessions_of(Context& context, const Node& entry);

Groups read_groups(Context& context, const Node& node);
std::vector<Neighbor> read_neighbors(Context& context, const Node& node, const Groups& groups, const Router& router);

}  // namespace peregrine::config
