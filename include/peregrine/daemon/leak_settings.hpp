// What the configuration says about leaking.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/rib/leaker.hpp"

namespace peregrine::daemon {

// `vrfs` must have those of the configuration.
rib::Leaker::Settings leak_settings(const config::Config& config, const rib::Vrfs& vrfs);

}  // namespace peregrine::daemon
