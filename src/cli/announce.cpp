// `announce --hold`, `announce --while` and `batch`, which ask more than one thing on their connection.
#include <cstdio>
#include <iostream>
#include <thread>

#include <boost/json/serialize.hpp>
#include <fmt/core.h>

#include "cells.hpp"
#include "health_check.hpp"
#include "peregrine/cli/client.hpp"
#include "peregrine/control/values.hpp"
#include "tools.hpp"

namespace peregrine::cli {
namespace {

constexpr std::chrono::seconds check_interval{1};
constexpr std::chrono::seconds usual_check_timeout{3};
// After a graceful restart, the route should be back before the neighbors are sent End-of-RIB.
constexpr std::chrono::milliseconds reconnect_interval{100};
// As JSON it may be twice as long, and a request can have 64 KiB.
constexpr size_t batch_part_size = size_t{24} * 1024;

class Refused : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// For an answer of one line. Throws Refused and Unreachable.
json::object next_answer(Connection& connection) {
  json::object answer;
  connection.receive([&](const json::object& line) { answer = line; });
  if (answer.contains("error")) {
    throw Refused(cell(answer, "error"));
  }
  return answer;
}

json::object answer_to(Connection& connection, const json::object& request) {
  connection.send(request);
  return next_answer(connection);
}

void print_result(const Options& options, const json::object& answer) {
  if (const json::value* warnings = answer.if_contains("warnings"); warnings != nullptr && !options.json) {
    for (const json::value& warning : warnings->as_array()) {
      std::cerr << cell(warning) << '\n';
    }
  }
  std::cout << (options.json ? serialize(answer) : cell(answer, "result")) << '\n' << std::flush;
}

Exit reporting_failure(const Options& options, const std::function<void()>& work) {
  const auto fail = [&](const std::exception& error, Exit status) {
    std::cerr << "peregrine: " << error.what() << '\n';
    if (options.json) {
      std::cout << net::as_utf8(serialize(json::object{{"error", error.what()}})) << '\n';
    }
    return status;
  };
  try {
    work();
    return Exit::done;
  } catch (const Unreachable& error) {
    return fail(error, Exit::unreachable);
  } catch (const std::runtime_error& error) {
    return fail(error, Exit::refused);
  }
}

// Throws Unreachable when the daemon has gone.
void stay_connected(const Connection& connection, net::Duration time) {
  if (!connection.stays_open_for(time)) {
    throw Unreachable("the daemon has closed the connection, which ends the hold");
  }
}

bool still_holds(Connection& connection, const json::object& request) {
  json::object question{{"command", "announcements"}};
  for (const std::string_view field : {"prefix", "family", "rd", "vrf"}) {
    if (const json::value* value = request.if_contains(field)) {
      question[field] = *value;
    }
  }
  const json::object answer = answer_to(connection, question);
  return std::ranges::any_of(answer.at("announcements").as_array(),
                             [](const json::value& each) { return each.at("held_by_caller").as_bool(); });
}

void hold_route(const Options& options, const json::object& request) {
  exit_on_interrupt();
  Connection connection(options.socket);
  print_result(options, answer_to(connection, request));
  while (still_holds(connection, request)) {
    stay_connected(connection, check_interval);
  }
  if (!request.contains("for")) {
    throw Refused(cell(request, "prefix") + " was withdrawn by a command or a reload");
  }
}

// The route is both held and leased: it ends at once if the client is killed, and soon if that is frozen. A failed
// check closes the connection, which cannot touch what others have announced.
class CheckedRoute {
 public:
  CheckedRoute(Options options, json::object request, net::Duration timeout)
      : options_(std::move(options)), request_(std::move(request)), timeout_(timeout) {
    request_["hold"] = true;
    request_["for"] = fmt::format("{}ms", (timeout + 2 * check_interval).count());
    // Mistakes are reported now, and not when the check first passes.
    control::route_in(control::Request(serialize(request_), control::Access::full));
    connection_.emplace(options_.socket);
  }

  [[noreturn]] void follow(const std::string& command) {
    while (true) {
      const net::Time next_check = net::Clock::now() + check_interval;
      if (const std::string failure = run_health_check(command, timeout_); failure.empty()) {
        announce_until(next_check);
      } else {
        connection_.reset();
        report("withdrawn", fmt::format("not announcing {}: the check {}", cell(request_, "prefix"), failure));
        std::this_thread::sleep_until(next_check);
      }
    }
  }

 private:
  void announce_until(net::Time end) {
    do {
      try {
        Connection& connection = connection_ ? *connection_ : connection_.emplace(options_.socket);
        const json::object answer = answer_to(connection, request_);
        has_announced_ = true;
        report("announced", cell(answer, "result"), answer);
        stay_connected(connection, std::max(std::chrono::ceil<net::Duration>(end - net::Clock::now()), {}));
        return;
      } catch (const std::runtime_error& error) {
        // Once the daemon has taken the request, even a refusal is only for now.
        if (!has_announced_ && dynamic_cast<const Refused*>(&error) != nullptr) {
          throw;
        }
        connection_.reset();
        report("unreachable", fmt::format("waiting for the daemon: {}", error.what()));
        std::this_thread::sleep_for(reconnect_interval);
      }
    } while (net::Clock::now() < end);
  }

  // Only when the state changes.
  void report(std::string_view state, const std::string& text, json::object line = {}) {
    if (std::exchange(state_, state) != state) {
      line["result"] = net::as_utf8(text);
      line["state"] = state;
      print_result(options_, line);
    }
  }

  Options options_;
  json::object request_;
  net::Duration timeout_;
  std::optional<Connection> connection_;
  std::string_view state_;
  bool has_announced_ = false;
};

// Whole lines. Throws std::system_error.
std::string read_batch_part(std::FILE* file, const std::string& name) {
  std::string text(batch_part_size, '\0');
  text.resize(std::fread(text.data(), 1, text.size(), file));
  while (!text.empty() && text.back() != '\n' && text.size() <= 4 * batch_part_size) {
    const int next = std::fgetc(file);
    if (next == EOF) {
      break;
    }
    text.push_back(static_cast<char>(next));
  }
  if (std::ferror(file) != 0) {
    transport::throw_system_error("cannot read " + name);
  }
  return net::as_utf8(std::move(text));
}

void send_batch(const Options& options, json::object request, const std::string& name) {
  const auto close = [](std::FILE* file) { std::ignore = std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(name == "-" ? stdin : std::fopen(name.c_str(), "re"));
  if (!file) {
    transport::throw_system_error("cannot read " + name);
  }
  Connection connection(options.socket);
  for (size_t part = 1; std::feof(file.get()) == 0; ++part) {
    request["lines"] = read_batch_part(file.get(), name);
    request["part"] = part;
    request["more"] = std::feof(file.get()) == 0;
    connection.send(request);
    if (part > 1) {
      next_answer(connection);  // to the part before, so that the daemon always has one to work on
    }
  }
  const json::object answer = next_answer(connection);
  if (request.contains("hold")) {
    exit_on_interrupt();
  }
  print_result(options, answer);
  while (request.contains("hold")) {
    stay_connected(connection, std::chrono::hours(1));
  }
}

}  // namespace

Tool extend_announce(CLI::App& app, const json::object& request) {
  struct Check {
    std::string command;
    net::Duration timeout = usual_check_timeout;
  };
  const auto check = std::make_shared<Check>();
  CLI::App& command = *app.get_subcommand("announce");
  CLI::Option* with_check =
      command.add_option("--while", check->command, "stay in the foreground, and announce while this command succeeds")
          ->type_name("COMMAND")
          ->check([](const std::string& text) { return net::trim(text).empty() ? "it is empty" : ""; })
          ->excludes("--for", "--permanent");
  add_checked_option(command, "--timeout", "TIME", "with --while: a check that takes longer has failed; by default 3s",
                     [check](const std::string& text) {
                       check->timeout = net::parse_duration(text);
                       if (check->timeout == net::Duration() || check->timeout > std::chrono::hours(1)) {
                         throw net::InvalidValue(text, "from 1ms to 1h");
                       }
                     })
      ->needs(with_check);
  return {&command, [check, &request](const Options& options) {
            if (!check->command.empty()) {
              exit_on_interrupt();
              return reporting_failure(options,
                                       [&] { CheckedRoute(options, request, check->timeout).follow(check->command); });
            }
            return request.contains("hold") ? reporting_failure(options, [&] { hold_route(options, request); })
                                            : run_request(options, request);
          }};
}

Tool extend_batch(CLI::App& app, const json::object& request) {
  const auto file = std::make_shared<std::string>("-");
  CLI::App& command = *app.get_subcommand("batch");
  command.add_option("file", *file, "a line for each prefix; by default standard input")->type_name("FILE");
  return {&command, [file, &request](const Options& options) {
            return reporting_failure(options, [&] { send_batch(options, request, *file); });
          }};
}

}  // namespace peregrine::cli
