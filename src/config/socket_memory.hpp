// Whether this host lets a listening socket hold all its TCP MD5 keys.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

void warn_of_neighbor_md5_memory(Context& context, const Node& neighbors, const Config& config);
void warn_of_bgmp_md5_memory(Context& context, const Node& node, const Bgmp& bgmp);

}  // namespace peregrine::config
