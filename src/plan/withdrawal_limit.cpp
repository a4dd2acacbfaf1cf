#include "peregrine/plan/withdrawal_limit.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "peregrine/net/text.hpp"

namespace peregrine::plan {
namespace {

constexpr uint64_t hundredths_in_all = 10'000;
constexpr size_t most_named = 3;

uint64_t parse_hundredths(std::string_view text) {
  const size_t point = std::min(text.find('.'), text.size());
  std::string decimals(text.substr(std::min(point + 1, text.size())));
  if (decimals.size() > 2 || decimals.find_first_not_of("0123456789") != std::string::npos) {
    throw net::InvalidValue(text, "a number with up to two decimals");
  }
  decimals.resize(2, '0');
  const uint64_t hundredths = (100 * net::parse_number(text.substr(0, point), 0, 100)) + std::stoul(decimals);
  if (hundredths > hundredths_in_all) {
    throw net::InvalidValue(text, "100 or less");
  }
  return hundredths;
}

uint64_t parse_withdrawal_limit(std::string_view text) try {
  return text.ends_with('%') ? parse_hundredths(net::trim(text.substr(0, text.size() - 1)))
                             : net::parse_number(text, 0, UINT32_MAX);
} catch (const net::InvalidValue&) {
  throw net::InvalidValue(text, "a number of routes, such as 100, or a percentage up to 100%, such as 5% or 0.25%");
}

}  // namespace

WithdrawalLimit::WithdrawalLimit(std::string_view text)
    : text_(net::trim(text)), is_percentage_(text_.ends_with('%')), most_(parse_withdrawal_limit(text_)) {}

bool WithdrawalLimit::is_exceeded_by(const Loss& loss) const {
  return is_percentage_ ? loss.count * hundredths_in_all > most_ * loss.total : loss.count > most_;
}

std::string WithdrawalLimit::describe(const Loss& loss, std::string_view routes) const {
  return fmt::format("{} of the {} routes {} would be withdrawn ({:.4g}%); --max-withdrawn is {}", loss.count,
                     loss.total, routes, 100.0 * static_cast<double>(loss.count) / static_cast<double>(loss.total),
                     text_);
}

std::vector<std::string> WithdrawalLimit::excesses_of_vrfs(const Forecast& forecast) const {
  std::vector<std::string> found;
  size_t beyond = 0;
  for (const auto& [name, vrf] : forecast.vrfs) {
    const Loss imports{vrf.dropped.count, vrf.imports};
    const Loss exports{vrf.withheld.count + vrf.narrowed, vrf.exports};
    if ((is_exceeded_by(imports) || is_exceeded_by(exports)) && ++beyond <= most_named) {
      found.push_back(is_exceeded_by(imports) ? describe(imports, fmt::format("that VRF {} imports", name))
                                              : describe(exports, fmt::format("that VRF {} exports", name)));
    }
  }
  if (beyond > most_named) {
    found.push_back(fmt::format("{} more VRF(s) would lose too many", beyond - most_named));
  }
  return found;
}

std::vector<std::string> WithdrawalLimit::excesses(const Forecast& forecast) const {
  std::vector<std::string> found = excesses_of_vrfs(forecast);
  const auto report = [&](const Loss& loss, std::string_view routes) { found.push_back(describe(loss, routes)); };
  if (is_exceeded_by(forecast.received)) {
    report(forecast.received, "accepted from neighbors");
  }

  Loss with_sessions;
  size_t neighbors_beyond = 0;
  for (const auto& [name, neighbor] : forecast.neighbors) {
    // A session that is still being sent its table holds less than the plan has counted.
    const size_t held = std::max(neighbor.held, neighbor.withdrawn.count);
    const bool stays = neighbor.session == "stays";
    const Loss loss{stays ? neighbor.withdrawn.count : held, held};
    with_sessions.total += held;
    if (!stays && is_percentage_) {  // alone, it would always be 100%
      with_sessions.count += held;
    } else if (is_exceeded_by(loss) && ++neighbors_beyond <= most_named) {
      report(loss, fmt::format("advertised to {}{}", name,
                               stays ? "" : fmt::format(", whose session {},", neighbor.session)));
    }
  }
  if (neighbors_beyond > most_named) {
    found.push_back(fmt::format("{} more neighbor(s) would lose too many", neighbors_beyond - most_named));
  }
  if (is_exceeded_by(with_sessions)) {
    report(with_sessions, "advertised to all neighbors, those of the sessions that end or reset,");
  }
  return found;
}

}  // namespace peregrine::plan
