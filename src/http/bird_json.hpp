// The router, its neighbors and its routes in BIRD's terms. birdwatcher and Bird's Eye differ in little but the form
// of times.
#pragma once

#include "neighbor_listing.hpp"
#include "route_listing.hpp"

namespace peregrine::http {

// For strftime(), in UTC.
inline constexpr const char* iso_time = "%Y-%m-%dT%H:%M:%S+00:00";
inline constexpr const char* bird_time = "%Y-%m-%d %H:%M:%S";

std::string format_time(net::WallTime time, const char* format);
std::string format_time(net::Time time, const char* format);

boost::json::object bird_status(const Call& call, const char* time_format);

// "up", "start", or "down" if it is disabled.
std::string_view bird_state(const session::Neighbor& neighbor);

// Without the counts of routes, on which the APIs differ.
boost::json::object bird_protocol(control::Services& services, const session::Neighbor& neighbor,
                                  const char* time_format);

boost::json::object bird_route(control::Services& services, const ListedRoute& route, const char* time_format);

// "NAME":VALUE, for an object that is written in pieces.
std::string json_member(std::string_view name, const boost::json::object& value);

// The names of the protocols, or with those of the tables. The answer is an object that begins with `head`.
Response list_protocol_names(control::Services& services, const std::string& head);
Response list_symbols(control::Services& services, const std::string& head);
Response list_table_names(const std::string& head);

}  // namespace peregrine::http
