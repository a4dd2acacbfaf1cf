// The `policies` section, and the terms that it is made of.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

// The `match` and the `set` of a term.
policy::Condition read_match(Context& context, const Node& node);
std::vector<policy::Change> read_changes(Context& context, const Node& node);

// The names of AS sets, AS numbers and ranges of them.
Type<std::vector<policy::NumberSet>> as_sets();
// The name of one.
Type<policy::CommunitySet> community_set();
// Route targets with wildcards and ranges, and the names of community sets that have only such.
Type<policy::CommunityPatterns> target_patterns();
// Route targets without wildcards, as the value of an attribute. Throws InvalidValue.
net::Buffer parse_targets(std::string_view words);

Named<policy::Policy> built_in_policies();

// Both put what they read into the context's definitions.
void read_community_sets(Context& context, const Node& node);
void read_policies(Context& context, const Node& node);

// Terms without a name are numbered from `first_number`.
policy::Policy read_terms(Context& context, const std::string& name, std::span<const Node* const> nodes,
                          size_t first_number = 1);

// Lets variables name the policies that are defined now.
void note_callable_policies(Context& context);

Schema term_schema();
Schema match_schema();
Schema changes_schema();

}  // namespace peregrine::config
