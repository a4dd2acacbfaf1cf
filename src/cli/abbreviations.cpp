#include "abbreviations.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "advice.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::cli {
namespace {

constexpr std::string_view show_word = "show";

bool can_be_shown(const CLI::App& command) {
  if (const control::Command* entry = table_entry(command)) {
    return entry->access == control::Access::read_only;
  }
  return command.get_name() == "top" || command.get_name() == "schema" ||
         std::ranges::any_of(listed_commands(command), [](const CLI::App* each) { return can_be_shown(*each); });
}

const CLI::App* find_subcommand(const CLI::App& command, std::string_view name) {
  const auto found = command.get_subcommands([&](const CLI::App* each) { return each->get_name() == name; });
  return found.empty() ? nullptr : found.front();
}

std::vector<const CLI::Option*> positionals_of(const CLI::App& command) {
  return command.get_options([](const CLI::Option* each) { return each->get_positional(); });
}

const CLI::Option* find_option(const CLI::App* command, const std::string& word) {
  for (; command != nullptr; command = command->get_parent()) {
    if (const CLI::Option* option = command->get_option_no_throw(word.substr(0, word.find('=')))) {
      return option;
    }
  }
  return nullptr;
}

// Null unless the next word is this option's value.
const CLI::Option* option_with_value(const CLI::App* command, const std::string& word) {
  const CLI::Option* option = find_option(command, word);
  return option != nullptr && option->get_expected_min() > 0 && word.find('=') == std::string::npos ? option : nullptr;
}

bool is_option_name(std::string_view word) {
  return word.size() > 1 && word.starts_with('-');
}

// Whether the rest of the line has all the arguments of a command, and no option that it lacks.
bool could_take(const CLI::App& command, std::span<const std::string> rest) {
  ptrdiff_t given = 0;
  for (size_t i = 0; i < rest.size(); ++i) {
    if (!is_option_name(rest[i])) {
      ++given;
    } else if (find_option(&command, rest[i]) == nullptr) {
      return false;
    } else if (option_with_value(&command, rest[i]) != nullptr) {
      ++i;
    }
  }
  return given >= std::ranges::count_if(positionals_of(command), &CLI::Option::get_required);
}

std::string in_full(const Word& word, std::span<const std::string> rest) {
  std::vector<std::string_view> fitting = choices_for(word);
  std::erase_if(fitting, [&](std::string_view choice) { return !choice.starts_with(word.text); });
  if (word.text.empty() || fitting.empty() || std::ranges::count(fitting, word.text) > 0) {
    return word.text;
  }
  std::ranges::sort(fitting);
  // No abbreviation could tell `neighbor` from `neighbors`, so the arguments do.
  if (word.value_of == nullptr && fitting.size() == 2 && fitting[1] == fmt::format("{}s", fitting[0])) {
    return std::string(fitting[could_take(*find_subcommand(*word.command, fitting[0]), rest) ? 0 : 1]);
  }
  if (fitting.size() > 1) {
    throw net::InvalidValue(fmt::format("'{}' is ambiguous; it could be: {}", word.text, fmt::join(fitting, ", ")));
  }
  return std::string(fitting[0]);
}

}  // namespace

const control::Command* table_entry(const CLI::App& command) {
  const CLI::App* parent = command.get_parent();
  const bool has_two_words = parent != nullptr && parent->get_parent() != nullptr;
  const std::string name = (has_two_words ? parent->get_name() + " " : "") + command.get_name();
  const auto found = std::ranges::find(control::commands(), name, &control::Command::name);
  return found != control::commands().end() ? &*found : nullptr;
}

std::vector<std::string_view> choices_for(const Word& word) {
  if (word.value_of != nullptr) {
    if (const control::Command* entry = table_entry(*word.command)) {
      const auto found =
          std::ranges::find(entry->arguments, word.value_of->get_single_name(), &control::Argument::name);
      return found != entry->arguments.end() ? found->choices : std::vector<std::string_view>();
    }
    return {};
  }
  std::vector<std::string_view> names;
  for (const CLI::App* command : listed_commands(*word.command)) {
    if (!word.follows_show || can_be_shown(*command)) {
      names.emplace_back(command->get_name());
    }
  }
  if (word.command->get_parent() == nullptr && !word.follows_show) {
    names.push_back(show_word);
  }
  return names;
}

std::vector<Word> expand_abbreviations(const CLI::App& app, std::span<const std::string> typed) {
  std::vector<Word> words;
  Word next{.command = &app};
  size_t arguments = 0;
  bool takes_options = true;
  for (size_t i = 0; i < typed.size(); ++i) {
    Word word = next;
    word.text = typed[i];
    next.value_of = nullptr;
    if (word.value_of == nullptr && takes_options && is_option_name(word.text)) {
      takes_options = word.text != "--";
      next.value_of = option_with_value(word.command, word.text);
      words.push_back(word);
      continue;
    }
    if (const auto positionals = positionals_of(*word.command);
        word.value_of == nullptr && arguments < positionals.size()) {
      word.value_of = positionals[arguments++];
    }
    word.text = in_full(word, typed.subspan(i + 1));
    if (word.value_of == nullptr && word.command == &app && word.text == show_word && !word.follows_show) {
      next.follows_show = true;
      continue;
    }
    if (const CLI::App* named = word.value_of == nullptr ? find_subcommand(*word.command, word.text) : nullptr) {
      if (word.follows_show && !can_be_shown(*named)) {
        throw net::InvalidValue(fmt::format("'{}' does more than show; to run it, leave out 'show'", word.text));
      }
      next.command = named;
    } else if (word.value_of == nullptr && !listed_commands(*word.command).empty()) {
      // The parser would skip the unknown command, and what follows it must not become one.
      words.push_back(word);
      break;
    }
    words.push_back(word);
  }
  return words;
}

}  // namespace peregrine::cli
