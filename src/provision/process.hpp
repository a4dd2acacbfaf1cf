// Runs a program without a shell, for a bounded time and with bounded output.
#pragma once

#include <string>
#include <vector>

#include "peregrine/net/time.hpp"

namespace peregrine::provision {

struct ProcessResult {
  std::string output;
  std::string errors;
  std::string failure;  // empty if it exited with status 0
};

// The first word is looked for in PATH. Throws std::system_error if it cannot be started.
ProcessResult run_process(std::vector<std::string> words, net::Time deadline);

}  // namespace peregrine::provision
