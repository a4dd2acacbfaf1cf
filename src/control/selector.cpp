#include "peregrine/control/selector.hpp"

#include <set>

#include <fmt/core.h>

#include "peregrine/session/speaker.hpp"
#include "tables.hpp"

namespace peregrine::control {
namespace {

using NeighborTest = std::function<bool(const session::Peering&)>;

std::optional<std::string_view> selected_group(std::string_view selector) {
  constexpr std::string_view lead = "group:";
  selector = net::trim(selector);
  return net::lower_case(selector).starts_with(lead) ? std::optional(selector.substr(lead.size())) : std::nullopt;
}

bool is_written_as_asn(std::string_view selector) {
  const std::string lower = net::lower_case(net::trim(selector));
  return lower.size() > 2 && lower.starts_with("as") && lower.find_first_not_of("0123456789.", 2) == std::string::npos;
}

NeighborTest test_in_any_vrf(Services& services, std::string_view selector, NamedVrf vrf) {
  session::Speaker& speaker = services.speaker;
  using session::Peering;
  if (const auto group = selected_group(selector)) {
    return [name = std::string(*group)](const Peering& each) { return !name.empty() && each.config().group == name; };
  }
  const config::NeighborName key = key_in(services, selector, vrf);
  auto has_name = [name = std::string(net::trim(selector))](const Peering& each) { return each.config().name == name; };
  if (key.address.is_unspecified() &&
      std::ranges::any_of(speaker.neighbors(), [&](const auto& entry) { return has_name(entry.second.peering()); })) {
    return has_name;
  }
  // Before an AS, since an interface may have such a name.
  if (!is_collective(selector) || speaker.find(key) != nullptr) {
    return [key](const Peering& each) { return each.config().key() == key; };
  }
  return [asn = selected_asn(selector)](const Peering& each) {
    const net::Asn known = each.session() != nullptr ? each.session()->source().asn : each.config().asn;
    return !asn || *asn == (known != config::any_external_as ? known : each.admin().state().last_asn);
  };
}

NeighborTest test_for(Services& services, std::string_view selector, NamedVrf vrf) {
  NeighborTest matches = test_in_any_vrf(services, selector, vrf);
  if (!vrf) {
    return matches;
  }
  return [matches, name = services.rib->vrfs().name_of(instance_named(services, *vrf))](const session::Peering& each) {
    return each.config().vrf == name && matches(each);
  };
}

std::vector<std::string_view> groups_in_use(const session::Speaker& speaker) {
  std::set<std::string_view> groups;
  for (const auto& [key, neighbor] : speaker.neighbors()) {
    groups.insert(neighbor.config().group);
  }
  groups.erase("");
  return {groups.begin(), groups.end()};
}

std::string why_none_matches(Services& services, std::string_view selector, NamedVrf vrf) {
  const session::Speaker& speaker = services.speaker;
  if (vrf && !services.config.vrfs.empty()) {  // with no word on the others, since a looking glass's visitor may ask
    return fmt::format("{} is not a neighbor in VRF {}; --vrf names another", net::printable(selector),
                       net::printable(*vrf));
  }
  const std::vector<std::string_view> groups = groups_in_use(speaker);
  if (const auto group = selected_group(selector)) {
    return fmt::format("no neighbor is in the group '{}'{}", net::printable(*group),
                       groups.empty() ? "" : "; " + net::suggest(*group, groups));
  }
  if (const auto asn = selected_asn(selector)) {
    return fmt::format("no neighbor is in AS {}; 'neighbors' shows the AS of each", *asn);
  }
  if (selects_all(selector)) {
    return "there are no neighbors";
  }
  const config::NeighborName key = key_in(services, selector, vrf);
  const std::string name = key.to_string();
  for (const auto& [other, neighbor] : speaker.neighbors()) {
    if (other.address == key.address && other.interface == key.interface && !other.vrf.empty()) {
      return fmt::format("{} is not a neighbor; for the one in VRF {}, write {}", name, other.vrf, other.to_string());
    }
  }
  return std::ranges::count(groups, name) > 0
             ? fmt::format("{0} is not a neighbor; for the group of that name, write group:{0}", name)
             : fmt::format("{} is not a neighbor; 'neighbors' shows those that are", name);
}

// Whether a neighbor that it matches may yet call from the range.
bool may_select_in(const config::Neighbor& range, std::string_view selector) {
  if (const auto group = selected_group(selector)) {
    return !group->empty() && range.group == *group;
  }
  if (const auto asn = selected_asn(selector)) {
    return range.asn == *asn || range.asn == config::any_external_as;
  }
  const net::Address address = config::NeighborName::parse(selector).address;
  return selects_all(selector) || (!address.is_unspecified() && range.remote().contains(address));
}

}  // namespace

config::NeighborName key_in(const Services& services, std::string_view text, NamedVrf vrf) {
  config::NeighborName key = config::NeighborName::parse(text);
  if (vrf) {
    const std::string& name = services.rib->vrfs().name_of(instance_named(services, *vrf));
    if (!key.vrf.empty() && name.empty()) {
      throw net::InvalidValue(
          fmt::format("{} is not in the default instance; give --vrf {}", key.to_string(), net::printable(key.vrf)));
    }
    if (text.find('@') != std::string_view::npos && key.vrf != name) {
      throw net::InvalidValue(
          fmt::format("'{}' and --vrf {} name two VRFs; keep one of them", net::printable(text), *vrf));
    }
    key.vrf = name;
  }
  return key;
}

bool selects_all(std::string_view selector) {
  return net::lower_case(net::trim(selector)) == "all";
}

std::optional<net::Asn> selected_asn(std::string_view selector) {
  return is_written_as_asn(selector) ? std::optional(net::parse_asn(selector)) : std::nullopt;
}

bool is_collective(std::string_view selector) {
  return selects_all(selector) || selected_group(selector) || is_written_as_asn(selector);
}

Selection matching_neighbors(Services& services, std::string_view selector, NamedVrf vrf) {
  const NeighborTest matches = test_for(services, selector, vrf);
  Selection selection;
  for (const auto& [key, neighbor] : services.speaker.neighbors()) {
    if (matches(neighbor.peering())) {
      selection.emplace_back(*services.speaker.find(key));
    }
  }
  return selection;
}

Selection select_neighbors(Services& services, std::string_view selector, NamedVrf vrf) {
  Selection selection = matching_neighbors(services, selector, vrf);
  if (selection.empty()) {
    throw net::InvalidValue(why_none_matches(services, selector, vrf));
  }
  return selection;
}

NeighborTest follow_selector(Services& services, std::string_view selector, NamedVrf vrf) {
  if (std::ranges::none_of(services.config.ranges, [&](const auto& range) { return may_select_in(range, selector); })) {
    select_neighbors(services, selector, vrf);
  }
  return test_for(services, selector, vrf);
}

}  // namespace peregrine::control
