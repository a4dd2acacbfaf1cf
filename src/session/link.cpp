#include "peregrine/session/link.hpp"

#include <algorithm>
#include <tuple>

#include "peregrine/net/printable.hpp"

namespace peregrine::session {

namespace {

using net::InterfaceAddress;

bool is_loopback(const net::Address& address) {
  static const auto ipv4 = net::Prefix::parse("127.0.0.0/8");
  static const auto ipv6 = net::Address::parse("::1");
  return ipv4.contains(address) || address == ipv6;
}

bool has_subnet(const InterfaceAddress& own) {
  return own.subnet != net::Prefix::of(own.address);
}

// The oldest, since a virtual address comes later than the router's own and may leave again. So the choice depends
// only on what the kernel holds, and a restart makes the same.
template <typename Predicate>
const InterfaceAddress* most_stable(const net::Interface& interface, Predicate qualifies) {
  const auto rank = [](const InterfaceAddress& own) {
    return std::tuple(!own.is_preferred, !has_subnet(own) && !is_loopback(own.address), own.created, own.address);
  };
  const InterfaceAddress* best = nullptr;
  for (const InterfaceAddress& own : interface.addresses) {
    if (own.is_usable && qualifies(own) && (best == nullptr || rank(own) < rank(*best))) {
      best = &own;
    }
  }
  return best;
}

std::optional<net::Address> address_of(const InterfaceAddress* own) {
  return own != nullptr ? std::optional(own->address) : std::nullopt;
}

}  // namespace

Link Link::between(const net::Address& local, const net::Address& remote, const net::Interfaces& interfaces,
                   uint32_t scope, uint32_t vrf) {
  Link link{.local_address = local, .vrf = vrf};
  const auto reaches_neighbor = [&](const net::Interface* interface) {
    return std::ranges::any_of(interface->addresses,
                               [&](const InterfaceAddress& own) { return own.subnet.contains(remote); });
  };
  // The same address may be on several interfaces; the one that the neighbor is on is meant.
  const std::vector<const net::Interface*> holders = interfaces.holders_of(local, scope, vrf);
  if (holders.empty()) {
    return link;
  }
  const net::Interface& interface = **std::ranges::max_element(
      holders, {}, [&](const net::Interface* each) { return std::pair(reaches_neighbor(each), each->is_up); });
  link.interface = interface.index;
  link.interface_name = net::printable(interface.names.front());
  link.is_direct = scope != 0 || reaches_neighbor(&interface);

  // 127.0.0.1 and ::1 mean something only to a neighbor on this host.
  const auto best_of = [&](net::IpVersion version) {
    return most_stable(interface, [&](const InterfaceAddress& own) {
      return own.address.version == version && (is_loopback(own.address) ? is_loopback(local) : own.is_global);
    });
  };
  const InterfaceAddress* ipv4 = best_of(net::IpVersion::v4);
  link.ipv4 = address_of(ipv4);
  link.is_ipv4_unnumbered = link.is_direct && ipv4 != nullptr && !has_subnet(*ipv4);
  link.ipv6 = address_of(best_of(net::IpVersion::v6));
  link.link_local =
      address_of(most_stable(interface, [](const InterfaceAddress& own) { return own.address.is_v6_link_local(); }));

  for (const InterfaceAddress& own : interface.addresses) {
    if (link.is_direct && (own.address.version != remote.version || own.subnet.contains(remote))) {
      link.shared_subnets.push_back(own.subnet);
    }
  }
  std::ranges::sort(link.shared_subnets);
  link.shared_subnets.erase(std::ranges::unique(link.shared_subnets).begin(), link.shared_subnets.end());
  link.shared_subnets.shrink_to_fit();
  return link;
}

}  // namespace peregrine::session
