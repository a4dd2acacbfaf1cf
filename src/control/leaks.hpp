// What commands say about import, export and leaking by route target.
#pragma once

#include "peregrine/control/route_query.hpp"
#include "peregrine/control/services.hpp"

namespace peregrine::control {

// Adds where a path is from, if it has been leaked.
void describe_leak(const Services& services, const rib::Table& table, rib::PrefixId id, const rib::Path& path,
                   json::object& route);

// Adds the RD, the targets and the label of an instance.
void describe_vpn_keys(const Services& services, rib::InstanceId instance, json::object& into);

// Adds who imports a VPN route, or what an instance exports of one of its prefixes.
void explain_leaks(const Services& services, const rib::Table& table, std::optional<rib::PrefixId> id,
                   json::object& answer);

// Finds the routes to a prefix or an address that an instance could have, but has no target in common with.
class NotImported {
 public:
  // The instance must have leak rules.
  NotImported(Services& services, rib::InstanceId instance, std::string_view subject);

  // True while there is more to do.
  bool step();
  void add_to(json::object& answer, bool has_route) const;

 private:
  void consider_vpn_route(const net::RouteKey& key);
  void consider_instance(rib::InstanceId other);
  void consider(const net::Prefix& prefix, json::object from, net::Bytes attributes);

  Services& services_;
  rib::InstanceId instance_;
  RouteQuery query_;
  KeySearch search_;
  std::vector<rib::InstanceId> instances_;  // that are yet to be looked at
  json::array found_;
  size_t count_ = 0;
};

}  // namespace peregrine::control
