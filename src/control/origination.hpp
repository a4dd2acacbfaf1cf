// What `announce`, `withdraw` and the lines of a batch have in common.
#pragma once

#include "peregrine/control/request.hpp"
#include "peregrine/session/own_routes.hpp"

namespace peregrine::control {

// Of an `announce` or a `withdraw`. Throws InvalidValue.
session::RouteChange change_in(const Request& request);

// Throws InvalidValue if it is the configuration that originates the prefix, and no command.
// That of the request's instance. Throws InvalidValue.
session::Announcer& announcer_in(Services& services, const Request& request);
// Throws InvalidValue if the instance has no such table.
void check_family(const session::Originator& originator, const session::RouteKey& key);

void check_withdrawal(const session::Originator& originator, const session::RouteKey& key);

// Adds a warning to the answer if the kernel is given no routes.
void warn_of_discard(const Services& services, std::string_view vrf, json::object& answer);

}  // namespace peregrine::control
