// One page of a listing, in prefix order. The table has no order, so a page costs a walk over the listing, in short
// steps, and memory for one page. It is found by the prefix next to it, so it stays in place while routes come and go.
#pragma once

#include "route_listing.hpp"

namespace peregrine::http {

inline constexpr size_t rows_per_page = 50;

struct PageSelection {
  RouteSelection routes;                // of a received kind
  std::string reason;                   // only routes that were filtered for this
  std::optional<net::RouteKey> after;   // the page begins after this prefix,
  std::optional<net::RouteKey> before;  // or else it ends before this one
};

// An object with `routes`: for each prefix its first route, with the number of its `paths`. `total` counts the prefixes
// of all pages, and `offset` those of the earlier ones. `reasons` counts the prefixes for every reason.
Response page_of_routes(control::Services& services, PageSelection selection, DescribeRoute describe);

}  // namespace peregrine::http
