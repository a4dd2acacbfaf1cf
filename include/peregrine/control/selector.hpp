// How a command names neighbors: by an address, an interface, a `name`, `all`, `group:NAME` or `AS64497`.
//
// An address or an interface is the default instance's, unless `vrf` names another or it is written as `192.0.2.2@red`.
// The other selectors reach into every VRF, unless `vrf` names one.
#pragma once

#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "peregrine/control/services.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::session {
class Neighbor;
class Peering;
}  // namespace peregrine::session

namespace peregrine::control {

// In the order of their addresses. It is valid only until the loop goes on, so keep `config().key()` for later.
using Selection = std::vector<std::reference_wrapper<session::Neighbor>>;

// As a request has it: a VRF's name, or "default".
using NamedVrf = std::optional<std::string_view>;

// Throws InvalidValue.
config::NeighborName key_in(const Services& services, std::string_view text, NamedVrf vrf);

// Empty if none matches. Throws InvalidValue if the text is not a selector.
Selection matching_neighbors(Services& services, std::string_view selector, NamedVrf vrf = {});

// Throws InvalidValue if none matches.
Selection select_neighbors(Services& services, std::string_view selector, NamedVrf vrf = {});

// A test that also holds for neighbors that come later, by a reload or from a range. Throws InvalidValue if neither a
// neighbor nor a range matches now.
std::function<bool(const session::Peering&)> follow_selector(Services& services, std::string_view selector,
                                                             NamedVrf vrf = {});

// Whether it is `all`, a group or an AS, whatever the number of neighbors that it matches now.
bool is_collective(std::string_view selector);

bool selects_all(std::string_view selector);

// The AS of a selector such as `AS64497`. Throws InvalidValue if its number is out of range.
std::optional<net::Asn> selected_asn(std::string_view selector);

}  // namespace peregrine::control
