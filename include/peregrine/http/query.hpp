// The parameters of a URL, which follow its question mark.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace peregrine::http {

using Query = std::map<std::string, std::string, std::less<>>;

// A parameter without a value is as if it were not there, as a form sends it. Throws InvalidValue.
Query parse_query(std::string_view text, const std::vector<std::string_view>& known);

}  // namespace peregrine::http
