#include "peregrine/net/text.hpp"

#include <algorithm>
#include <array>
#include <bitset>
#include <charconv>
#include <climits>
#include <optional>

#include <fmt/format.h>

namespace peregrine::net {
namespace {

constexpr std::string_view digits = "0123456789";
constexpr size_t longest_quoted_value = 100;

std::optional<uint64_t> try_number(std::string_view text, uint64_t least, uint64_t most) {
  uint64_t value = 0;
  const char* const end = std::to_address(text.end());
  const auto [stop, error] = std::from_chars(std::to_address(text.begin()), end, value);
  if (error != std::errc() || stop != end) {
    return std::nullopt;
  }
  if (text.size() > 1 && text[0] == '0') {
    throw InvalidValue(fmt::format("'{}' has a leading zero, which some programs read as octal; leave it out", text));
  }
  return value >= least && value <= most ? std::optional(value) : std::nullopt;
}

}  // namespace

InvalidValue::InvalidValue(std::string_view text, std::string_view expected)
    : std::runtime_error(fmt::format("'{}{}' is not {}", printable(text.substr(0, longest_quoted_value)),
                                     text.size() > longest_quoted_value ? "..." : "", expected)) {}

uint64_t parse_number(std::string_view text, uint64_t least, uint64_t most) {
  if (const auto value = try_number(trim(text), least, most)) {
    return *value;
  }
  throw InvalidValue(text, fmt::format("a whole number from {} to {}", least, most));
}

bool parse_boolean(std::string_view text) {
  const std::string word = lower_case(trim(text));
  if (word == "true" || word == "yes" || word == "on") {
    return true;
  }
  if (word == "false" || word == "no" || word == "off") {
    return false;
  }
  throw InvalidValue(text, "true or false");
}

Asn parse_asn(std::string_view text) {
  std::string_view number = trim(text);
  if (lower_case(number.substr(0, 2)) == "as") {
    number = trim(number.substr(2));
  }
  uint64_t value = 0;
  if (const auto halves = split(number, "."); halves.size() == 2) {
    const auto high = try_number(halves[0], 0, UINT16_MAX);
    const auto low = try_number(halves[1], 0, UINT16_MAX);
    value = high && low ? *high << 16 | *low : 0;
  } else {
    value = try_number(number, 0, UINT32_MAX).value_or(0);
  }
  if (value == 0) {
    throw InvalidValue(text, "an AS number from 1 to 4294967295, such as 64496, AS64496 or 1.10");
  }
  return static_cast<Asn>(value);
}

Duration parse_duration(std::string_view text) {
  using namespace std::chrono_literals;
  static constexpr std::array<std::pair<std::string_view, Duration>, 6> units{
      {{"", 1s}, {"ms", 1ms}, {"s", 1s}, {"m", 1min}, {"h", 1h}, {"d", 24h}}};
  Duration total{};
  std::string_view rest = trim(text);
  for (Duration last_unit = Duration::max(); last_unit == Duration::max() || !rest.empty();) {
    const size_t unit_start = std::min(rest.find_first_not_of(digits), rest.size());
    const size_t unit_end = std::min(rest.find_first_of(digits, unit_start), rest.size());
    const auto count = try_number(rest.substr(0, unit_start), 0, UINT32_MAX);
    const std::string name = lower_case(trim(rest.substr(unit_start, unit_end - unit_start)));
    const auto* unit = std::ranges::find(units, name, [](const auto& entry) { return entry.first; });
    if (!count || unit == units.end() || unit->second >= last_unit ||
        (name.empty() && unit_start != trim(text).size())) {
      throw InvalidValue(text, "a duration: whole seconds, or whole numbers with ms, s, m, h or d, as in 1m30s");
    }
    last_unit = unit->second;
    total += last_unit * static_cast<Duration::rep>(*count);
    rest.remove_prefix(unit_end);
  }
  return total;
}

size_t parse_choice(std::string_view text, std::span<const std::string_view> choices) {
  std::string word = lower_case(trim(text));
  std::ranges::replace(word, '_', '-');
  const auto found = std::ranges::find(choices, word);
  if (found == choices.end()) {
    throw InvalidValue(text, fmt::format("one of: {}", fmt::join(choices, ", ")));
  }
  return found - choices.begin();
}

std::string_view trim(std::string_view text) {
  const auto is_blank = [](char letter) { return letter == ' ' || letter == '\t' || letter == '\r' || letter == '\n'; };
  text.remove_prefix(std::ranges::find_if_not(text, is_blank) - text.begin());
  while (!text.empty() && is_blank(text.back())) {
    text.remove_suffix(1);
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') {
      letter = static_cast<char>(letter - 'A' + 'a');
    }
  }
  return lower;
}

std::vector<std::string_view> split(std::string_view text, std::string_view separators) {
  // find_first_of() would call memchr() for each letter.
  std::bitset<UCHAR_MAX + 1> is_separator;
  for (const unsigned char separator : separators) {
    is_separator[separator] = true;
  }
  std::vector<std::string_view> pieces;
  size_t start = 0;
  for (size_t end = 0; end < text.size(); ++end) {
    if (is_separator[static_cast<unsigned char>(text[end])]) {
      pieces.push_back(text.substr(start, end - start));
      start = end + 1;
    }
  }
  pieces.push_back(text.substr(start));
  return pieces;
}

std::vector<std::string_view> words(std::string_view text) {
  auto pieces = split(text, " \t,");
  std::erase(pieces, "");
  return pieces;
}

}  // namespace peregrine::net
