// What has become of a FlowSpec rule in validation and in the kernel.
#pragma once

#include "peregrine/control/request.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::control {

// These are for `explain`. The first gives the unicast route that a path is infeasible for, if there is one.
std::optional<net::Prefix> conflicting_route(const rib::Rib& rib, const rib::Table& table, rib::PrefixId id,
                                             const rib::Path& path);
std::string explain_installation(const Services& services, const rib::Table& table, rib::PrefixId id);

}  // namespace peregrine::control
