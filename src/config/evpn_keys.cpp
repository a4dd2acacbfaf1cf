#include "evpn_keys.hpp"

#include "peregrine/config/vrf.hpp"
#include "vpn_keys.hpp"

namespace peregrine::config {
namespace {

struct VniEntry : VniOverrides {
  policy::NumberRange vnis;
  net::Vni vni = 0;  // if it is a mapping
};

policy::NumberRange parse_vni_range(std::string_view text) try {
  const auto range = net::lower_case(net::trim(text)) == "all" ? policy::NumberRange{1, net::max_vni}
                                                               : policy::NumberRange::parse(text, net::max_vni);
  if (range.first == 0) {
    throw net::InvalidValue("");
  }
  return range;
} catch (const net::InvalidValue&) {
  throw net::InvalidValue(text, "'all', a VNI from 1 to 16777215, or a range such as 100-199");
}

Type<VniEntry> vni_entry() {
  // With a VRF's, they must fit in one UPDATE.
  constexpr size_t most_targets_of_a_vni = 128;
  using Targets = std::optional<std::vector<net::RouteTarget>>;
  const Type<VniEntry> mapping = mapping_of<VniEntry>(
      {
          key("vni", &VniEntry::vni, vni_number(), "the VNI that these keys are for"),
          key<VniEntry, std::optional<net::RouteDistinguisher>>(
              "rd", &VniEntry::rd, scalar(net::RouteDistinguisher::parse), "its route distinguisher"),
          key<VniEntry, Targets>("import-targets", &VniEntry::import_targets, target_list(SIZE_MAX),
                                 "it takes the routes with any of these"),
          key<VniEntry, Targets>("export-targets", &VniEntry::export_targets, target_list(most_targets_of_a_vni),
                                 "its own routes are given these"),
      },
      {"vni"});
  return short_or_long(scalar([](std::string_view text) { return VniEntry{.vnis = parse_vni_range(text)}; }), mapping);
}

void read_vnis(Context& context, const Node& node, Evpn& evpn) {
  if (node.kind == Node::Kind::empty) {
    throw net::InvalidValue("a value is missing; say 'all', or list the VNIs");
  }
  std::vector<policy::NumberRange> ranges;
  std::map<net::RouteDistinguisher, net::Vni> rd_owners;
  for (const VniEntry& entry : list_of(vni_entry()).read(context, node)) {
    ranges.push_back(entry.vni != 0 ? policy::NumberRange{entry.vni, entry.vni} : entry.vnis);
    if (entry.vni != 0 && !evpn.overrides.emplace(entry.vni, entry).second) {
      throw net::InvalidValue(fmt::format("VNI {} has keys twice; keep one entry", entry.vni));
    }
    if (entry.rd && !rd_owners.emplace(*entry.rd, entry.vni).second) {
      throw net::InvalidValue(fmt::format("VNIs {} and {} have the RD {}; each needs its own", rd_owners.at(*entry.rd),
                                          entry.vni, entry.rd->to_string()));
    }
  }
  evpn.vnis = policy::NumberSet(std::move(ranges));
}

Type<DuplicateDetection> duplicate_detection() {
  using namespace std::chrono_literals;
  return mapping_of<DuplicateDetection>({
      key("moves", &DuplicateDetection::moves, number<uint32_t>(2, 1'000'000), "how often it must move here"),
      key("within", &DuplicateDetection::within, duration(1s, 24h), "and in what time"),
      key("hold", &DuplicateDetection::hold, duration(0s, 24h), "how long it is then held; 0 until it is cleared"),
  });
}

}  // namespace

Type<net::Vni> vni_number() {
  return number<net::Vni>(1, net::max_vni);
}

Type<Evpn> evpn_section() {
  return mapping_of<Evpn>({
      {"vnis", "the layer-2 VNIs: all, or a list of numbers, ranges and mappings", read_vnis,
       schema::list(vni_entry().schema)},
      key("target-asn", &Evpn::target_asn, converted(asn(), [](net::Asn asn) { return static_cast<uint16_t>(asn); }),
          "the AS in derived route targets"),
      key("duplicates", &Evpn::duplicates, switch_or(duplicate_detection()),
          "when a MAC or an address counts as being in two places"),
  });
}

void warn_of_idle_vtep(Context& context, const Node& root, const Config& config) {
  const Node* section = root.find("evpn") != nullptr ? root.find("evpn") : root.find("vrfs");
  const auto carries_it = [](const Neighbor& each) { return each.families.contains(net::Family::evpn); };
  if (root.find("evpn") != nullptr && !config.is_vtep()) {
    context.problems.warn(section->location, "evpn: it names no VNI, and no VRF has one; add 'vnis: all'");
  } else if (config.is_vtep() && std::ranges::none_of(config.neighbors, carries_it) &&
             std::ranges::none_of(config.ranges, carries_it)) {
    context.problems.warn(section->location, "there are VNIs, but no neighbor has 'evpn' among its families");
  }
}

}  // namespace peregrine::config
