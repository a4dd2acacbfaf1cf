// What has become of a FlowSpec rule in the kernel.
#pragma once

#include "peregrine/control/request.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::control {

// For `explain`.
std::string explain_installation(const Services& services, const rib::Table& table, rib::PrefixId id);

}  // namespace peregrine::control
