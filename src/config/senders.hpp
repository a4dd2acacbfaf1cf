// What `match: {neighbor: ...}` can name: neighbors by their names and interfaces, and groups.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

// Policies are read before the neighbors, so this only looks at them. Mistakes are left for later.
void note_senders(Context& context, const Node& root);

}  // namespace peregrine::config
