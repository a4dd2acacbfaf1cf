#include "bgpq4.hpp"

#include <fmt/format.h>

#include "peregrine/net/text.hpp"
#include "process.hpp"

namespace peregrine::provision {
namespace {

std::vector<std::string> bgpq4_command(const config::Irr& irr, const config::IrrSet& set, const char* mode) {
  // Without -p it leaves out private AS numbers, which is for the policy to decide.
  std::vector<std::string> words{"bgpq4", "-j", "-p", mode};
  if (!irr.server.empty()) {
    words.insert(words.end(), {"-h", irr.server});
  }
  if (!irr.sources.empty()) {
    words.insert(words.end(), {"-S", fmt::format("{}", fmt::join(irr.sources, ","))});
  }
  words.emplace_back("--");
  words.insert(words.end(), set.objects.begin(), set.objects.end());
  return words;
}

// When the server refuses a query, bgpq4 prints what it has and exits with 0. Its other complaints are about single
// malformed members, which large sets often have.
std::string_view refusal_in(std::string_view errors) {
  for (const std::string_view line : net::split(errors, "\n")) {
    if (line.starts_with("ERROR:Error expanding") || line.starts_with("ERROR:Multiple keys")) {
      return errors.substr(line.data() - errors.data());
    }
  }
  return {};
}

std::string on_one_line(std::string_view errors) {
  constexpr size_t longest = 200;
  std::string line(net::trim(errors).substr(0, longest));
  std::ranges::replace(line, '\n', ' ');
  return net::printable(line);
}

std::vector<std::string> run_bgpq4(const config::Irr& irr, const config::IrrSet& set, const char* mode,
                                   net::Time deadline) {
  const net::Time now = net::Clock::now();
  if (now >= deadline) {
    throw std::runtime_error("irr.time-limit has passed");
  }
  const ProcessResult result = run_process(bgpq4_command(irr, set, mode), std::min(deadline, now + irr.timeout));
  if (!result.failure.empty()) {
    throw std::runtime_error(
        fmt::format("bgpq4 {}{}{}", result.failure, result.errors.empty() ? "" : ": ", on_one_line(result.errors)));
  }
  if (const std::string_view refusal = refusal_in(result.errors); !refusal.empty()) {
    throw std::runtime_error("the server refused a query: " + on_one_line(refusal));
  }
  // Version 1.9 prints a line of its own before the answer for a route-set with a registry.
  const size_t start = result.output.find('{');
  if (start == std::string::npos) {
    throw std::runtime_error("bgpq4 printed no JSON");
  }
  try {
    return config::set_entries(set.kind, std::string_view(result.output).substr(start));
  } catch (const net::InvalidValue& error) {
    throw std::runtime_error(fmt::format("bgpq4's answer cannot be read: {}", error.what()));
  }
}

}  // namespace

std::vector<std::string> query_irr(const config::Irr& irr, const config::IrrSet& set, net::Time deadline) {
  if (set.kind == config::SetKind::as_set) {
    return run_bgpq4(irr, set, "-t", deadline);
  }
  std::vector<std::string> entries = run_bgpq4(irr, set, "-4", deadline);
  std::ranges::move(run_bgpq4(irr, set, "-6", deadline), std::back_inserter(entries));
  return entries;
}

}  // namespace peregrine::provision
