#include "tables.hpp"

#include <fmt/format.h>

#include "peregrine/config/vrf.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::control {

std::string_view vrf_of_tables(const Request& request) {
  return request.find("vrf").value_or(config::default_vrf_name);
}

rib::InstanceId instance_in(const Services& services, const Request& request) {
  return instance_named(services, vrf_of_tables(request));
}

rib::InstanceId instance_named(const Services& services, std::string_view vrf_name) {
  const std::string_view name = net::trim(vrf_name);
  const rib::Vrfs& vrfs = services.rib->vrfs();
  if (const rib::Vrf* vrf = vrfs.find(name)) {
    return vrf->instance;
  }
  if (net::lower_case(name) != config::default_vrf_name) {
    std::vector<std::string_view> names{config::default_vrf_name};
    for (const auto& entry : vrfs.all()) {
      names.push_back(entry.first);
    }
    throw net::InvalidValue(fmt::format("there is no VRF '{}'; {}", net::printable(name), net::suggest(name, names)));
  }
  return rib::default_instance;
}

std::deque<const rib::Table*> tables_in(const Services& services, const Request& request, net::FamilySet families) {
  const rib::InstanceId instance = instance_in(services, request);
  std::deque<const rib::Table*> tables;
  for (const net::Family family : (families & net::FamilySet(rib::families_of(instance))).members()) {
    tables.push_back(&services.rib->table({instance, family}));
  }
  if (tables.empty()) {
    throw net::InvalidValue("a VRF has only unicast routes; for any other family, leave out 'vrf'");
  }
  return tables;
}

const advertise::Membership* membership_in(const session::Neighbor& neighbor, rib::TableId table) {
  const session::Session* session = neighbor.session();
  return session != nullptr && session->source().instance == table.instance ? session->membership(table.family)
                                                                            : nullptr;
}

std::string hint_at_other_families(const Services& services, const Request& request) {
  std::vector<std::string_view> names;
  for (const rib::Table* table : tables_in(services, request, net::FamilySet::all())) {
    if (!table->has_plain_prefixes() && table->counts().stored > 0) {
      names.push_back(table->facts().name);
    }
  }
  return names.empty() || RouteQuery(request).has_families()
             ? ""
             : fmt::format("there are routes in {}; add --family", fmt::join(names, ", "));
}

}  // namespace peregrine::control
