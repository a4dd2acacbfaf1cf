#include "forwarding.hpp"

#include "handlers.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "route_json.hpp"

namespace peregrine::control {
namespace {

// Of the best path, and of any other that the kernel uses.
json::array list_next_hops(const Services& services, const rib::Table& table, rib::PrefixId id) {
  json::array hops;
  for (const rib::Path& path : table.paths(id)) {
    const rib::NextHopId hop = services.rib->attributes()[path.attributes].next_hop;
    if (hop != rib::no_next_hop &&
        (&path == table.best(id) || services.kernel.instance(table.id().instance).fib().uses(table, id, path))) {
      const rib::NextHop& resolved = services.rib->next_hops()[hop];
      json::object described = describe_next_hop(resolved, services.kernel.host().interfaces());
      described["host_route"] = or_null(resolved.host_prefix ? resolved.host_prefix->to_string() : "");
      hops.emplace_back(std::move(described));
    }
  }
  return hops;
}

json::object describe_kernel_route(const net::Prefix& prefix, std::string_view source, rib::HostRoute::Action action,
                                   json::array gateways) {
  constexpr std::array actions{"forward", "discard", "refuse"};
  return {{"prefix", prefix.to_string()},
          {"source", source},
          {"action", actions[static_cast<size_t>(action)]},
          {"gateways", std::move(gateways)}};
}

// Null if the kernel has none of ours, or prefers another.
const kernel::Route* our_route_to(const Services& services, const rib::Table& table, const net::Prefix& prefix) {
  const kernel::InstalledRoutes& installed = services.kernel.instance(table.id().instance).fib().installed();
  const auto id = table.find(prefix);
  const kernel::TargetId target = id ? installed[table.family()].target_of(*id) : kernel::no_target;
  if (target == kernel::no_target) {
    return nullptr;
  }
  const kernel::Route& route = installed.targets().route(target);
  const auto conflicts = services.kernel.instance(table.id().instance)
                             .host()
                             .conflicts_with(prefix, {route.table, route.metric, route.protocol});
  return conflicts.lower_metric ? nullptr : &route;
}

json::value find_kernel_route(const Services& services, const rib::Table& table, const net::Address& address) {
  constexpr std::array kinds{"connected", "static", "kernel"};
  const kernel::HostTable& host = services.kernel.instance(table.id().instance).host();
  if (host.is_own(address, 0)) {
    return describe_kernel_route(net::Prefix::of(address), "local", rib::HostRoute::Action::forward, {});
  }
  for (unsigned length = address_bits(address.version) + 1; length-- > 0;) {
    const net::Prefix prefix(address, length);
    if (const kernel::Route* ours = our_route_to(services, table, prefix)) {
      return describe_kernel_route(prefix, "bgp", ours->action, list_gateways(ours->gateways, host.interfaces()));
    }
    if (const auto other = host.route_to(prefix)) {
      return describe_kernel_route(prefix, kinds[static_cast<size_t>(other->kind)], other->action,
                                   list_gateways(other->gateways, host.interfaces()));
    }
  }
  return nullptr;
}

}  // namespace

json::array list_gateways(const std::vector<rib::Gateway>& gateways, const net::Interfaces& interfaces) {
  json::array list;
  for (const rib::Gateway& gateway : gateways) {
    json::object described{{"address", or_null(gateway.address.is_unspecified() ? "" : gateway.address.to_string())},
                           {"interface", interfaces.name_of(gateway.interface)}};
    describe_labels(gateway.labels, described);
    list.emplace_back(std::move(described));
  }
  return list;
}

net::Prefix match_address(Services& services, const rib::Table& table, const net::Address& address) {
  std::optional<net::Prefix> longest_rejected;
  for (unsigned length = address_bits(address.version) + 1; length-- > 0;) {
    const net::Prefix prefix(address, length);
    if (const auto id = table.find(prefix)) {
      services.rib.settle(table.id(), *id);
      if (table.best(*id) != nullptr) {
        return prefix;
      }
      if (!longest_rejected && !table.paths(*id).empty()) {
        longest_rejected = prefix;
      }
    }
  }
  return longest_rejected.value_or(net::Prefix::of(address));
}

json::array list_rejected_more_specifics(const Services& services, const rib::Table& table, const net::Address& address,
                                         const net::Prefix& match) {
  constexpr size_t most_paths = 3;  // of each
  json::array list;
  for (unsigned length = address_bits(address.version); length > match.length(); --length) {
    const net::Prefix prefix(address, length);
    const auto id = table.find(prefix);
    const std::span<const rib::Path> paths = id ? table.paths(*id) : std::span<const rib::Path>();
    json::array described;
    for (const rib::Path& path : paths.first(std::min(paths.size(), most_paths))) {
      const rib::Source& source = services.rib->sources()[path.source];
      json::object route{{"rejected", rib::describe(path.rejection, source)},
                         {"reason_code", rib::reason_code(path.rejection, source)}};
      describe_source(source, route);
      described.emplace_back(std::move(route));
    }
    if (!paths.empty()) {
      list.push_back({{"prefix", prefix.to_string()}, {"path_count", paths.size()}, {"paths", std::move(described)}});
    }
  }
  return list;
}

json::object describe_forwarding(const Services& services, const rib::Table& table, const net::Address& address,
                                 const net::Prefix& match) {
  const auto id = table.find(match);
  return {{"next_hops", id ? list_next_hops(services, table, *id) : json::array()},
          {"kernel_route", find_kernel_route(services, table, address)}};
}

json::object describe_next_hop(const rib::NextHop& hop, const net::Interfaces& interfaces) {
  std::string_view state = hop.is_recursive ? "recursive" : "routed";
  if (hop.is_on_link || hop.forwarding.gateways.empty()) {
    state = hop.is_on_link ? "on-link" : "unreachable";
  }
  json::object described{
      {"address", hop.key.address.to_string() +
                      (hop.key.address.is_v6_link_local() ? "%" + interfaces.name_of(hop.key.interface) : "")},
      {"state", hop.forwarding.discards ? "blackhole" : state},
      {"cost", hop.reachability.cost},
      {"gateways", list_gateways(hop.forwarding.gateways, interfaces)},
  };
  if (!hop.key.is_address()) {
    described["address"] = nullptr;
  }
  describe_labels(hop.key.labels, described);
  describe_tunnel(hop.key, described);
  return described;
}

}  // namespace peregrine::control
