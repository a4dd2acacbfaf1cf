#include "vrf_keys.hpp"

#include <utility>

#include "evpn_keys.hpp"
#include "host_keys.hpp"
#include "peregrine/config/vrf.hpp"
#include "router_keys.hpp"
#include "routes.hpp"
#include "vpn_keys.hpp"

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
  Keys<Vrf> keys{
      key("router-id", &Vrf::router_id, scalar(parse_router_id),
          "the router ID for its sessions; by default router.id"),
      key("vni", &Vrf::vni, vni_number(), "its layer-3 VNI, for EVPN in place of MPLS"),
      key("kernel", &Vrf::kernel, vrf_kernel_section(fmt::format("vrfs.{}.kernel", name)),
          "the routes in its device's table"),
      key("originate", &Vrf::originate, converted(originated_routes(), only_unicast), "our own routes in it"),
      key("aggregates", &Vrf::aggregates, aggregates(), "routes that stand for more specific ones in it"),
  };
  std::ranges::move(vpn_keys(name), std::back_inserter(keys));
  return keys;
}

VrfDraft read_vrf(Context& context, const std::string& name, const Node& node) {
  auto prefixes_outside = std::exchange(context.definitions.own_prefixes, {});
  VrfDraft draft{.vrf = {.name = name}, .location = node.location};
  context.attempt(node, name, [&] { read_keys(context, node, vrf_keys(name), draft.vrf, draft.given); });
  context.definitions.own_prefixes = std::move(prefixes_outside);
  draft.vrf.suppressed = suppressed_by(draft.vrf.aggregates);
  return draft;
}

// It is there only to leak with the others.
std::shared_ptr<const Vrf> read_default_vrf(Context& context, const Node& node) {
  const Keys<Vrf> keys = vpn_keys(std::string(default_vrf_name));
  const auto is_for_leaking = [&keys](const Node::Entry& entry) {
    return std::ranges::count(keys, entry.key->text, &Key<Vrf>::name) > 0;
  };
  if (entries_of(node).empty() || !std::ranges::all_of(entries_of(node), is_for_leaking)) {
    throw net::InvalidValue(
        "'default' is the instance outside all VRFs, whose keys stand at the top of the file; here it takes only "
        "'import-targets', 'export-targets', 'import' and 'export'");
  }
  return std::make_shared<const Vrf>(mapping_of(keys).read(context, node));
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

bool Config::is_vtep() const {
  return !evpn.vnis.ranges().empty() || std::ranges::any_of(vrfs, [](const auto& vrf) { return vrf.second->vni != 0; });
}

void read_vrfs(Context& context, const Node& node, Config& config) {
  if (!node.items.empty()) {
    throw net::InvalidValue("expected a mapping from each VRF's name to its keys, as in 'vrfs: {red: {}}'");
  }
  if (entries_of(node).size() > most_vrfs) {
    throw net::InvalidValue(fmt::format("there can be at most {} VRFs", most_vrfs));
  }
  Named<VrfDraft> drafts;
  for (const Node::Entry& entry : entries_of(node)) {
    const std::string& name = entry.key->text;
    if (name == default_vrf_name) {
      context.attempt(*entry.key, {}, [&] { config.default_vrf = read_default_vrf(context, *entry.value); });
    } else {
      context.attempt(*entry.key, {}, [&] { check_vrf_name(name); });
      drafts[name] = read_vrf(context, name, *entry.value);
    }
  }
  derive_vpn_keys(context, config, drafts);
  for (auto& [name, draft] : drafts) {
    context.definitions.vrfs[name] = std::make_shared<const Vrf>(std::move(draft.vrf));
  }
  config.vrfs = context.definitions.vrfs;
}

Schema vrfs_schema() {
  return schema::named(schema_of(vrf_keys({})));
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
