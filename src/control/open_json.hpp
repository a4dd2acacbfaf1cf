// An OPEN as it was on the wire, even if we would refuse it, and with the capabilities that we do not know.
#pragma once

#include <boost/json/object.hpp>

#include "peregrine/net/bytes.hpp"

namespace peregrine::control {

void describe_open(net::Bytes body, boost::json::object& into);

// Such as "ipv4-unicast", or "AFI 25 SAFI 70" for one that we do not know.
std::string name_family(uint16_t afi, uint8_t safi);

}  // namespace peregrine::control
