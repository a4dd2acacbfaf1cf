// Routes, as every looking-glass API lists them: in short steps, and in the order of their IDs, which needs no sorting.
// A listing keeps no pointer to a session or a path, since either may be gone by the time a slow client reads on.
#pragma once

#include <boost/json/object.hpp>

#include "peregrine/rib/rib.hpp"
#include "reject_communities.hpp"
#include "response.hpp"

namespace peregrine::http {

// Valid only during the call that it is passed to.
struct ListedRoute {
  const rib::Table& table;
  rib::PrefixId id;
  const rib::Path* path;  // null for the default route that we make up
  const rib::Source& source;
  net::Bytes attributes;    // after import, or as they are sent
  std::string_view reason;  // empty unless it is filtered
  std::vector<LargeCommunity> large_communities;

  bool is_best() const { return path == nullptr || *path == table.copy_of_best(id); }
  net::Address next_hop() const;
  // "IGP" or "EGP", or else `incomplete`, which the APIs spell differently.
  std::string_view origin(std::string_view incomplete) const;
};

enum class RouteKind : uint8_t { received, accepted, best, filtered, exported, not_exported };

struct RouteSelection {
  RouteKind kind = RouteKind::received;
  net::FamilySet families = listed_families;
  std::optional<config::NeighborName> neighbor;  // the sender; or the receiver, which the last two kinds need
  std::optional<net::Address> address;           // of the sender, which may also be a peer in an MRT file
  std::optional<net::Prefix> prefix;             // only the longest match that has such routes
  bool is_exact = false;                         // only that very prefix
  std::optional<net::RouteKey> key;              // only this one, which is of any family
  std::function<bool(const ListedRoute&)> filter;
  size_t limit = SIZE_MAX;
};

using DescribeRoute = std::function<boost::json::object(const ListedRoute&)>;

// Each call of the result visits some more of the routes, and is true until all have been.
std::function<bool()> walk_routes(control::Services& services, RouteSelection selection,
                                  std::function<void(const ListedRoute&)> visit);

// The routes with commas between, or their number, inside `frame`.
Response list_routes(control::Services& services, RouteSelection selection, Frame frame, DescribeRoute describe);
Response count_routes(control::Services& services, RouteSelection selection, Frame frame);

}  // namespace peregrine::http
