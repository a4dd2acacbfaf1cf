// SLURM files (RFC 8416). Any deviation from the format is a mistake (3.1), and refuses all of them (4.1, 4.2).
#pragma once

#include <filesystem>
#include <memory>
#include <vector>

#include "peregrine/policy/slurm.hpp"

namespace peregrine::config {

struct SlurmFiles {
  std::vector<std::filesystem::path> paths;
  std::vector<std::filesystem::file_time_type> modified;
  std::shared_ptr<const policy::Slurm> exceptions;  // null if there are no paths

  bool have_changed() const;
};

// Throws InvalidValue, which names the file.
SlurmFiles load_slurm_files(const std::vector<std::filesystem::path>& paths);

}  // namespace peregrine::config
