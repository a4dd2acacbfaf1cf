// Paths as the commands show them, for the looking glass to show a page at a time.
#pragma once

#include "peregrine/control/request.hpp"
#include "peregrine/control/route_query.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::control {

// Its `prefix`, and if the key is more than that, its `family` and any `rd` or `rule`.
void describe_key(const net::RouteKey& key, json::object& route);

// Returns the size of the attributes.
size_t describe_path(const Services& services, const rib::Table& table, rib::PrefixId id, const rib::Path& path,
                     bool as_received, json::object& route);

struct PathRange {
  size_t offset = 0;
  size_t limit = SIZE_MAX;       // also of the paths that a neighbor is sent, and of those withheld from it
  size_t byte_limit = SIZE_MAX;  // of their attributes, which the last path may exceed

  bool has_room(size_t paths, size_t bytes) const { return paths < limit && bytes < byte_limit; }
};

// The answer of `explain` for a plain prefix, with only some of the ranked paths. It has `to` only if that selects one
// neighbor. Both throw InvalidValue.
json::object explain_range(Services& services, const Request& request, PathRange range);
// The same for this key of any family, in place of the request's subject.
json::object explain_key(Services& services, const Request& request, const net::RouteKey& key, PathRange range);

}  // namespace peregrine::control
