// The commands in which the client has work of its own. Each adds itself to the command line, and runs if it was given.
#pragma once

#include <functional>
#include <string>

#include <CLI/CLI.hpp>

#include "peregrine/cli/run.hpp"

namespace peregrine::cli {

struct Tool {
  const CLI::App* command;
  std::function<Exit(const Options&)> run;
};

Tool add_import_ixf(CLI::App& app);
Tool add_irr_refresh(CLI::App& app);

// These are in the table of commands, whose arguments go into `request`.
Tool extend_announce(CLI::App& app, const boost::json::object& request);
Tool extend_batch(CLI::App& app, const boost::json::object& request);

// An option that may be given once for each value. `take` throws InvalidValue, which is then a mistake of usage.
CLI::Option* add_checked_option(CLI::App& command, const std::string& name, const std::string& value_name,
                                const std::string& help, const std::function<void(const std::string&)>& take);

}  // namespace peregrine::cli
