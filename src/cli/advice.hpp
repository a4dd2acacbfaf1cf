// What to say of a command line that cannot be parsed.
#pragma once

#include <set>
#include <span>
#include <string>
#include <vector>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

namespace peregrine::cli {

// Without the hidden ones.
std::vector<const CLI::App*> listed_commands(const CLI::App& app);

// The long ones, with those that it inherits.
std::set<std::string> option_names(const CLI::App* command);

// For a misspelled word, CLI11 would only say that it was not expected, or that a command is required.
std::string explain_failure(const CLI::App* app, const CLI::Error& error, std::span<const std::string> words);

}  // namespace peregrine::cli
