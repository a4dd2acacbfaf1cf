#include "peregrine/kernel/vrf_devices.hpp"

#include <sys/socket.h>

#include <filesystem>
#include <map>

#include <fmt/format.h>

#include "peregrine/transport/socket.hpp"

namespace peregrine::kernel {
namespace {

// The first setting comes with CONFIG_NET_L3_MASTER_DEV, which VRFs need, and the second with their driver.
std::string_view advice_on_missing_device() {
  std::error_code ignored;
  const auto has = [&](const char* path) { return std::filesystem::exists(path, ignored); };
  if (has("/proc/sys/net/ipv4") && !has("/proc/sys/net/ipv4/tcp_l3mdev_accept")) {
    return ", and this kernel has no VRFs (CONFIG_NET_VRF)";
  }
  return has("/proc/sys/net/vrf") ? "" : ", and the kernel's vrf module is not loaded, if it has one (CONFIG_NET_VRF)";
}

}  // namespace

std::vector<std::pair<const rib::Vrf*, rib::VrfDevice>> find_devices(const rib::Vrfs& vrfs,
                                                                     const net::Interfaces& interfaces) {
  const std::string_view advice = vrfs.all().empty() ? "" : advice_on_missing_device();
  std::vector<std::pair<const rib::Vrf*, rib::VrfDevice>> devices;
  std::map<uint32_t, std::string_view> owners;  // by table
  for (const auto& [name, vrf] : vrfs.all()) {
    rib::VrfDevice& found = devices.emplace_back(&vrf, rib::VrfDevice()).second;
    const net::Interface* device = interfaces.find(interfaces.index_of(name));
    if (device == nullptr) {
      found.problem = fmt::format("the VRF device {} is missing{}", name, advice);
    } else if (!device->is_vrf) {
      found.problem = fmt::format("the interface {} is not a VRF device", name);
    } else if (device->vrf == 0) {
      found.problem =
          fmt::format("the VRF device {} has table {}, which the default instance uses", name, device->vrf_table);
    } else if (const auto [owner, is_free] = owners.emplace(device->vrf_table, name); !is_free) {
      found.problem =
          fmt::format("the VRF device {} has table {}, which VRF {} uses", name, owner->first, owner->second);
    } else {
      found = {device->index, device->vrf_table, device->is_enabled,
               device->is_enabled ? "" : fmt::format("the VRF device {} is down", name)};
    }
  }
  return devices;
}

uint32_t vrf_of_process() {
  return transport::bound_device(transport::Descriptor(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0)));
}

}  // namespace peregrine::kernel
