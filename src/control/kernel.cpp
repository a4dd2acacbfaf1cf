#include "peregrine/kernel/kernel.hpp"

#include "forwarding.hpp"
#include "handlers.hpp"
#include "paging.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::control {

Reply show_kernel(Services& services, const Request& /*request*/) {
  kernel::Kernel& kernel = services.kernel;
  const bool is_converged = kernel.is_converged();  // first, since it reads what is waiting
  const kernel::Kernel::Counters counters = kernel.counters();
  const std::vector<std::string> advice = kernel.advice();
  return Reply::of({
      {"install", kernel.config().install},
      {"table", kernel.config().table},
      {"metric", kernel.config().metric},
      {"protocol", kernel.config().protocol},
      {"nexthop_objects", kernel.instance().uses_objects()},
      {"installed", kernel.fib().route_count()},
      {"refused", kernel.fib().installed().refused_count()},
      {"converged", is_converged},
      {"host_routes", kernel.host().routes().prefix_count()},
      {"scans", counters.scans},
      {"overruns", counters.overruns},
      {"requests", counters.requests},
      {"refusals", counters.refusals},
      {"foreign_changes", counters.foreign_changes},
      {"rival", or_null(counters.rival)},
      {"last_error", or_null(counters.last_error)},
      {"advice", json::array(advice.begin(), advice.end())},
  });
}

Reply show_next_hops(Services& services, const Request& /*request*/) {
  const rib::NextHops& hops = services.rib->next_hops();
  return list_in_pages(
      "next_hops", [&]() -> const auto& { return hops.index(); },
      [&](const rib::NextHopKey&, rib::NextHopId id) {
        return describe_next_hop(hops[id], services.kernel.host().interfaces());
      });
}

}  // namespace peregrine::control
