// What a VTEP warns of, beyond the faults of its devices.
#include <fmt/core.h>

#include "peregrine/evpn/vtep.hpp"
#include "peregrine/kernel/instance.hpp"
#include "peregrine/transport/datagram.hpp"

namespace peregrine::evpn {
namespace {

bool has_address_of(const net::Interface& interface, net::IpVersion version) {
  return std::ranges::any_of(interface.addresses, [&](const net::InterfaceAddress& own) {
    return own.address.version == version && own.is_global;
  });
}

// The kernel tells of no change of these.
std::vector<std::string> advice_on_settings(const VniSettings& settings, const net::Interface& svi) {
  std::vector<std::string> lines;
  const std::string& name = svi.names.front();
  const auto is_off = [&](std::string_view setting) {
    return !kernel::is_sysctl_on(fmt::format("ipv4/conf/{}/{}", name, setting), true);
  };
  const bool has_ipv4 = has_address_of(svi, net::IpVersion::v4);
  if (has_ipv4 && !settings.is_routed && is_off("arp_accept") &&
      !kernel::is_sysctl_on("ipv4/conf/all/arp_accept", false)) {
    lines.push_back(
        fmt::format("arp_accept is off on {0}, so a new host's gratuitous ARP is not heard; set "
                    "net.ipv4.conf.{0}.arp_accept to 1",
                    name));
  }
  if ((settings.is_routed || (has_ipv4 && settings.irb)) && is_off("forwarding")) {
    lines.push_back(fmt::format("IPv4 forwarding is off on {}; set net.ipv4.ip_forward to 1", name));
  }
  if (settings.irb && has_address_of(svi, net::IpVersion::v6) &&
      !kernel::is_sysctl_on("ipv6/conf/all/forwarding", true)) {
    lines.emplace_back("IPv6 forwarding is off; set net.ipv6.conf.all.forwarding to 1");
  }
  return lines;
}

}  // namespace

// Thousands of VNIs have the same VTEPs, and each question takes a socket.
bool Vtep::can_reach(const net::Address& vtep) const {
  if (const net::Time now = net::Clock::now(); now >= reachable_until_) {
    reachable_.clear();
    reachable_until_ = now + std::chrono::seconds(1);
  }
  const auto [answer, is_new] = reachable_.try_emplace(vtep);
  if (is_new) {
    answer->second = transport::source_address_for({vtep, vxlan_port}).has_value();
  }
  return answer->second;
}

std::vector<std::string> Vtep::advice_on_forwarding(const VniSettings& settings, const MacVrf& mac_vrf) const {
  std::vector<std::string> lines;
  std::set<net::Address> lost = mac_vrf.vteps();
  std::erase_if(lost, std::bind_front(&Vtep::can_reach, this));
  if (!lost.empty()) {
    lines.push_back(fmt::format("the host has no route to the VTEP {}{}", lost.begin()->to_string(),
                                lost.size() > 1 ? fmt::format(", nor to {} more", lost.size() - 1) : ""));
  }
  const Devices& devices = settings.devices;
  if (const net::Interface* svi = interfaces_.find(devices.svi);
      svi != nullptr && devices.vlan != 0 && !settings.is_routed &&
      (has_address_of(*svi, net::IpVersion::v4) || has_address_of(*svi, net::IpVersion::v6)) &&
      !mac_vrf.installer().ports().contains(devices.svi_mac)) {
    lines.push_back(
        fmt::format("frames for {} are flooded to all VTEPs; run 'bridge fdb add {} dev {} vlan {} self local'",
                    interfaces_.name_of(devices.svi), devices.svi_mac.to_string(), interfaces_.name_of(devices.bridge),
                    devices.vlan));
  }
  if (mac_vrf.mac_counts().duplicate + mac_vrf.address_counts().duplicate > 0) {
    lines.emplace_back("it has duplicates; 'evpn macs' and 'evpn addresses' list them with --duplicate");
  }
  return lines;
}

std::vector<std::string> Vtep::warnings_of(net::Vni vni) const {
  const VniSettings& settings = vnis_.at(vni);
  std::vector<std::string> lines = settings.devices.warnings;
  if (!settings.is_up()) {
    return lines;
  }
  if (interfaces_.holders_of(settings.devices.vtep).empty()) {
    lines.push_back(
        fmt::format("the VTEP address {} is on no interface outside the VRFs", settings.devices.vtep.to_string()));
  }
  if (const net::Interface* svi = interfaces_.find(settings.devices.svi)) {
    std::ranges::move(advice_on_settings(settings, *svi), std::back_inserter(lines));
  }
  if (const MacVrf* entries = mac_vrf(vni)) {
    std::ranges::move(advice_on_forwarding(settings, *entries), std::back_inserter(lines));
  }
  if (const std::string* refusal = find_in(refused_, MacVrfs::Key{vni, settings.is_routed})) {
    lines.push_back(*refusal);
  }
  return lines;
}

std::vector<std::string> Vtep::warnings() const {
  constexpr size_t most_warnings = 16;
  std::vector<std::string> lines{host_.error(), snooper_error_};
  std::erase(lines, "");
  for (const auto& [name, neighbor] : speaker_.neighbors()) {
    if (const session::Session* session = neighbor.session();
        session != nullptr && neighbor.config().families.contains(net::Family::evpn) &&
        session->membership(net::Family::evpn) == nullptr && lines.size() < most_warnings) {
      lines.push_back(fmt::format("neighbor {} has not offered the family evpn", name.to_string()));
    }
  }
  return lines;
}

}  // namespace peregrine::evpn
