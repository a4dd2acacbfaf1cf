// Writes a route server's configuration.
#pragma once

#include "exchange.hpp"

namespace peregrine::provision {

std::string exchange_yaml(const Exchange& exchange, const IxfOptions& options);

}  // namespace peregrine::provision
