// The `kernel`, `log` and `control` sections.
#pragma once

#include "keys.hpp"

namespace peregrine::config {

Type<Kernel> kernel_section();
Type<Log> log_section();
Type<Control> control_section();

}  // namespace peregrine::config
