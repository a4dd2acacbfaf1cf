#include "peregrine/policy/variables.hpp"

#include <algorithm>
#include <vector>

#include <fmt/format.h>

#include "peregrine/net/text.hpp"

namespace peregrine::policy {
namespace {

bool is_letter(char each) {
  return (each >= 'a' && each <= 'z') || (each >= 'A' && each <= 'Z');
}

bool is_name_character(char each) {
  return is_letter(each) || (each >= '0' && each <= '9') || each == '-' || each == '_';
}

// The position of the next variable's `$`.
size_t find_variable(std::string_view text) {
  for (size_t at = text.find('$'); at != std::string_view::npos; at = text.find('$', at + 1)) {
    const size_t first = at + (text.substr(at).starts_with("${") ? 2 : 1);
    if (first < text.size() && is_letter(text[first])) {
      return at;
    }
  }
  return std::string_view::npos;
}

// In `irr-$peer-as-v4` and `_$peer-as_`, the name is the longest that is defined and ends before a `-` or `_`.
std::string_view defined_name_in(std::string_view word, const Variables& variables) {
  for (std::string_view name = word;; name = name.substr(0, name.find_last_of("-_"))) {
    if (variables.contains(name) || std::ranges::count(built_in_variables, name) > 0) {
      return name;
    }
    if (name.find_last_of("-_") == std::string_view::npos) {
      return word.substr(0, word.find_last_not_of("-_") + 1);
    }
  }
}

// Removes the variable that `text` begins with, and returns its name.
std::string_view take_variable(std::string_view& text, const Variables& variables) {
  const bool has_braces = text.starts_with("${");
  text.remove_prefix(has_braces ? 2 : 1);
  const std::string_view word = text.substr(0, std::ranges::find_if_not(text, is_name_character) - text.begin());
  if (has_braces && !text.substr(word.size()).starts_with('}')) {
    throw net::InvalidValue(fmt::format("'${{{}' lacks its closing '}}'", word));
  }
  const std::string_view name = has_braces ? word : defined_name_in(word, variables);
  text.remove_prefix(name.size() + (has_braces ? 1 : 0));
  return name;
}

net::InvalidValue undefined_variable(std::string_view name, const Variables& variables) {
  if (name == "name" && variables.contains("peer-as")) {
    return net::InvalidValue{"'$name' is not defined, since the neighbor has no 'name'"};
  }
  std::vector<std::string> known;
  for (const auto& entry : variables) {
    known.push_back("$" + entry.first);
  }
  return net::InvalidValue{fmt::format("'${}' is not defined; these are: {}", name, fmt::join(known, ", "))};
}

}  // namespace

bool is_variable_name(std::string_view text) {
  return !text.empty() && is_letter(text.front()) && std::ranges::all_of(text, is_name_character);
}

bool has_variables(std::string_view text) {
  return find_variable(text) != std::string_view::npos;
}

std::vector<std::string> possible_variables_in(std::string_view text) {
  std::vector<std::string> names;
  for (size_t at = find_variable(text); at != std::string_view::npos; at = find_variable(text)) {
    text.remove_prefix(text.find_first_not_of("${", at));
    const std::string_view word = text.substr(0, std::ranges::find_if_not(text, is_name_character) - text.begin());
    for (size_t end = word.size(); end != std::string_view::npos; end = word.substr(0, end).find_last_of("-_")) {
      names.emplace_back(word.substr(0, end));
    }
  }
  return names;
}

std::optional<std::string> substitute(std::string_view text, const Variables& variables) {
  std::string result;
  bool is_complete = true;
  for (size_t at = find_variable(text); at != std::string_view::npos; at = find_variable(text)) {
    result += text.substr(0, at);
    text.remove_prefix(at);
    const std::string_view name = take_variable(text, variables);
    const auto found = variables.find(name);
    if (found == variables.end()) {
      throw undefined_variable(name, variables);
    }
    is_complete &= found->second.has_value();
    result += found->second.value_or("");
  }
  return is_complete ? std::optional(result + std::string(text)) : std::nullopt;
}

}  // namespace peregrine::policy
