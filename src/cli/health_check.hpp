// Runs the command of `announce --while`.
#pragma once

#include <string>

#include "peregrine/net/time.hpp"

namespace peregrine::cli {

// Runs it with /bin/sh, and returns why it failed, or nothing. What it has started is killed when it ends or its time
// is up. Throws std::system_error.
std::string run_health_check(std::string command, net::Duration timeout);

// From now on SIGINT and SIGTERM kill any check that is running, and end the client with status 0.
void exit_on_interrupt();

}  // namespace peregrine::cli
