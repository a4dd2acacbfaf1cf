// What a neighbor's configuration means for its state machine, and so for our OPEN.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/fsm/machine.hpp"

namespace peregrine::session {

fsm::Settings machine_settings(const config::Router& router, const config::Neighbor& neighbor);

}  // namespace peregrine::session
