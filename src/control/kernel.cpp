#include "peregrine/kernel/kernel.hpp"

#include "handlers.hpp"
#include "paging.hpp"
#include "peregrine/session/routing.hpp"

namespace peregrine::control {
namespace {

json::object describe_next_hop(const rib::NextHop& hop, const transport::Interfaces& interfaces) {
  const auto name_of = [&](uint32_t index) {
    return interfaces.contains(index) ? net::printable(interfaces.at(index).name) : std::to_string(index);
  };
  json::array gateways;
  for (const rib::Gateway& gateway : hop.forwarding.gateways) {
    gateways.push_back({{"address", gateway.address.to_string()}, {"interface", name_of(gateway.interface)}});
  }
  std::string_view state = hop.is_recursive ? "recursive" : "routed";
  if (hop.is_on_link || hop.forwarding.gateways.empty()) {
    state = hop.is_on_link ? "on-link" : "unreachable";
  }
  return {
      {"address",
       hop.key.address.to_string() + (hop.key.address.is_v6_link_local() ? "%" + name_of(hop.key.interface) : "")},
      {"state", hop.forwarding.discards ? "blackhole" : state},
      {"cost", hop.standing.cost},
      {"gateways", std::move(gateways)},
  };
}

}  // namespace

Reply show_kernel(Services& services, const Request& /*request*/) {
  kernel::Kernel& kernel = services.kernel;
  return Reply::of({
      {"install", kernel.config().install},
      {"table", kernel.config().table},
      {"metric", kernel.config().metric},
      {"nexthop_objects", kernel.uses_objects()},
      {"installed", kernel.fib().route_count()},
      {"converged", kernel.is_converged()},
      {"host_routes", services.routing.pipeline().resolver().host_routes().size()},
      {"scans", kernel.counters().scans},
      {"overruns", kernel.counters().overruns},
      {"refusals", kernel.counters().refusals},
      {"last_error", or_null(kernel.counters().last_error)},
  });
}

Reply show_next_hops(Services& services, const Request& /*request*/) {
  const rib::NextHops& hops = services.routing.rib().next_hops();
  return list_in_pages(
      "next_hops", [&]() -> const auto& { return hops.index(); },
      [&](const rib::NextHopKey&, rib::NextHopId id) {
        return describe_next_hop(hops[id], services.kernel.interfaces());
      });
}

}  // namespace peregrine::control
