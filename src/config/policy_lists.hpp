// The lists of policies that a neighbor, the kernel or a test uses: names, terms written inline, and `$group`.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

// A neighbor's or a group's `import` or `export`.
Key<Neighbor> policy_list_key(std::string_view name, policy::Policy Neighbor::* field, PolicyUse use,
                              std::string_view help);

// These run for the kernel, and so have no neighbor's variables. Inline terms are named after `place`.
Type<policy::Policy> kernel_policy_list(PolicyUse use, const std::string& place);

Type<policy::Policy> tested_policy_list();

// Throws InvalidValue if it has a term that is only for another use.
void check_use(Context& context, const policy::Policy& policy, PolicyUse use);

}  // namespace peregrine::config
