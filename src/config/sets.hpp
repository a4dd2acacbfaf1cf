// The `prefix-sets` and `as-sets` sections.
#pragma once

#include "keys.hpp"
#include "peregrine/config/irr.hpp"

namespace peregrine::config {

// Each puts its sets into the context's definitions.
void read_prefix_sets(Context& context, const Node& node);
void read_as_sets(Context& context, const Node& node);

// Those of both sections that have `irr`, without reading any of their files.
std::vector<IrrSet> find_irr_sets(Context& context, const Node& root);

Schema set_schema();

}  // namespace peregrine::config
