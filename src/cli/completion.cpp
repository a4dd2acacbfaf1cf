#include "completion.hpp"

#include <unistd.h>

#include <csignal>
#include <iostream>
#include <set>

#include "abbreviations.hpp"
#include "advice.hpp"
#include "cells.hpp"
#include "peregrine/cli/client.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/control/route_query.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::cli {
namespace {

using Completions = std::set<std::string>;

constexpr unsigned seconds_for_the_daemon = 2;

std::string socket_in(std::span<const Word> words) {
  constexpr std::string_view joined = "--socket=";
  std::string socket(config::default_control_socket);
  for (const Word& word : words) {
    if (word.value_of != nullptr && word.value_of->check_lname("socket")) {
      socket = word.text;
    } else if (word.text.starts_with(joined)) {
      socket = word.text.substr(joined.size());
    }
  }
  return socket;
}

// None if the daemon cannot be asked. One that hangs must not hang the shell.
Completions ask_for_neighbors(const std::string& socket) {
  Completions found;
  const auto add = [&](std::string_view lead, const std::string& text) {
    if (!text.empty()) {
      found.insert(std::string(lead) + text);
    }
  };
  std::ignore = std::signal(SIGALRM, [](int) { _exit(0); });
  alarm(seconds_for_the_daemon);
  try {
    ask(socket, {{"command", "neighbors"}}, [&](const json::object& line) {
      const json::value* listed = line.if_contains("neighbors");
      for (const json::value& each : listed != nullptr ? listed->as_array() : json::array()) {
        const json::object& neighbor = each.as_object();
        add("", cell(neighbor, "name"));
        add("", cell(neighbor, "interface").empty() ? cell(neighbor, "address") : "");
        add("", "all");
        add("group:", cell(neighbor, "group"));
        add("AS", cell(neighbor, "asn"));
      }
    });
  } catch (const Unreachable&) {
    found.clear();
  }
  alarm(0);
  return found;
}

bool takes(const Word& word, std::string_view value_name) {
  return word.value_of != nullptr &&
         std::ranges::count(net::split(word.value_of->get_type_name(), "|:"), value_name) > 0;
}

// These options are shown with ADDRESS, since some also take a peer from an MRT file.
bool takes_selector(const Word& word) {
  static const std::set<std::string> options{"advertised", "neighbor", "received", "to"};
  return takes(word, "SELECTOR") || (takes(word, "ADDRESS") && options.contains(word.value_of->get_single_name()));
}

// A command that only reads can take several at once.
std::vector<std::string_view> families_for(const Word& word) {
  std::vector<std::string_view> choices = control::family_choices();
  if (const control::Command* entry = table_entry(*word.command);
      entry == nullptr || entry->access != control::Access::read_only) {
    choices.resize(net::all_families.size());
  }
  return choices;
}

Completions completions_of(std::span<const Word> words, std::string_view begun) {
  const Word& word = words.back();
  const bool is_option_value = word.value_of != nullptr && !word.value_of->get_positional();
  if (begun.starts_with('-') && !is_option_value) {
    return option_names(word.command);
  }
  if (takes_selector(word)) {
    return ask_for_neighbors(socket_in(words));
  }
  const std::vector<std::string_view> choices = takes(word, "FAMILY") ? families_for(word) : choices_for(word);
  if (choices.empty() && !is_option_value) {
    return option_names(word.command);
  }
  return {choices.begin(), choices.end()};
}

}  // namespace

void print_completions(const CLI::App& app, std::vector<std::string> typed) {
  std::string begun = typed.empty() ? "" : std::exchange(typed.back(), {});
  std::string lead;
  if (const size_t sign = begun.find('='); begun.starts_with("--") && sign != std::string::npos) {
    lead = begun.substr(0, sign + 1);
    typed.insert(typed.end() - 1, begun.substr(0, sign));
    begun.erase(0, sign + 1);
  }
  std::vector<Word> words;
  try {
    words = expand_abbreviations(app, typed);
  } catch (const net::InvalidValue&) {
    return;
  }
  if (words.empty() || !words.back().text.empty()) {
    return;  // the line has an unknown command
  }
  if (!begun.starts_with('-') &&
      std::ranges::any_of(std::array{"FILE", "FOLDER", "PATH"}, [&](auto name) { return takes(words.back(), name); })) {
    std::cout << ":files\n";
    return;
  }
  for (const std::string& completion : completions_of(words, begun)) {
    if (completion.starts_with(begun) && net::printable(completion) == completion) {
      std::cout << lead << completion << '\n';
    }
  }
}

}  // namespace peregrine::cli
