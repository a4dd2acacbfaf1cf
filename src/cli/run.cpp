#include "peregrine/cli/run.hpp"

#include <unistd.h>

#include <iostream>
#include <optional>

#include <boost/json/serialize.hpp>

#include "cells.hpp"
#include "peregrine/cli/client.hpp"
#include "peregrine/cli/presenter.hpp"
#include "peregrine/cli/text_table.hpp"
#include "peregrine/config/loading.hpp"
#include "peregrine/control/command.hpp"
#include "terminal.hpp"

namespace peregrine::cli {
namespace {

// One line that is overwritten, and only on a terminal.
class ProgressLine {
 public:
  void show(const json::object& progress) {
    if (isatty(STDERR_FILENO) != 0) {
      std::cerr << '\r' << cell(progress, "percent") << "%, " << cell(progress, "routes") << " routes" << std::flush;
      is_shown_ = true;
    }
  }

  void clear() {
    if (std::exchange(is_shown_, false)) {
      std::cerr << "\r\x1b[K" << std::flush;
    }
  }

 private:
  bool is_shown_ = false;
};

bool is_endless(const json::object& request) {
  return cell(request, "command") == "watch" || cell(request, "command") == "trace";
}

// Only such an answer is paged. One to a change, such as that to `announce --hold`, may be held open.
bool is_for_reading(const json::object& request) {
  const auto command = std::ranges::find(control::commands(), cell(request, "command"), &control::Command::name);
  return !is_endless(request) && (command->access == control::Access::read_only || command->name == "plan");
}

void print_lines(const std::vector<std::string>& lines) {
  for (const std::string& line : lines) {
    std::cerr << line << '\n';
  }
}

}  // namespace

Exit run_request(const Options& options, const json::object& request) {
  const auto for_scripts = is_endless(request) ? json_lines_presenter : json_presenter;
  auto presenter = options.json ? for_scripts(std::cout) : text_presenter(std::cout, request);
  if (cell(request, "command") == "config") {
    presenter = config_presenter(std::cout, options.json);
  }
  set_colored(std::cout, wants_color());
  const bool is_paged = !options.json && !options.no_pager && is_for_reading(request);
  std::optional<Pager> pager;
  ProgressLine progress;
  Exit status = Exit::done;
  try {
    ask(options.socket, request, [&](const json::object& line) {
      if (line.contains("progress")) {
        progress.show(line.at("progress").as_object());
        return;
      }
      progress.clear();
      if (is_paged && !pager && !line.contains("error")) {
        pager.emplace();
      }
      if (const json::value* warnings = line.if_contains("warnings"); warnings != nullptr && !options.json) {
        for (const json::value& warning : warnings->as_array()) {
          std::cerr << cell(warning) << '\n';
        }
      }
      // A plan that goes beyond --max-withdrawn is still worth reading.
      if (options.json || !line.contains("error") || line.contains("best_paths")) {
        presenter->show(line);
      }
      if (line.contains("error")) {
        std::cerr << "peregrine: " << cell(line, "error") << '\n';
        status = Exit::refused;
      }
    });
  } catch (const Unreachable& error) {
    progress.clear();
    std::cerr << "peregrine: " << error.what() << '\n';
    if (options.json) {
      presenter->show({{"error", error.what()}});
    }
    return Exit::unreachable;
  }
  return status;
}

Exit run_check(const Options& options, const std::filesystem::path& file, const std::filesystem::path& folder) {
  std::vector<std::string> errors;
  std::vector<std::string> warnings;
  size_t tests = 0;
  try {
    const config::Config config = config::load_copy(file, folder.empty() ? file.parent_path() : folder);
    warnings = config.warnings;
    tests = config.policy_tests_passed;
  } catch (const config::Invalid& invalid) {
    errors = invalid.mistakes();
  }
  if (options.json) {
    std::cout << net::as_utf8(serialize(json::object{{"valid", errors.empty()},
                                                     {"policy_tests_passed", tests},
                                                     {"errors", json::array(errors.begin(), errors.end())},
                                                     {"warnings", json::array(warnings.begin(), warnings.end())}}))
              << '\n';
  } else {
    print_lines(errors);
    print_lines(warnings);
    if (errors.empty()) {
      std::cout << file.string() << " is valid"
                << (tests > 0 ? ", and passes its " + std::to_string(tests) + " policy test(s)\n" : "\n");
    }
  }
  return errors.empty() ? Exit::done : Exit::refused;
}

}  // namespace peregrine::cli
