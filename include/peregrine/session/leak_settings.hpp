// What the configuration says about leaking.
#pragma once

#include <map>
#include <string>

#include "peregrine/config/config.hpp"
#include "peregrine/rib/leaker.hpp"

namespace peregrine::session {

// By the VRF's name, which is empty for the default instance.
std::map<std::string, rib::LeakRules> leak_rules(const config::Config& config);

// `vrfs` must have those of the configuration.
rib::Leaker::Settings leak_settings(const config::Config& config, const rib::Vrfs& vrfs);

}  // namespace peregrine::session
