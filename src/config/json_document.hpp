// Reads a small piece of JSON as a tree.
#pragma once

#include <string_view>

#include <boost/json/value.hpp>

namespace peregrine::config {

// Throws InvalidValue, with the line. A member that is there twice is refused, since one of them would be lost.
boost::json::value parse_json(std::string_view text);

}  // namespace peregrine::config
