// What the words of a request stand for, as far as that does not depend on the daemon. Each throws InvalidValue.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/control/request.hpp"

namespace peregrine::control {

std::filesystem::path absolute_path(std::string_view text);

// The filters of `routes` that look at attributes, in the policy language. Nothing if none is given.
std::optional<policy::Condition> condition_in(const Request& request);
// Of `announce`, `withdraw` and `announcements`.
net::RouteKey originated_key_in(const Request& request);
// Of `announce`. The second is zero without `for`.
config::OriginatedRoute route_in(const Request& request);
net::Duration lease_in(const Request& request);
// Of `bgmp join` and `bgmp leave`.
config::BgmpJoin static_join_in(const Request& request);

}  // namespace peregrine::control
