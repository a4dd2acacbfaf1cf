#include "peregrine/cli/command_line.hpp"

#include <array>
#include <cmath>
#include <iostream>
#include <map>

#include <boost/json/serialize.hpp>
#include <fmt/core.h>

#include "abbreviations.hpp"
#include "advice.hpp"
#include "completion.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/control/command.hpp"
#include "peregrine/net/text.hpp"
#include "tools.hpp"

namespace peregrine::cli {
namespace {

using Kind = control::Argument::Kind;
namespace json = boost::json;

constexpr const char* footer = R"(Examples:
  peregrine neighbors
  peregrine routes 198.51.100.7 --all
  peregrine explain 203.0.113.0/24 --to 192.0.2.2
  peregrine announce 203.0.113.0/24 --community 64496:100
  peregrine neighbor 192.0.2.2 disable --message "back at noon"

'peregrine COMMAND --help' describes a command.
Commands and actions may be abbreviated, and 'show' may come first, as in 'peregrine sh nei'.
Exit status: 0 done, 1 refused or invalid, 2 wrong usage, 3 daemon unreachable.)";

// The argument goes straight into the request.
void add_argument(CLI::App& app, const control::Argument& argument, json::object& request) {
  const std::string help(argument.help);
  const bool is_positional = argument.kind == Kind::required || argument.kind == Kind::optional;
  std::string names = fmt::format("{}{}", is_positional ? "" : "--", argument.name);
  if (!argument.alias.empty()) {
    names += fmt::format(",--{}", argument.alias);
  }
  if (argument.kind == Kind::flag) {
    app.add_flag_callback(names, [&] { request[argument.field()] = true; }, help);
    return;
  }
  const auto store = [&](const CLI::results_t& values) {
    if (!std::ranges::all_of(values, net::is_utf8) || (argument.is_path() && values[0].empty())) {
      throw CLI::ValidationError(std::string(argument.name), values[0].empty() ? "it is empty" : "it is not UTF-8");
    }
    if (argument.kind == Kind::list_option) {
      request[argument.field()] = json::array(values.begin(), values.end());
    } else {
      const std::string value = argument.is_path() ? std::filesystem::absolute(values[0]).string() : values[0];
      if (!net::is_utf8(value)) {
        throw CLI::ValidationError(std::string(argument.name), "the name of its folder is not UTF-8");
      }
      request[argument.field()] = value;
    }
    return true;
  };
  CLI::Option* option = app.add_option(names, store, help)->type_name(std::string(argument.value_name));
  option->required(argument.kind == Kind::required);
  if (argument.kind == Kind::list_option) {
    option->take_all();
  }
  if (!argument.choices.empty()) {
    option->check(CLI::IsMember(std::vector<std::string>(argument.choices.begin(), argument.choices.end())));
  }
}

void add_commands(CLI::App& app, json::object& request) {
  std::map<std::string, CLI::App*> parents;
  for (const control::Command& command : control::commands()) {
    const auto words = net::split(command.name, " ");
    CLI::App* parent = &app;
    if (words.size() == 2) {
      CLI::App*& known = parents[std::string(words[0])];
      if (known == nullptr) {
        known = app.add_subcommand(std::string(words[0]))->require_subcommand(1);
      }
      parent = known;
      const std::string& listed = parent->get_description();
      parent->description(fmt::format("{}{}", listed.empty() ? "One of: " : listed + ", ", command.name));
    }
    CLI::App* subcommand = parent->add_subcommand(std::string(words.back()), std::string(command.help));
    subcommand->callback([&] { request["command"] = command.name; });
    for (const control::Argument& argument : command.arguments) {
      if (!argument.is_socket_only) {
        add_argument(*subcommand, argument, request);
      }
    }
  }
}

json::object outline_of(const CLI::App& app) {
  json::array arguments;
  for (const CLI::Option* option : app.get_options()) {
    arguments.push_back({{"name", option->get_name()},
                         {"value", option->get_expected_min() > 0 ? option->get_type_name() : ""},
                         {"required", option->get_required()},
                         {"help", option->get_description()}});
  }
  json::array commands;
  for (const CLI::App* command : listed_commands(app)) {
    commands.emplace_back(outline_of(*command));
  }
  return {{"name", app.get_name()}, {"help", app.get_description()}, {"arguments", arguments}, {"commands", commands}};
}

// Returns the exit status if there is nothing left to run.
std::optional<Exit> parse(CLI::App& app, std::span<const std::string> typed) {
  if (typed.size() == 1 && typed[0] == "help") {
    std::cout << app.help();
    return Exit::done;
  }
  if (!typed.empty() && typed[0] == "complete") {
    print_completions(app, {typed.begin() + 1, typed.end()});
    return Exit::done;
  }
  std::vector<std::string> words;
  try {
    std::ranges::transform(expand_abbreviations(app, typed), std::back_inserter(words), &Word::text);
    app.parse(std::vector(words.rbegin(), words.rend()));
    return std::nullopt;
  } catch (const net::InvalidValue& error) {
    std::cerr << "peregrine: " << error.what() << '\n';
    return Exit::usage;
  } catch (const CLI::ParseError& error) {
    app.failure_message(
        [words](const CLI::App* failed, const CLI::Error& why) { return explain_failure(failed, why, words); });
    return app.exit(error) == 0 ? Exit::done : Exit::usage;
  }
}

}  // namespace

Exit run_command_line(int argc, char** argv) {
  CLI::App app("Inspects and controls the Peregrine BGP daemon.", "peregrine");
  app.fallthrough()->require_subcommand(1);
  app.get_formatter()->column_width(36);
  std::string socket(config::default_control_socket);
  bool as_json = false;
  app.add_option("-s,--socket", socket, "The control socket")->type_name("PATH")->capture_default_str();
  app.add_flag("--json", as_json, "Print one JSON document");
  bool without_pager = false;
  app.add_flag("--no-pager", without_pager, "Print straight to the terminal");
  app.set_version_flag("--version", "peregrine " PEREGRINE_VERSION);

  json::object request;
  add_commands(app, request);
  std::string file;
  CLI::App* check = app.add_subcommand("check", "Report every mistake in a configuration; needs no daemon");
  check->add_option("file", file, "the configuration")->type_name("FILE")->required();
  std::string folder;
  check->add_option("--relative-to", folder, "for a copy: the folder that its relative paths are relative to")
      ->type_name("FOLDER");
  double interval = 1;
  size_t frames = 0;
  const std::array tools{add_import_ixf(app), add_irr_refresh(app), extend_announce(app, request),
                         extend_batch(app, request)};
  CLI::App* top = app.add_subcommand("top", "Show neighbors, rates, queues and memory, until interrupted");
  top->add_option("--interval", interval, "between frames; by default 1")
      ->check(CLI::Range(0.1, 3600.0).description(""))
      ->check([](const std::string& text) {  // which is outside no range
        return std::isnan(std::strtod(text.c_str(), nullptr)) ? "it is not a number" : "";
      })
      ->type_name("SECONDS");
  top->add_option("--frames", frames, "stop after this many")->type_name("COUNT");
  const CLI::App* schema = app.add_subcommand("schema", "Print a JSON Schema of the configuration; needs no daemon");
  const CLI::App* outline = app.add_subcommand("outline")->group("");  // for the manual page
  app.footer(footer);

  const std::vector<std::string> typed(argv + std::min(argc, 1), argv + argc);
  if (const std::optional<Exit> status = parse(app, typed)) {
    return *status;
  }
  if (schema->parsed() || outline->parsed()) {
    std::cout << (schema->parsed() ? config::json_schema() : serialize(outline_of(app))) << '\n';
    return Exit::done;
  }
  const Options options{socket, as_json, without_pager};
  for (const Tool& tool : tools) {
    if (tool.command->parsed()) {
      return tool.run(options);
    }
  }
  if (top->parsed()) {
    return run_top(options, std::chrono::round<net::Duration>(std::chrono::duration<double>(interval)), frames);
  }
  return check->parsed() ? run_check(options, file, folder) : run_request(options, request);
}

}  // namespace peregrine::cli
