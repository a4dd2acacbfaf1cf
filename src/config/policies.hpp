// The `policies` section, and the references to it.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

// The `match` and the `set` of a term.
policy::Condition read_match(Context& context, const Node& node);
std::vector<policy::Change> read_changes(Context& context, const Node& node);

Named<policy::Policy> built_in_policies();

// Puts them into the context's definitions.
void read_policies(Context& context, const Node& node);

// One name or several, joined.
Type<policy::Policy> policy_names(PolicyUse use);

// The same, for policies that run for the kernel, and so have no neighbor's variables.
Type<policy::Policy> kernel_policy_names(PolicyUse use);

Schema policy_schema();
Schema match_schema();
Schema changes_schema();

}  // namespace peregrine::config
