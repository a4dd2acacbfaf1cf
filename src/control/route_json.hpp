// A route as the control socket shows it.
#pragma once

#include <optional>

#include <boost/json/object.hpp>

#include "peregrine/advertise/replay.hpp"
#include "peregrine/control/paths.hpp"
#include "peregrine/control/services.hpp"
#include "peregrine/net/bytes.hpp"
#include "peregrine/rib/sources.hpp"

namespace peregrine::control {

void describe_source(const rib::Source& source, boost::json::object& route);
void describe_attributes(net::Bytes canonical, boost::json::object& route);
// The same, with the route targets or the actions that they hold in this family.
void describe_attributes(net::Family family, net::Bytes canonical, boost::json::object& route);

boost::json::array list_labels(const net::LabelStack& labels);
// Nothing if there are none.
void describe_labels(const net::LabelStack& labels, boost::json::object& route);
// Nothing unless it is by VXLAN.
void describe_tunnel(const rib::NextHopKey& hop, boost::json::object& route);

// For one ID of an Adj-RIB-Out, with nothing if it is pending. Returns the size of the attributes.
size_t describe_sent(const Services& services, const advertise::Membership& member, rib::PrefixId export_id,
                     const std::optional<advertise::Attempt>& sent, boost::json::object& route);

}  // namespace peregrine::control
