// Between the nodes of a document and JSON.
#pragma once

#include <boost/json/value.hpp>

#include "keys.hpp"

namespace peregrine::config {

// Every node has the one location.
const Node& node_of(const boost::json::value& value, const Location& location, Documents& documents);

// A scalar that is spelled as JSON's whole numbers and booleans are becomes one, and reads back the same.
// With `externals`, paths are absolute and secrets are hidden.
boost::json::value json_of(const Node& node, const Externals* externals);

}  // namespace peregrine::config
