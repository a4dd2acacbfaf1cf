// Which neighbors `neighbors` lists, and in what order.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/control/request.hpp"

namespace peregrine::control {

// By the request's selector, state and sort order. They are keys, since a neighbor may go while a long list is read.
std::vector<config::NeighborName> listed_neighbors(Services& services, const Request& request);

}  // namespace peregrine::control
