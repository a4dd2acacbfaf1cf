// Asks FRR's zebra and BIRD for the costs of routes, as vtysh and birdc would. The answers were observed with FRR 8.4
// and 10.3, and with BIRD 2.0 and 2.17.
#include <sys/socket.h>

#include <array>
#include <cerrno>

#include <boost/json.hpp>
#include <fmt/core.h>
#include <re2/re2.h>

#include "peregrine/kernel/igp.hpp"
#include "peregrine/transport/privileged.hpp"
#include "peregrine/transport/socket.hpp"

namespace peregrine::kernel {

namespace {

transport::Descriptor connect_to(const std::filesystem::path& path) {
  transport::Descriptor socket = transport::privileged::connect_unix(path, std::chrono::seconds(2));
  if (!socket) {
    transport::throw_system_error("cannot connect");
  }
  return socket;
}

std::string receive_until(const transport::Descriptor& socket, bool (*is_whole)(std::string_view)) {
  constexpr size_t longest_answer = size_t{1} << 20;
  std::string answer;
  std::array<char, 4096> buffer{};
  while (!is_whole(answer)) {
    const ssize_t size = recv(socket.number(), buffer.data(), buffer.size(), 0);
    if (size <= 0 || answer.size() > longest_answer) {
      throw std::runtime_error("it does not answer as that daemon does");
    }
    answer.append(buffer.data(), size);
  }
  return answer;
}

void send_text(const transport::Descriptor& socket, std::string_view text) {
  if (send(socket.number(), text.data(), text.size(), MSG_NOSIGNAL) < 0) {
    transport::throw_system_error("cannot write");
  }
}

// An answer ends with a line that has a code and a space (the comment at the top of BIRD's nest/cli.c).
std::string receive_from_bird(const transport::Descriptor& socket) {
  return receive_until(socket, [](std::string_view answer) {
    static const RE2 last_line(R"((?:^|\n)\d{4} [^\n]*\n$)");
    return RE2::PartialMatch({answer.data(), answer.size()}, last_line);
  });
}

// A route is shown with its preference and its metric, as in "* I (150/11)". A static one has no metric.
std::optional<uint32_t> ask_bird(const transport::Descriptor& socket, const net::Prefix& prefix) {
  static const RE2 metrics(R"(\(\d+(?:/(\d{1,9}))?[/)])");
  send_text(socket, fmt::format("show route {} primary\n", prefix.to_string()));
  std::string metric;
  if (!RE2::PartialMatch(receive_from_bird(socket), metrics, &metric)) {
    return std::nullopt;
  }
  return metric.empty() ? 0 : static_cast<uint32_t>(std::stoul(metric));
}

// A command ends with a NUL, and its answer with three NULs and a status (vtysh_read in FRR's lib/vty.c). For a prefix
// that zebra does not have, that is "{}" or a line of text.
std::optional<uint32_t> ask_zebra(const transport::Descriptor& socket, const net::Prefix& prefix) {
  send_text(socket,
            fmt::format("show {} route {} json", prefix.address().is_v4() ? "ip" : "ipv6", prefix.to_string()) + '\0');
  std::string answer = receive_until(socket, [](std::string_view text) {
    return text.size() >= 4 && text.substr(text.size() - 4, 3) == std::string_view("\0\0\0", 3);
  });
  answer.resize(answer.find('\0'));
  boost::system::error_code error;
  const boost::json::value parsed = boost::json::parse(answer, error);
  const boost::json::value* routes = parsed.is_object() ? parsed.get_object().if_contains(prefix.to_string()) : nullptr;
  if (routes == nullptr) {
    return std::nullopt;
  }
  for (const boost::json::value& route : routes->as_array()) {
    if (const auto* selected = route.as_object().if_contains("selected"); selected != nullptr && selected->as_bool()) {
      return route.at("metric").to_number<uint32_t>();
    }
  }
  return std::nullopt;
}

}  // namespace

IgpAnswer ask_for_costs(IgpDaemon daemon, const std::filesystem::path& socket,
                        const std::set<net::Prefix>& prefixes) try {
  const transport::Descriptor connection = connect_to(socket);
  const net::Time deadline = net::Clock::now() + std::chrono::seconds(20);
  if (daemon == IgpDaemon::bird) {
    receive_from_bird(connection);  // its greeting
  }
  IgpAnswer answer;
  for (const net::Prefix& prefix : prefixes) {
    if (const auto metric = daemon == IgpDaemon::frr ? ask_zebra(connection, prefix) : ask_bird(connection, prefix)) {
      answer.costs[prefix] = *metric;
    }
    if (net::Clock::now() > deadline) {
      throw std::runtime_error("it answers too slowly");
    }
  }
  if (answer.costs.empty()) {
    throw std::runtime_error("it shows none of the routes that it has written; is that the right socket?");
  }
  return answer;
} catch (const std::exception& error) {
  return {.error = net::lower_case(error.what())};
}

}  // namespace peregrine::kernel
