// The `router` section.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<Router> router_section();

}  // namespace peregrine::config
