// Asks the IRR for one set, through bgpq4.
#pragma once

#include "peregrine/config/irr.hpp"

namespace peregrine::provision {

// The set's entries, of both IP versions. Throws std::runtime_error unless the answer is whole.
std::vector<std::string> query_irr(const config::Irr& irr, const config::IrrSet& set, net::Time deadline);

}  // namespace peregrine::provision
