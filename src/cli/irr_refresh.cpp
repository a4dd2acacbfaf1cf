// `peregrine irr refresh`.
#include "peregrine/provision/irr_refresh.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <iostream>

#include <boost/json/serialize.hpp>
#include <fmt/format.h>

#include "cells.hpp"
#include "peregrine/cli/client.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/plan/withdrawal_limit.hpp"
#include "peregrine/transport/socket.hpp"
#include "tools.hpp"

namespace peregrine::cli {
namespace {

using provision::SetUpdate;

struct RefreshArguments {
  std::string file{config::default_path};
  std::set<std::string> sets;
  bool force = false;
  bool no_reload = false;
  json::object reload{{"command", "reload"}};
  const CLI::Option* socket = nullptr;
};

struct RefreshResult {
  std::vector<SetUpdate> updates;
  bool reloaded = false;
  std::string error;
  Exit status = Exit::done;
};

// Two refreshes at once could put back each other's old files.
transport::Descriptor lock_configuration(const std::string& file) {
  transport::Descriptor lock(open(file.c_str(), O_RDONLY | O_CLOEXEC));
  if (lock && flock(lock.number(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    throw net::InvalidValue("another refresh of this configuration is running");
  }
  return lock;
}

void keep_only(const std::set<std::string>& names, std::vector<config::IrrSet>& sets) {
  for (const std::string& name : names) {
    if (std::ranges::count(sets, name, &config::IrrSet::name) == 0) {
      throw net::InvalidValue(fmt::format("there is no set '{}' with 'irr'", net::printable(name)));
    }
  }
  std::erase_if(sets, [&](const config::IrrSet& set) { return !names.empty() && !names.contains(set.name); });
}

bool is_daemon_stopped(const std::filesystem::path& socket) try {
  transport::connect_unix(socket);
  return false;
} catch (const std::system_error& error) {
  return error.code() == std::errc::no_such_file_or_directory || error.code() == std::errc::connection_refused;
}

// Files that the daemon has not taken are put back. Or else the next refresh would find nothing to reload for, and the
// next start would apply what has just been refused.
void reload_or_restore(const std::filesystem::path& socket, const json::object& request, RefreshResult& result) {
  try {
    ask(socket, request, [&](const json::object& line) { result.error = cell(line, "error"); });
    result.status = result.error.empty() ? Exit::done : Exit::refused;
  } catch (const Unreachable& error) {
    result.error = error.what();
    result.status = Exit::unreachable;
  }
  result.reloaded = result.error.empty();
  if (!result.reloaded) {
    provision::restore_sets(result.updates, "the reload failed");
  }
}

void refresh(const Options& options, const RefreshArguments& given, RefreshResult& result) {
  const transport::Descriptor lock = lock_configuration(given.file);
  config::Irr irr = config::load_irr(given.file);
  keep_only(given.sets, irr.sets);
  result.updates = provision::fetch_sets(irr, given.force);
  provision::write_sets(result.updates);
  const std::filesystem::path socket = given.socket->empty() ? irr.control_socket : options.socket;
  const bool has_changes = std::ranges::any_of(result.updates, [](auto& each) { return each.text.has_value(); });
  if (has_changes && !given.no_reload && !is_daemon_stopped(socket)) {
    reload_or_restore(socket, given.reload, result);
  }
}

std::string_view state_of(const SetUpdate& update) {
  if (!update.problem.empty()) {
    return "kept";
  }
  return update.text ? "changed" : "unchanged";
}

json::object describe_refresh(const RefreshResult& result) {
  json::array sets;
  for (const SetUpdate& update : result.updates) {
    sets.push_back({{"name", update.set.name},
                    {"kind", name_of(update.set.kind)},
                    {"file", update.set.file.string()},
                    {"state", state_of(update)},
                    {"entries", update.entries ? json::value(*update.entries) : json::value()},
                    {"previous_entries", update.previous_entries},
                    {"problem", update.problem.empty() ? json::value() : json::value(update.problem)}});
  }
  json::object answer{{"sets", std::move(sets)}, {"reloaded", result.reloaded}};
  if (!result.error.empty()) {
    answer["error"] = result.error;
  }
  return answer;
}

std::string title_of(const config::IrrSet& set) {
  return fmt::format("{} {} ({})", name_of(set.kind), net::printable(set.name), fmt::join(set.objects, " "));
}

void print_refresh(const RefreshArguments& given, const RefreshResult& result) {
  std::map<std::string_view, size_t> counts;
  for (const SetUpdate& update : result.updates) {
    ++counts[state_of(update)];
    if (state_of(update) == "changed") {
      std::cout << fmt::format("{}: {} entries, was {}\n", title_of(update.set), update.entries.value_or(0),
                               update.previous_entries);
    }
  }
  std::string_view ending = result.reloaded ? "; reloaded" : "";
  if (counts["changed"] > 0 && !result.reloaded) {
    ending = given.no_reload ? "; not reloaded" : "; not reloaded, since the daemon is not running";
  }
  if (!result.updates.empty()) {
    std::cout << fmt::format("{} changed, {} unchanged, {} kept after a problem{}\n", counts["changed"],
                             counts["unchanged"], counts["kept"], ending);
  } else if (result.error.empty()) {
    std::cout << "no set has 'irr'\n";
  }
}

Exit run_refresh(const Options& options, const RefreshArguments& given) {
  RefreshResult result;
  try {
    refresh(options, given, result);
  } catch (const std::runtime_error& error) {
    result.error = error.what();
    result.status = Exit::refused;
  }
  for (const SetUpdate& update : result.updates) {
    if (!update.problem.empty()) {
      std::cerr << fmt::format("peregrine: {} keeps its {} entries: {}\n", title_of(update.set),
                               update.previous_entries, update.problem);
      result.status = std::max(result.status, Exit::refused);
    }
  }
  if (!result.error.empty()) {
    std::cerr << "peregrine: " << result.error << '\n';
  }
  if (options.json) {
    std::cout << net::as_utf8(serialize(describe_refresh(result))) << '\n';
  } else {
    print_refresh(given, result);
  }
  return result.status;
}

}  // namespace

Tool add_irr_refresh(CLI::App& app) {
  CLI::App* command = app.add_subcommand("irr", "One of: irr refresh")
                          ->require_subcommand(1)
                          ->add_subcommand("refresh", "Fetch the IRR sets with bgpq4, and reload if any has changed");
  const auto given = std::make_shared<RefreshArguments>();
  given->socket = app.get_option("--socket");
  command->add_option("file", given->file, "the configuration; by default " + given->file)->type_name("FILE");
  add_checked_option(*command, "--set", "NAME", "only the sets of this name", [given](const std::string& name) {
    given->sets.insert(name);
  })->take_all();
  command->add_flag("--force", given->force, "accept an answer that is empty or much smaller");
  command->add_flag("--no-reload", given->no_reload, "only write the files");
  add_checked_option(*command, "--max-withdrawn", "LIMIT", "for the reload, such as 100 or 5%",
                     [given](const std::string& text) {
                       const plan::WithdrawalLimit checked(text);  // now, and not after an hour of queries
                       given->reload["max_withdrawn"] = text;
                     });
  return {command, [given](const Options& options) { return run_refresh(options, *given); }};
}

}  // namespace peregrine::cli
