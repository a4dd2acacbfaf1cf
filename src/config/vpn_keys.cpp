#include "vpn_keys.hpp"

#include <boost/crc.hpp>

#include "peregrine/net/labels.hpp"
#include "policy_lists.hpp"

namespace peregrine::config {
namespace {

// All that a VRF exports must fit in one UPDATE of 4,096 octets, with room for the rest.
constexpr size_t most_export_targets = 256;

uint32_t crc_of(std::string_view name) {
  boost::crc_32_type crc;
  crc.process_bytes(name.data(), name.size());
  return crc.checksum();
}

// The top bit keeps it apart from VNIs, and from the small numbers that operators choose.
net::RouteTarget target_of_name(const Router& router, std::string_view name) {
  return net::RouteTarget::of_asn(router.public_asn() & UINT16_MAX, crc_of(name) | 1U << 31);
}

void derive_rds(Context& context, const Router& router, Named<VrfDraft>& drafts) {
  std::map<net::RouteDistinguisher, std::string_view> owners;
  for (const auto& [name, draft] : drafts) {
    if (!draft.given.is_good("rd")) {
      continue;
    }
    if (const auto [owner, is_new] = owners.emplace(draft.vrf.rd, name); !is_new) {
      context.problems.error(draft.given.where("rd"), fmt::format("rd: VRF '{}' has {} too; each needs its own",
                                                                  owner->second, draft.vrf.rd.to_string()));
    }
  }
  for (auto& [name, draft] : drafts) {
    auto number = static_cast<uint16_t>(crc_of(name));
    for (bool has_rd = draft.given.has("rd"); !has_rd; ++number) {
      draft.vrf.rd = net::RouteDistinguisher::of_address(router.id.v4_bits(), number);
      has_rd = owners.emplace(draft.vrf.rd, name).second;
    }
  }
}

void check_vnis(Context& context, const Evpn& evpn, const Named<VrfDraft>& drafts) {
  std::map<net::Vni, std::string_view> owners;
  for (const auto& [name, draft] : drafts) {
    if (!draft.given.is_good("vni")) {
      continue;
    }
    const Location& place = draft.given.where("vni");
    if (const auto [owner, is_new] = owners.emplace(draft.vrf.vni, name); !is_new) {
      context.problems.error(place, fmt::format("vni: VRF '{}' has it too; each needs its own", owner->second));
    } else if (evpn.overrides.contains(draft.vrf.vni)) {
      context.problems.error(place, "vni: it has keys in evpn.vnis, which are for layer 2; give them to the VRF");
    } else if (!draft.vrf.kernel.install) {
      context.problems.warn(place, fmt::format("VRF '{}' has a VNI, but installs no routes; add "
                                               "'kernel: {{install: true}}' to it",
                                               name));
    }
  }
}

// Unlike an RD, a target must be the same on every router, so none can step aside.
void derive_targets(Context& context, const Config& config, Named<VrfDraft>& drafts) {
  std::map<net::RouteTarget, std::string_view> owners;
  for (auto& [name, draft] : drafts) {
    if (draft.given.has("import-targets") && draft.given.has("export-targets")) {
      continue;
    }
    const net::RouteTarget target = draft.vrf.vni != 0 ? net::derived_target(config.target_asn(), draft.vrf.vni)
                                                       : target_of_name(config.router, name);
    if (const auto [owner, is_new] = owners.emplace(target, name); !is_new && draft.vrf.vni == 0) {
      context.problems.error(draft.location,
                             fmt::format("VRFs '{}' and '{}' would both derive the target {}; give one of them "
                                         "'import-targets' and 'export-targets'",
                                         owner->second, name, target.to_string()));
    }
    if (!draft.given.has("import-targets")) {
      draft.vrf.import_targets = {target};
      draft.vrf.derives_import_target = true;
    }
    if (!draft.given.has("export-targets")) {
      draft.vrf.export_targets = {target};
    }
  }
}

Mpls parse_label_range(std::string_view text) {
  const size_t dash = text.find('-');
  if (dash == std::string_view::npos) {
    throw net::InvalidValue(text, "a range of labels, such as 100000-199999");
  }
  const auto first = net::parse_number(net::trim(text.substr(0, dash)), net::first_unreserved_label, net::max_label);
  const auto last = net::parse_number(net::trim(text.substr(dash + 1)), first, net::max_label);
  return {static_cast<net::Label>(first), static_cast<net::Label>(last)};
}

}  // namespace

Type<std::vector<net::RouteTarget>> target_list(size_t most) {
  return converted(list_of_distinct(scalar(net::RouteTarget::parse), std::identity()),
                   [most](std::vector<net::RouteTarget> targets) {
                     if (targets.size() > most) {
                       throw net::InvalidValue(fmt::format("there can be at most {} of them", most));
                     }
                     return targets;
                   });
}

Keys<Vrf> vpn_keys(const std::string& name) {
  Keys<Vrf> keys{
      key("import-targets", &Vrf::import_targets, target_list(SIZE_MAX), "it takes the routes with any of these"),
      key("export-targets", &Vrf::export_targets, target_list(most_export_targets), "its own routes are given these"),
      key("import", &Vrf::import_policy, kernel_policy_list(PolicyUse::for_import, "vrfs." + name + ".import"),
          "policies for the routes that it takes by their targets"),
      key("export", &Vrf::export_policy, kernel_policy_list(PolicyUse::for_vrf_export, "vrfs." + name + ".export"),
          "policies for its own routes, on their way to the VPN and to other VRFs"),
  };
  if (name != default_vrf_name) {
    keys.push_back(key("rd", &Vrf::rd, scalar(net::RouteDistinguisher::parse), "its route distinguisher"));
  }
  return keys;
}

void derive_vpn_keys(Context& context, const Config& config, Named<VrfDraft>& drafts) {
  check_vnis(context, config.evpn, drafts);
  derive_rds(context, config.router, drafts);
  derive_targets(context, config, drafts);
}

Type<Mpls> mpls_section() {
  return mapping_of<Mpls>({
      {"labels", "the labels that we may give out, such as 100000-199999",
       [](Context&, const Node& node, Mpls& mpls) { mpls = parse_label_range(text_of(node)); }},
  });
}

}  // namespace peregrine::config
