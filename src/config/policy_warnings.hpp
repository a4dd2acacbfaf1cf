// What `check` warns of in policies: all that is allowed, but does nothing or not what it seems to.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

void warn_of_idle_parts(Context& context, const Node& node, const policy::Term& term);

// Each term and each policy has a node.
void warn_of_unreachable_terms(Context& context, std::span<const policy::Term> terms,
                               std::span<const Node* const> nodes);
void warn_of_unreachable_policies(Context& context, std::span<const policy::Policy> policies,
                                  std::span<const Node* const> nodes);

bool may_accept(Context& context, const policy::Policy& policy);

// Empty unless it looks like another vendor's way to match a path.
std::string advice_on_path_syntax(std::string_view expression);

// Once all has been read: lists that accept nothing, changes without effect, and unused sets and variables.
void warn_of_unused(Context& context, const Node& root, const Config& config);

}  // namespace peregrine::config
