#include "advice.hpp"

#include <map>

#include <fmt/core.h>

#include "peregrine/control/command.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::cli {
namespace {

const std::map<std::string_view, std::string_view>& words_of_other_routers() {
  static const std::map<std::string_view, std::string_view> words{
      {"bgp", "'neighbors' or 'routes'"},
      {"ip", "'neighbors' or 'routes'"},
      {"ipv6", "'neighbors' or 'routes'"},
      {"summary", "'neighbors'"},
      {"peer", "'neighbors'"},
      {"peers", "'neighbors' or 'bgmp peers'"},
      {"protocols", "'neighbors'"},
      {"rib", "'routes'"},
      {"fib", "'kernel'"},
      {"clear", "'neighbor SELECTOR reset'"},
      {"restart", "'neighbor SELECTOR reset'"},
      {"shutdown", "'neighbor SELECTOR disable'"},
      {"configure", "'reload'"},
      {"configuration", "'config'"},
      {"running-config", "'config'"},
  };
  return words;
}

std::string advise_on_command(const CLI::App& app, const std::string& word) {
  if (const auto known = words_of_other_routers().find(word);
      known != words_of_other_routers().end() && app.get_parent() == nullptr) {
    return fmt::format("did you mean {}?", known->second);
  }
  if (word == "help" || word == "version") {
    return fmt::format("did you mean '--{}'?", word);
  }
  for (const control::Command& command : control::commands()) {
    if (command.name.ends_with(" " + word)) {
      return fmt::format("did you mean '{}'?", command.name);
    }
    for (const control::Argument& argument : command.arguments) {
      if (argument.kind == control::Argument::Kind::required && std::ranges::count(argument.choices, word) > 0) {
        return fmt::format("it is an {} of '{}'", argument.name, command.name);
      }
    }
  }
  std::vector<std::string_view> names;
  for (const CLI::App* command : listed_commands(app)) {
    names.emplace_back(command->get_name());
  }
  return net::suggest(word, names);
}

std::string advise_on_option(const CLI::App* app, const std::string& word) {
  const std::set<std::string> names = option_names(app);
  return net::suggest(word.substr(0, word.find('=')), std::vector<std::string_view>(names.begin(), names.end()));
}

}  // namespace

std::set<std::string> option_names(const CLI::App* command) {
  std::set<std::string> names;
  for (; command != nullptr; command = command->get_parent()) {
    for (const CLI::Option* option : command->get_options()) {
      for (const std::string& name : option->get_lnames()) {
        names.insert("--" + name);
      }
    }
  }
  return names;
}

std::vector<const CLI::App*> listed_commands(const CLI::App& app) {
  return app.get_subcommands([](const CLI::App* each) { return !each->get_group().empty(); });
}

std::string explain_failure(const CLI::App* app, const CLI::Error& error, std::span<const std::string> words) {
  std::vector<std::string> unparsed = app->remaining(true);
  std::erase(unparsed, "--");
  const auto understood =
      std::span(words.begin(), unparsed.empty() ? words.end() : std::ranges::find(words, unparsed[0]));
  std::string command = "peregrine";
  while (!app->get_subcommands().empty() && std::ranges::count(understood, app->get_subcommands()[0]->get_name()) > 0) {
    app = app->get_subcommands()[0];
    command += " " + app->get_name();
  }
  std::string why = error.what();
  if (!unparsed.empty() && unparsed[0].starts_with('-')) {
    why = fmt::format("unknown option '{}'; {}", net::printable(unparsed[0]), advise_on_option(app, unparsed[0]));
  } else if (!unparsed.empty() && !listed_commands(*app).empty()) {
    why = fmt::format("unknown command '{}'; {}", net::printable(unparsed[0]), advise_on_command(*app, unparsed[0]));
  }
  return fmt::format("peregrine: {}\n{}'{} --help' says more.\n", why, CLI::Formatter().make_usage(app, command),
                     command);
}

}  // namespace peregrine::cli
