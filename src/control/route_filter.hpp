// The filters of `routes`. They are the conditions of the policy language, so they mean the same.
#pragma once

#include <optional>
#include <set>

#include "peregrine/config/config.hpp"
#include "peregrine/control/request.hpp"
#include "peregrine/control/route_query.hpp"
#include "peregrine/control/services.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::control {

// The neighbors that a selector picks, and the peers of loaded MRT files that it would.
class Senders {
 public:
  // Throws InvalidValue if there are none.
  Senders(Services& services, std::string_view selector, std::string_view vrf);

  bool contains(const rib::Source& source) const;

 private:
  const rib::Vrfs& vrfs_;
  bool is_everyone_;
  std::optional<net::Asn> asn_;
  std::set<config::NeighborName> names_;
};

class RouteFilter {
 public:
  // Throws InvalidValue.
  RouteFilter(Services& services, const Request& request);

  bool empty() const { return !condition_ && !from_ && !within_ && !around_ && !reason_ && !query_.rd(); }

  // `path` is null for the default route that we make up. `attributes` are those that are shown.
  bool passes(const rib::Table& table, rib::PrefixId id, const rib::Path* path, net::Bytes attributes) const;

 private:
  const rib::Rib& rib_;
  net::Asn local_asn_;
  RouteQuery query_;
  std::optional<policy::Condition> condition_;
  std::optional<Senders> from_;
  std::optional<net::Prefix> within_;
  std::optional<net::Prefix> around_;
  std::optional<std::string> reason_;
};

}  // namespace peregrine::control
