#include "peregrine/kernel/kernel.hpp"

#include "forwarding.hpp"
#include "handlers.hpp"
#include "paging.hpp"
#include "peregrine/kernel/lfib.hpp"
#include "peregrine/rib/rib.hpp"
#include "tables.hpp"

namespace peregrine::control {

Reply show_kernel(Services& services, const Request& request) {
  kernel::Kernel& kernel = services.kernel;
  const kernel::Instance& instance = kernel.instance(instance_in(services, request));
  const bool is_converged = kernel.is_converged();  // first, since it reads what is waiting
  const kernel::Kernel::Counters counters = kernel.counters();
  std::vector<std::string> advice = kernel.advice(instance.id());
  if (std::string problem = services.lfib.problem(); !problem.empty()) {
    advice.push_back(std::move(problem));
  }
  const auto place = instance.host().place_for(instance.config());
  return Reply::of({
      {"install", instance.config().install},
      {"table", place ? json::value(place->table) : json::value()},
      {"metric", instance.config().metric},
      {"protocol", instance.config().protocol},
      {"nexthop_objects", instance.uses_objects()},
      {"installed", instance.fib().route_count()},
      {"refused", instance.fib().installed().refused_count()},
      {"converged", is_converged},
      {"host_routes", instance.host().routes().prefix_count()},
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

Reply show_next_hops(Services& services, const Request& request) {
  return {[&services, from = rib::NextHopKey{.instance = instance_in(services, request)}](json::object& line) mutable {
    const rib::NextHops& hops = services.rib->next_hops();
    json::array& some = line["next_hops"].emplace_array();
    for (auto entry = hops.index().lower_bound(from); entry != hops.of(from.instance).end(); ++entry) {
      if (some.size() == items_per_line) {
        from = entry->first;
        return Reply::Status::more;
      }
      some.emplace_back(describe_next_hop(hops[entry->second], services.kernel.host().interfaces()));
    }
    return Reply::Status::finished;
  }};
}

}  // namespace peregrine::control
