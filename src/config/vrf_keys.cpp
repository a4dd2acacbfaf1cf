#include "vrf_keys.hpp"

#include <utility>

#include "host_keys.hpp"
#include "peregrine/config/vrf.hpp"
#include "router_keys.hpp"
#include "routes.hpp"

namespace peregrine::config {
namespace {

// Each costs a few file descriptors, and sources of routes.
constexpr size_t most_vrfs = 4096;

void check_vrf_name(const std::string& name) {
  constexpr size_t longest_device_name = 15;
  if (net::lower_case(name) == default_vrf_name) {
    throw net::InvalidValue("'default' is the instance outside all VRFs, whose keys stand at the top of the file");
  }
  if (name.empty() || name.size() > longest_device_name || name.find_first_of("/%:@ \t") != std::string::npos ||
      net::printable(name) != name || name == "." || name == "..") {
    throw net::InvalidValue(name, "the name of a VRF device: up to 15 characters, with no space, '/', '%', ':' or '@'");
  }
}

std::vector<OriginatedRoute> only_unicast(std::vector<OriginatedRoute> routes) {
  for (const OriginatedRoute& route : routes) {
    if (!net::FamilySet::unicast().contains(route.family)) {
      throw net::InvalidValue(fmt::format("a VRF has only unicast routes, and none of {}", facts(route.family).name));
    }
  }
  return routes;
}

Keys<Vrf> vrf_keys(const std::string& name) {
  return {
      key("router-id", &Vrf::router_id, scalar(parse_router_id),
          "the router ID for its sessions; by default router.id"),
      key("kernel", &Vrf::kernel, vrf_kernel_section(fmt::format("vrfs.{}.kernel", name)),
          "the routes in its device's table"),
      key("originate", &Vrf::originate, converted(originated_routes(), only_unicast), "our own routes in it"),
      key("aggregates", &Vrf::aggregates, aggregates(), "routes that stand for more specific ones in it"),
  };
}

Vrf read_vrf(Context& context, const std::string& name, const Node& node) {
  auto prefixes_outside = std::exchange(context.definitions.own_prefixes, {});
  Vrf vrf{.name = name};
  Given given;
  context.attempt(node, name, [&] { read_keys(context, node, vrf_keys(name), vrf, given); });
  context.definitions.own_prefixes = std::move(prefixes_outside);
  vrf.suppressed = suppressed_by(vrf.aggregates);
  return vrf;
}

Named<std::shared_ptr<const Vrf>> read_vrfs(Context& context, const Node& node) {
  if (!node.items.empty()) {
    throw net::InvalidValue("expected a mapping from each VRF's name to its keys, as in 'vrfs: {red: {}}'");
  }
  if (entries_of(node).size() > most_vrfs) {
    throw net::InvalidValue(fmt::format("there can be at most {} VRFs", most_vrfs));
  }
  for (const Node::Entry& entry : entries_of(node)) {
    const std::string& name = entry.key->text;
    context.attempt(*entry.key, {}, [&] { check_vrf_name(name); });
    context.definitions.vrfs[name] = std::make_shared<const Vrf>(read_vrf(context, name, *entry.value));
  }
  return context.definitions.vrfs;
}

}  // namespace

InstanceSections sections_of(const Config& config, std::string_view vrf) {
  if (vrf.empty()) {
    return {config.kernel, config.originate, config.aggregates, config.suppressed, config.router.id};
  }
  static const Vrf none;
  const auto entry = config.vrfs.find(vrf);
  const Vrf& found = entry != config.vrfs.end() ? *entry->second : none;
  return {found.kernel, found.originate, found.aggregates, found.suppressed,
          found.router_id.value_or(config.router.id)};
}

Type<Named<std::shared_ptr<const Vrf>>> vrfs_section() {
  return {read_vrfs, schema::named(schema_of(vrf_keys({})))};
}

void read_neighbor_vrf(Context& context, const Node& node, Neighbor& neighbor) {
  neighbor.vrf = net::trim(text_of(node));
  neighbor.vrf_router_id.reset();
  if (net::lower_case(neighbor.vrf) == default_vrf_name) {
    neighbor.vrf.clear();
  } else if (context.definitions.vrfs.empty()) {
    throw net::InvalidValue(fmt::format("there is no VRF '{}'; add it to 'vrfs'", net::printable(neighbor.vrf)));
  } else {
    neighbor.vrf_router_id = look_up(context, context.definitions.vrfs, neighbor.vrf, "VRF")->router_id;
  }
}

}  // namespace peregrine::config
