// The `kernel`, `flowspec`, `log` and `control` sections.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<Kernel> kernel_section();
// `place` is where it stands, which names the policies that are written there.
Type<Kernel> vrf_kernel_section(const std::string& place);
Type<Flowspec> flowspec_section();
Type<Log> log_section();
Type<Control> control_section();

}  // namespace peregrine::config
