// Reads a command line as a router does: any unique beginning stands for a command or an action, and `show` may come
// before a command that changes nothing. It follows the parser's own tree, so it knows every command.
#pragma once

#include <span>
#include <string>
#include <vector>

#include <CLI/App.hpp>

#include "peregrine/control/command.hpp"

namespace peregrine::cli {

struct Word {
  std::string text;                       // in full
  const CLI::App* command = nullptr;      // that the words before it have named
  const CLI::Option* value_of = nullptr;  // null for the name of a command or of an option, and for a word too many
  bool follows_show = false;
};

// Without `show`. An unknown word is left for the parser to refuse. Throws InvalidValue for one that is ambiguous.
std::vector<Word> expand_abbreviations(const CLI::App& app, std::span<const std::string> typed);

// The commands or actions that may stand in a word's place.
std::vector<std::string_view> choices_for(const Word& word);

// Null for a command that the client runs by itself.
const control::Command* table_entry(const CLI::App& command);

}  // namespace peregrine::cli
