// Which of the host's devices each configured VRF can use, and why not.
#pragma once

#include <vector>

#include "peregrine/net/interfaces.hpp"
#include "peregrine/rib/vrfs.hpp"

namespace peregrine::kernel {

// In the order of Vrfs::all(). Of VRFs whose devices share a table, the first by name has it.
std::vector<std::pair<const rib::Vrf*, rib::VrfDevice>> find_devices(const rib::Vrfs& vrfs,
                                                                     const net::Interfaces& interfaces);

// The VRF device that this process's sockets are bound to, as after `ip vrf exec`. Zero if there is none.
uint32_t vrf_of_process();

}  // namespace peregrine::kernel
