// The filters that every configuration has. Each rejects some routes with a reason, and lets the others go on.
#pragma once

#include <vector>

#include "peregrine/policy/policy.hpp"

namespace peregrine::policy {

Policy reject_bogons();
Policy reject_rpki_invalid();

// Those two, `accept`, `reject`, and the others. A policy's name is that of its first term.
std::vector<Policy> built_in_policies();

}  // namespace peregrine::policy
