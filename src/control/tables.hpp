// The tables that a request is about.
#pragma once

#include <deque>
#include <string>

#include "peregrine/control/route_query.hpp"
#include "peregrine/session/neighbor.hpp"

namespace peregrine::control {

// Both throw InvalidValue.
rib::InstanceId instance_named(const Services& services, std::string_view vrf_name);
rib::InstanceId instance_in(const Services& services, const Request& request);

// The same by name. Neighbors of any other instance have nothing to do with its tables.
std::string_view vrf_of_tables(const Request& request);

// Those of the request's instance, in these families. There is at least one. Throws InvalidValue.
std::deque<const rib::Table*> tables_in(const Services& services, const Request& request, net::FamilySet families);

// Null unless the neighbor has a session that is sent the routes of this table.
const advertise::Membership* membership_in(const session::Neighbor& neighbor, rib::TableId table);

// For an answer without routes, to a request that named no family. Empty unless other families have routes.
std::string hint_at_other_families(const Services& services, const Request& request);

}  // namespace peregrine::control
