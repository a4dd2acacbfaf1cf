// The variables of a policy: `$peer-as`, `${site}` and so on, which stand for a text of each neighbor's own.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace peregrine::policy {

// A variable without a value is one that the session will supply, such as the AS of a neighbor from a range.
using Variables = std::map<std::string, std::optional<std::string>, std::less<>>;

inline constexpr std::array<std::string_view, 4> built_in_variables{"peer-as", "peer-address", "local-as", "name"};

bool is_variable_name(std::string_view text);

// A `$` that no name follows, as at the end of a regular expression, is no variable.
bool has_variables(std::string_view text);

// `$a-b` may be either `a-b` or `a`, by what is defined.
std::vector<std::string> possible_variables_in(std::string_view text);

// Nothing if one of them has no value yet. Throws InvalidValue if one is not defined.
std::optional<std::string> substitute(std::string_view text, const Variables& variables);

}  // namespace peregrine::policy
