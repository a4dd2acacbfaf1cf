#include "peregrine/session/speaker_context.hpp"

#include <fmt/format.h>

namespace peregrine::session {

std::string SpeakerContext::vrf_problem_of(const config::Neighbor& neighbor) const {
  if (const rib::Vrf* vrf = vrf_of(neighbor); vrf != nullptr && !vrf->is_up) {
    return vrf->problem;
  }
  const net::Interface* interface = interfaces.find(scope_of(neighbor));
  if (interface == nullptr || interface->vrf == vrf_device_of(neighbor)) {
    return {};
  }
  return neighbor.vrf.empty() ? fmt::format("interface {} is in VRF {}, but the neighbor has no 'vrf'",
                                            neighbor.interface, interfaces.name_of(interface->vrf))
                              : fmt::format("interface {} is not in VRF {}", neighbor.interface, neighbor.vrf);
}

}  // namespace peregrine::session
