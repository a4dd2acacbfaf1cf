// Reads a configuration from another place, or on another thread.
#pragma once

#include <functional>

#include "peregrine/config/config.hpp"

namespace peregrine::config {

// As load(), but the file's relative paths are relative to `folder`.
Config load_copy(const std::filesystem::path& path, const std::filesystem::path& folder, const RpkiFile& known = {});

struct Loaded {
  std::shared_ptr<Config> config;  // null if there are errors
  std::vector<std::string> errors;
};

// For another thread, where nothing may be thrown.
Loaded try_loading(const std::function<Config()>& load);

}  // namespace peregrine::config
