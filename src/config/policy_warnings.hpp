// What `check` warns of in policies: all that is allowed, but does nothing or not what it seems to.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

void warn_of_idle_parts(Context& context, const Node& node, const policy::Term& term);

// Each term and each policy has a node.
void warn_of_unreachable_terms(Context& context, std::span<const policy::Term> terms,
                               std::span<const Node* const> nodes);
void warn_of_list(Context& context, const Node& list, std::span<const policy::Policy> policies,
                  std::span<const Node* const> nodes);

// Empty unless it looks like another vendor's way to match a path.
std::string advice_on_path_syntax(std::string_view expression);

// Once all has been read: changes without effect wherever they are used, and sets that nothing uses.
void warn_of_unused(Context& context, const Node& root, const Config& config);

}  // namespace peregrine::config
