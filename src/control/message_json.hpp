// A neighbor's messages as the control socket shows them.
#pragma once

#include <boost/json/object.hpp>

#include "peregrine/session/peering.hpp"

namespace peregrine::control {

// Adds the type, the length and what the message says. A faulty one always has its bytes.
void describe_message(const session::TraceEvent& event, bool with_bytes, boost::json::object& into);

// Adds the last NOTIFICATION each way, and the last malformed UPDATE.
void describe_last_errors(const session::Peering& peering, bool with_bytes, boost::json::object& neighbor);

// By code, from one.
inline constexpr auto message_type_names =
    std::to_array<std::string_view>({"open", "update", "notification", "keepalive", "route-refresh"});

}  // namespace peregrine::control
