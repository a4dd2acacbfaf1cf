// The arguments in a URL: segments of its path, and the parameters that follow its question mark.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace peregrine::http {

using Query = std::map<std::string, std::string, std::less<>>;

// A parameter without a value is as if it were not there, as a form sends it. Throws InvalidValue.
Query parse_query(std::string_view text, const std::vector<std::string_view>& known);

// The segment of the path for each * in the pattern, decoded. Nothing if it does not match. Throws InvalidValue.
std::optional<std::vector<std::string>> match_path(std::string_view path, std::string_view pattern);

}  // namespace peregrine::http
