// What a shell offers for the word under the cursor. The scripts in packaging/ only pass the line on.
#pragma once

#include <string>
#include <vector>

#include <CLI/App.hpp>

namespace peregrine::cli {

// Prints the completions of the last word, one a line, or ":files" if it is a file's name.
void print_completions(const CLI::App& app, std::vector<std::string> typed);

}  // namespace peregrine::cli
