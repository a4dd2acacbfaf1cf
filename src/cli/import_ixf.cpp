// `peregrine import ixf`.
#include <fnmatch.h>

#include <iostream>

#include <boost/json/serialize.hpp>
#include <fmt/format.h>

#include "cells.hpp"
#include "peregrine/policy/control_table.hpp"
#include "peregrine/provision/ixf_import.hpp"
#include "tools.hpp"

namespace peregrine::cli {
namespace {

struct ImportArguments {
  std::string list;
  std::string output;
  provision::IxfOptions options;
  bool has_filters = false;
};

net::Address parse_own_id(std::string_view text) {
  const auto id = net::Address::parse(text);
  if (!id.is_v4() || id.is_unspecified()) {
    throw net::InvalidValue(text, "an IPv4 address other than 0.0.0.0");
  }
  return id;
}

void add_skipped(provision::IxfOptions& options, std::string_view list) {
  for (const std::string_view word : net::words(list)) {
    if (word.find(':') != std::string_view::npos || std::ranges::count(word, '.') > 1) {
      options.skipped_addresses.insert(net::Address::parse(word));
    } else {
      options.skipped_asns.insert(net::parse_asn(word));
    }
  }
}

void add_filters(ImportArguments& given, std::string_view list) {
  if (!std::exchange(given.has_filters, true)) {
    given.options.filters.clear();
  }
  for (const std::string_view name : net::words(list)) {
    if (name != "none") {
      given.options.filters.emplace_back(name);
    }
  }
}

std::string parse_community_preset(std::string_view text) {
  std::vector<std::string_view> presets(policy::control_preset_names.begin(), policy::control_preset_names.end());
  presets.emplace_back("none");
  const std::string_view preset = presets[net::parse_choice(text, presets)];
  return std::string(preset == "none" ? "" : preset);
}

void add_import_options(CLI::App& command, ImportArguments& given) {
  provision::IxfOptions& options = given.options;
  const auto add = [&](const std::string& name, const char* value_name, const char* help, auto take) {
    return add_checked_option(command, name, value_name, help, [&options, name, take](const std::string& text) {
      take(text);
      const bool has_space = text.find_first_of(" *?") != std::string::npos;
      options.as_given +=
          fmt::format("{0}{1} {3}{2}{3}", options.as_given.empty() ? "" : " ", name, text, has_space ? "'" : "");
    });
  };
  using Text = const std::string&;
  add("--asn", "ASN", "our AS number; by default that of the list's route server",
      [&](Text text) { options.asn = provision::parse_real_asn(text); });
  add("--router-id", "ADDRESS", "our router ID; by default the route server's lowest IPv4 address",
      [&](Text text) { options.router_id = parse_own_id(text); });
  add("--ixp", "ID", "the IXP, by its ID or short name, if the list has several",
      [&](Text text) { options.ixp = text; });
  add("--vlan", "ID", "the peering LAN, by its ID or name, if the IXP has several", [&](Text text) {
    options.vlans.push_back(text);
  })->take_all();
  add("--max-prefix", "COUNT", "the limit for sessions to which the list gives none",
      [&](Text text) { options.max_prefix = static_cast<uint32_t>(net::parse_number(text, 1, UINT32_MAX)); });
  add("--filters", "LIST", "the policies before the IRR's, or none; by default reject-unsafe,reject-transit-free",
      [&](Text text) { add_filters(given, text); })
      ->take_all();
  add("--communities", "PRESET", "euro-ix, which is the default, arouteserver, ixp-manager or none",
      [&](Text text) { options.communities = parse_community_preset(text); });
  add("--group", "NAME", "a group of your own for all sessions", [&](Text text) { options.group = text; });
  add("--skip", "LIST", "AS numbers or addresses whose sessions you configure yourself", [&](Text text) {
    add_skipped(options, text);
  })->take_all();
  add("--include", "PATTERN", "the files with your own settings; by default local*.yaml",
      [&](Text text) { options.include = text; });
  add("--set-folder", "PATH", "where the IRR sets are kept; by default /var/lib/peregrine/irr",
      [&](Text text) { options.set_folder = text; });
}

void import_list(const ImportArguments& given, std::vector<std::string>& notes, json::object& answer) {
  const std::filesystem::path output = given.output;
  if (!output.empty() && fnmatch(given.options.include.c_str(), output.filename().c_str(), 0) == 0) {
    throw net::InvalidValue(
        fmt::format("{} would include itself; choose another name, or give --include", net::printable(given.output)));
  }
  const provision::ImportedConfig imported = provision::import_ixf(given.list, given.options, notes);
  answer = {{"asn", imported.asn},
            {"router_id", imported.router_id.to_string()},
            {"members", imported.members},
            {"sessions", imported.sessions}};
  if (output.empty()) {
    answer["configuration"] = imported.text;
  } else {
    answer["changed"] = provision::write_imported(output, imported.text);
  }
}

Exit run_import(const Options& options, const ImportArguments& given) {
  std::vector<std::string> notes;
  json::object answer;
  try {
    import_list(given, notes, answer);
  } catch (const std::runtime_error& error) {
    answer = {{"error", error.what()}};
  }
  for (const std::string& note : notes) {
    std::cerr << net::printable(given.list) << ": " << note << '\n';
  }
  const bool has_failed = answer.contains("error");
  if (has_failed) {
    std::cerr << "peregrine: " << cell(answer, "error") << '\n';
  }
  if (options.json) {
    answer["warnings"] = json::array(notes.begin(), notes.end());
    std::cout << net::as_utf8(serialize(answer)) << '\n';
  } else if (answer.contains("changed")) {
    std::cout << fmt::format("{} {}: {} session(s) with {} member(s)\n", net::printable(given.output),
                             answer.at("changed").as_bool() ? "is written" : "is unchanged", cell(answer, "sessions"),
                             cell(answer, "members"));
  } else {
    std::cout << cell(answer, "configuration");
  }
  return has_failed ? Exit::refused : Exit::done;
}

}  // namespace

Tool add_import_ixf(CLI::App& app) {
  CLI::App* command =
      app.add_subcommand("import", "One of: import ixf")
          ->require_subcommand(1)
          ->add_subcommand("ixf", "Write a route server's configuration from an IX-F member list; needs no daemon");
  const auto given = std::make_shared<ImportArguments>();
  command->add_option("file", given->list, "the member list, in JSON")->type_name("FILE")->required();
  add_checked_option(*command, "-o,--output", "FILE", "write this file, unless it is not from an earlier import",
                     [given](const std::string& text) { given->output = text; });
  add_import_options(*command, *given);
  return {command, [given](const Options& options) { return run_import(options, *given); }};
}

}  // namespace peregrine::cli
