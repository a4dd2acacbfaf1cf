// JSON values as the words of a table.
#pragma once

#include <string>
#include <string_view>

#include <boost/json/object.hpp>

#include "peregrine/net/time_text.hpp"

namespace peregrine::cli {

namespace json = boost::json;

// Null is empty, an array has spaces between its items, and one within another has braces, as an AS_SET does.
std::string cell(const json::value& value);

// Empty if the field is absent. A `time`, or a field that ends in `_time` or `_at`, is shown in the local time zone.
std::string cell(const json::object& object, std::string_view field);

// Texts with spaces between them, or with semicolons if they have spaces themselves, as rules do.
std::string list_cell(const json::array& texts);

using net::format_age;

// "router_id" becomes "Router ID", and "rib_bytes" becomes "RIB memory" with its value in MiB.
std::pair<std::string, std::string> labeled(std::string_view field, const json::value& value);

}  // namespace peregrine::cli
