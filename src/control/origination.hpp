// What `announce`, `withdraw` and the lines of a batch have in common.
#pragma once

#include "peregrine/control/request.hpp"
#include "peregrine/session/announcer.hpp"

namespace peregrine::control {

// Of an `announce` or a `withdraw`. Throws InvalidValue.
session::RouteChange change_in(const Request& request);

// Throws InvalidValue if it is the configuration that originates the prefix, and no command.
void check_withdrawal(const session::Originator& originator, const session::RouteKey& key);

// Adds a warning to the answer if the kernel is given no routes.
void warn_of_discard(const Services& services, json::object& answer);

}  // namespace peregrine::control
