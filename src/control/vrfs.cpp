// `vrfs`.
#include "handlers.hpp"
#include "leaks.hpp"
#include "paging.hpp"
#include "peregrine/config/vrf.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "peregrine/session/own_routes.hpp"
#include "peregrine/session/speaker.hpp"
#include "tables.hpp"

namespace peregrine::control {
namespace {

json::object describe_vrf(Services& services, const rib::Vrf& vrf) {
  size_t prefixes = 0;
  rib::PathCounts paths;
  for (const net::Family family : rib::vrf_families) {
    prefixes += services.rib->table({vrf.instance, family}).best_path_count();
    paths += services.rib->table({vrf.instance, family}).counts();
  }
  const auto neighbors = services.speaker.neighbors_in(vrf.name);
  const auto unless_zero = [](uint32_t number) { return number != 0 ? json::value(number) : json::value(); };
  json::object described{
      {"name", vrf.name},
      {"state", vrf.is_up ? "up" : "down"},
      {"why_down", or_null(vrf.problem)},
      {"warning", or_null(services.speaker.listen_error(vrf.name))},
      {"device_index", unless_zero(vrf.device)},
      {"table", unless_zero(vrf.table)},
      {"router_id", sections_of(services.config, vrf.name).router_id.to_string()},
      {"neighbors", std::ranges::distance(neighbors)},
      {"established",
       std::ranges::count_if(neighbors, [](const auto& each) { return each.second.session() != nullptr; })},
      {"prefixes", prefixes},
      {"paths", paths.accepted},
      {"rejected_paths", paths.rejected()},
      {"installed", services.kernel.instance(vrf.instance).fib().route_count()},
      {"announcements", services.own_routes.in(vrf.instance).originator().announcements().size()},
  };
  describe_vpn_keys(services, vrf.instance, described);
  return described;
}

}  // namespace

Reply show_vrfs(Services& services, const Request& request) {
  const rib::Vrfs& vrfs = services.rib->vrfs();
  if (const auto name = request.find("name")) {
    const rib::Vrf* vrf = vrfs.find(instance_named(services, *name));
    if (vrf == nullptr) {
      throw net::InvalidValue("the default instance is not a VRF; 'status' and 'kernel' show it");
    }
    return Reply::of({{"vrfs", json::array(1, describe_vrf(services, *vrf))}});
  }
  return list_in_pages(
      "vrfs", [&]() -> const auto& { return vrfs.all(); },
      [&](const std::string&, const rib::Vrf& vrf) { return describe_vrf(services, vrf); });
}

}  // namespace peregrine::control
