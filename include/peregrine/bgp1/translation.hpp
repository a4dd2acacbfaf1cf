// Between the routes of BGP-1, and those of the RIB.
#pragma once

#include <string_view>

#include "peregrine/bgp1/machine.hpp"
#include "peregrine/wire/attributes.hpp"
#include "peregrine/wire/fault.hpp"

namespace peregrine::bgp1 {

// Canonical attributes for its reachable networks. The directions go along as wire::bgp1_directions.
net::Buffer attributes_of(const Update& update);

// The nearest fault of BGP-4, under which it is counted.
wire::Cause cause_of(UpdateError error);

// Why BGP-1 cannot say this route, as it is about to be sent to that AS. Empty if it can.
std::string_view why_refused(const net::Prefix& prefix, const wire::AttributeList& attributes, net::Asn neighbor);

// Whole BGP-4 UPDATEs, of routes without an objection, as BGP-1.
net::Buffer translate_updates(net::Bytes messages, const Settings& settings, const net::Address& own_address);

}  // namespace peregrine::bgp1
