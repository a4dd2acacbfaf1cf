// The client's arguments, which follow from the table of commands.
#pragma once

#include "peregrine/cli/run.hpp"

namespace peregrine::cli {

// Parses them, and does what they say.
Exit run_command_line(int argc, char** argv);

}  // namespace peregrine::cli
