// The `evpn` section: which VNIs this host is a VTEP for, and how.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<net::Vni> vni_number();
Type<Evpn> evpn_section();

// For when all sections have been read.
void warn_of_idle_vtep(Context& context, const Node& root, const Config& config);

}  // namespace peregrine::config
