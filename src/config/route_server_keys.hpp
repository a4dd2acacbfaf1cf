// The `route-server` section.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

struct RouteServer {
  policy::SharedControlTable communities;
  policy::CommunitySet reserved_communities;
  Location location;
};

Type<RouteServer> route_server_section();

// Hands it to the neighbors that are its clients.
void apply_route_server(Context& context, RouteServer server, Config& config);

}  // namespace peregrine::config
