// Which routes a listing is about, and how each is shown. A view keeps no pointer to a session or a path, since
// either may be gone by the time a slow client reads on.
#pragma once

#include <memory>

#include "peregrine/control/request.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::control {

class RouteView {
 public:
  // Throws InvalidValue.
  static std::unique_ptr<RouteView> for_request(Services& services, const Request& request);
  // The same with `--rejected` added. Null if the request has that already, or cannot have it.
  static std::unique_ptr<RouteView> rejected_for(Services& services, const Request& request);

  virtual ~RouteView() = default;

  // The routes of a prefix come in parts, one for each receiver, since all together may be too many for one step.
  virtual size_t parts() const { return 1; }

  // That of the policy that it may run to count or describe a route.
  virtual size_t weight(rib::TableId /*table*/, size_t /*part*/) const { return 1; }

  // How many routes it has for this prefix.
  virtual size_t count(const rib::Table& table, rib::PrefixId id, size_t part) const = 0;

  // Appends them, and returns about how many bytes of attributes they have.
  virtual size_t describe(const rib::Table& table, rib::PrefixId id, size_t part, json::array& routes) = 0;
};

}  // namespace peregrine::control
