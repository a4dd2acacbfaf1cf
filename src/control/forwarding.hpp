// Where the traffic to an address goes, for `explain`.
#pragma once

#include <boost/json/object.hpp>

#include "peregrine/control/services.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::control {

// The longest prefix that has a best path, or else the longest that has any path, or else the address itself.
net::Prefix match_address(Services& services, const rib::Table& table, const net::Address& address);

// The longer prefixes that hold the address, and whose paths are all rejected.
boost::json::array list_rejected_more_specifics(const Services& services, const rib::Table& table,
                                                const net::Address& address, const net::Prefix& match);

// How the next hops of the match are reached, and which of the kernel's routes takes the address.
boost::json::object describe_forwarding(const Services& services, const rib::Table& table, const net::Address& address,
                                        const net::Prefix& match);

boost::json::array list_gateways(const std::vector<rib::Gateway>& gateways, const net::Interfaces& interfaces);
boost::json::object describe_next_hop(const rib::NextHop& hop, const net::Interfaces& interfaces);

}  // namespace peregrine::control
