// What `routes` and `explain` say of EVPN routes.
#pragma once

#include "peregrine/control/request.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::control {

void describe_evpn_key(net::Bytes key, json::object& route);
void describe_evpn_attributes(net::Bytes canonical, json::object& route);

// What the VTEP has made of it: the fields `installed` and `kernel`, and why a VNI has not imported it.
void explain_bridging(const Services& services, const rib::Table& table, rib::PrefixId id, json::object& answer);

}  // namespace peregrine::control
