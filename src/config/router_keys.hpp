// The `router` section.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<Router> router_section();
// Throws InvalidValue.
net::Address parse_router_id(std::string_view text);

}  // namespace peregrine::config
