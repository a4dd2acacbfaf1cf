// Reads a configuration for a daemon that is running already.
#pragma once

#include "peregrine/config/config.hpp"

namespace peregrine::config {

struct Loaded {
  std::shared_ptr<Config> config;  // null if there are errors
  std::vector<std::string> errors;
};

// For another thread, where nothing may be thrown.
Loaded try_loading(const std::filesystem::path& path, const RpkiFile& known);

}  // namespace peregrine::config
