#include "peregrine/config/config.hpp"

#include <unistd.h>

#include <boost/unordered/unordered_flat_map.hpp>
#include <fmt/format.h>

#include "peregrine/config/vrf.hpp"
#include "peregrine/net/groups.hpp"

namespace peregrine::config {
namespace {

std::vector<net::Endpoint> on_every_address(uint16_t port) {
  return {{{net::IpVersion::v4}, port}, {{net::IpVersion::v6}, port}};
}

}  // namespace

std::vector<net::Endpoint> Router::endpoints() const {
  return listen.value_or(on_every_address(wire::bgp_port));
}

uint32_t ReadOnlySocket::group_id() const {
  if (group.empty()) {
    return getegid();
  }
  if (group.find_first_not_of("0123456789") == std::string::npos) {
    return static_cast<uint32_t>(net::parse_number(group, 0, UINT32_MAX - 1));
  }
  throw net::InvalidValue(fmt::format("this host has no group '{}' for the read-only socket", net::printable(group)));
}

std::filesystem::path Control::state_path() const {
  // A reboot empties the folder of the default socket.
  const bool is_packaged = socket.parent_path() == std::filesystem::path(default_control_socket).parent_path();
  const std::filesystem::path folder = is_packaged ? "/var/lib/peregrine" : socket.parent_path();
  return state_file.value_or(folder / (socket.filename().string() + ".state"));
}

bool Router::is_other_member(net::Asn other) const {
  return confederation && other != asn && std::ranges::count(confederation->members, other) > 0;
}

NeighborName NeighborName::parse(std::string_view text) {
  text = net::trim(text);
  if (const size_t sign = text.rfind('@'); sign != std::string_view::npos) {
    if (sign == 0 || sign + 1 == text.size() || text.find('@') != sign) {
      throw net::InvalidValue(text, "a neighbor and its VRF, such as 192.0.2.2@red");
    }
    NeighborName name = parse(text.substr(0, sign));
    const std::string_view vrf = net::trim(text.substr(sign + 1));
    name.vrf = net::lower_case(vrf) == default_vrf_name ? "" : vrf;
    return name;
  }
  if (const size_t sign = text.find('%'); sign != std::string_view::npos) {
    return {net::Address::parse(text.substr(0, sign)), std::string(text.substr(sign + 1))};
  }
  if (text.find(':') != std::string_view::npos || text.find_first_not_of("0123456789./") == std::string_view::npos) {
    return {net::Address::parse(text), {}};
  }
  return {{net::IpVersion::v6}, std::string(text)};
}

std::string NeighborName::to_string() const {
  if (!vrf.empty()) {
    return NeighborName{address, interface}.to_string() + "@" + net::printable(vrf);
  }
  if (interface.empty()) {
    return address.to_string();
  }
  return address.is_unspecified() ? net::printable(interface) : address.to_string() + "%" + net::printable(interface);
}

bool is_neighbor_name(std::string_view text) {
  const std::string lower = net::lower_case(text);
  return lower.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789._-") == std::string::npos &&
         lower.find_first_not_of("0123456789._-") != std::string::npos && !lower.starts_with('-');
}

policy::Variables Neighbor::variables(const Router& router) const {
  const bool is_inside = asn == router.asn || router.is_other_member(asn);
  const net::Asn own_asn = is_inside ? router.asn : router.public_asn();
  policy::Variables all(vars.begin(), vars.end());
  all["local-as"] = std::to_string(local_as ? local_as->asn : own_asn);
  all["peer-as"] = asn != any_external_as ? std::optional(std::to_string(asn)) : std::nullopt;
  all["peer-address"] = address.is_unspecified() ? std::nullopt : std::optional(address.to_string());
  if (!name.empty()) {
    all["name"] = name;
  }
  return all;
}

Router Neighbor::seen_router(Router router) const {
  router.id = vrf_router_id.value_or(router.id);
  return router;
}

net::Prefix Neighbor::remote() const {
  static const auto link_local = net::Prefix::parse("fe80::/64");
  return range.value_or(address.is_unspecified() && !interface.empty() ? link_local : net::Prefix::of(address));
}

void BgmpJoin::check(const std::vector<std::string>& interfaces) const {
  if (!is_routable(net::Prefix::of(group))) {
    throw net::InvalidValue(group.to_string(), "a multicast group of global scope");
  }
  if (source && (source->version != group.version || !source->is_host())) {
    throw net::InvalidValue(source->to_string(), "a sender's address, of the same IP version as the group");
  }
  if (!source && is_source_specific(net::Prefix::of(group))) {
    throw net::InvalidValue(group.to_string() + " is a source-specific group, so it needs a 'source'");
  }
  if (!interface.empty() && std::ranges::count(interfaces, interface) == 0) {
    throw net::InvalidValue(interface, "one of bgmp.interfaces");
  }
}

std::vector<net::Endpoint> Bgmp::endpoints() const {
  return listen.value_or(on_every_address(BgmpPeer::default_port));
}

bool Config::restarts_gracefully() const {
  return std::ranges::count(neighbors, GracefulRestart::full, &Neighbor::graceful_restart) +
             std::ranges::count(ranges, GracefulRestart::full, &Neighbor::graceful_restart) >
         0;
}

void Config::take_over_hits(const Config& earlier) const {
  boost::unordered_flat_map<uint64_t, uint64_t> hits;
  for (const auto& [name, policy] : earlier.policies) {
    for (size_t index = 0; index < policy.term_count(); ++index) {
      hits[policy.term(index).digest] = policy.term(index).hits;
    }
  }
  for (const auto& [name, policy] : policies) {
    for (size_t index = 0; index < policy.term_count(); ++index) {
      policy.term(index).hits = hits[policy.term(index).digest];
    }
  }
}

Invalid::Invalid(std::vector<std::string> mistakes)
    : std::runtime_error(fmt::format("{}", fmt::join(mistakes, "\n"))), mistakes_(std::move(mistakes)) {}

}  // namespace peregrine::config
