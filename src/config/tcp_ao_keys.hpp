// A neighbor's `tcp-ao`, and what Linux requires of keys that share a listening socket.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<net::AoKeys> tcp_ao_keys();

// `places` are by title_of().
void check_overlapping_ao_keys(Context& context, const std::vector<Neighbor>& neighbors,
                               const std::map<std::string, Location>& places);

}  // namespace peregrine::config
