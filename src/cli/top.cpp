#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <map>
#include <sstream>
#include <thread>

#include <fmt/format.h>

#include "cells.hpp"
#include "peregrine/cli/client.hpp"
#include "peregrine/cli/run.hpp"
#include "peregrine/cli/text_table.hpp"
#include "peregrine/net/text.hpp"
#include "terminal.hpp"

namespace peregrine::cli {

namespace {

struct Counters {
  int64_t updates = 0;
  int64_t bytes = 0;
};

int64_t number_in(const json::object& object, std::string_view field) {
  const json::value* value = object.if_contains(field);
  return value != nullptr && value->is_int64() ? value->get_int64() : 0;
}

class Sampler {
 public:
  // The status, and the neighbors with their rates since the last call: those that are down first, then the busiest.
  json::object sample(const std::filesystem::path& socket) {
    json::object frame;
    std::vector<json::object> neighbors;
    ask(socket, {{"command", "status"}}, [&](const json::object& line) { frame["status"] = line; });
    ask(socket, {{"command", "neighbors"}}, [&](const json::object& line) {
      if (!line.contains("neighbors")) {
        throw Unreachable(cell(line, "error"));
      }
      for (const json::value& neighbor : line.at("neighbors").as_array()) {
        neighbors.emplace_back(neighbor.as_object(), json::storage_ptr());
      }
    });
    const net::Time now = net::Clock::now();
    const double seconds = std::chrono::duration<double>(now - std::exchange(sampled_at_, now)).count();
    const auto rate = [seconds](int64_t count, int64_t before) {
      return std::llround(static_cast<double>(count >= before ? count - before : count) / seconds);
    };
    for (json::object& neighbor : neighbors) {
      const Counters counters{number_in(neighbor, "updates_received"), number_in(neighbor, "bytes_sent")};
      const Counters before =
          std::exchange(last_.try_emplace(cell(neighbor, "name"), counters).first->second, counters);
      neighbor["updates_per_second"] = rate(counters.updates, before.updates);
      neighbor["sent_bytes_per_second"] = rate(counters.bytes, before.bytes);
    }
    std::ranges::sort(neighbors, {}, [](const json::object& each) {
      return std::tuple(each.at("why_down").is_null(), -number_in(each, "updates_per_second"),
                        -number_in(each, "output_queue_bytes"), cell(each, "name"));
    });
    frame["neighbors"] = json::array(neighbors.begin(), neighbors.end());
    return frame;
  }

 private:
  std::map<std::string, Counters> last_;
  net::Time sampled_at_;
};

std::string draw(const json::object& frame) {
  constexpr auto number = TextTable::Align::right;
  const json::object& status = frame.at("status").as_object();
  const auto shown = [&](std::string_view field) { return labeled(field, status.at(field)).second; };
  std::ostringstream out;
  set_colored(out, wants_color());
  out << fmt::format(
      "AS{} {}, up {}: {} of {} sessions, {} prefixes, {} paths\nMemory: {} in the RIB, {} at its peak\n\n",
      shown("asn"), shown("router_id"), shown("uptime_seconds"), shown("established"), shown("neighbors"),
      shown("prefixes"), shown("paths"), shown("rib_bytes"), shown("peak_resident_bytes"));
  TextTable table(out, {{"Neighbor"},
                        {"AS", number},
                        {"State"},
                        {"Accepted", number},
                        {"Advertised", number},
                        {"UPDATEs/s in", number},
                        {"Bytes/s out", number},
                        {"Queue", number},
                        {"Description"}});
  for (const json::value& neighbor : frame.at("neighbors").as_array()) {
    std::vector<std::string> row;
    for (const char* field : {"name", "asn", "state", "accepted", "advertised", "updates_per_second",
                              "sent_bytes_per_second", "output_queue_bytes", "description"}) {
      row.push_back(cell(neighbor.as_object(), field));
    }
    table.add(std::move(row));
  }
  table.flush();
  return out.str();
}

// Over the frame before, with long lines cut by the terminal. No mode outlasts a frame, so an interrupt leaves none.
std::string fitted(std::string_view text, const winsize& terminal) {
  std::string screen = "\x1b[H\x1b[?7l";
  const auto lines = net::split(text, "\n");
  const size_t rows = terminal.ws_row > 0 ? terminal.ws_row : lines.size();
  for (const std::string_view line : std::span(lines).first(std::min(lines.size(), rows) - 1)) {
    screen += fmt::format("\x1b[K{}\n", line);
  }
  return screen + "\x1b[J\x1b[?7h";
}

}  // namespace

Exit run_top(const Options& options, net::Duration interval, size_t frames) {
  try {
    Sampler sampler;
    for (size_t count = 0; (frames == 0 || count < frames) && std::cout; ++count) {
      std::this_thread::sleep_for(count > 0 ? interval : net::Duration());
      const json::object frame = sampler.sample(options.socket);
      if (winsize terminal{}; !options.json && ioctl(STDOUT_FILENO, TIOCGWINSZ, &terminal) == 0) {
        std::cout << fitted(draw(frame), terminal) << std::flush;
      } else {
        std::cout << (options.json ? serialize(frame) : draw(frame)) << '\n' << std::flush;
      }
    }
    return Exit::done;
  } catch (const Unreachable& error) {
    std::cerr << "peregrine: " << error.what() << '\n';
    return Exit::unreachable;
  }
}

}  // namespace peregrine::cli
