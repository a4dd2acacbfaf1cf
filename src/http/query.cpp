#include "peregrine/http/query.hpp"

#include <algorithm>
#include <charconv>

#include <fmt/format.h>

#include "peregrine/net/text.hpp"

namespace peregrine::http {
namespace {

std::string percent_decoded(std::string_view text) {
  std::string decoded;
  for (size_t i = 0; i < text.size(); ++i) {
    auto byte = static_cast<uint8_t>(text[i] == '+' ? ' ' : text[i]);
    if (text[i] == '%') {
      const std::string_view digits = text.substr(i + 1, 2);
      if (digits.size() < 2 || std::from_chars(digits.begin(), digits.end(), byte, 16).ptr != digits.end()) {
        throw net::InvalidValue(text, "properly percent-encoded");
      }
      i += 2;
    }
    decoded += static_cast<char>(byte);
  }
  if (!net::is_utf8(decoded)) {
    throw net::InvalidValue(text, "UTF-8");
  }
  return decoded;
}

}  // namespace

Query parse_query(std::string_view text, const std::vector<std::string_view>& known) {
  Query query;
  for (const std::string_view pair : net::split(text, "&")) {
    const std::string name = percent_decoded(pair.substr(0, pair.find('=')));
    if (!pair.empty() && std::ranges::count(known, name) == 0) {
      throw net::InvalidValue(
          fmt::format("unknown parameter '{}'; {}", net::printable(name), net::suggest(name, known)));
    }
    if (const size_t sign = pair.find('='); sign != std::string_view::npos && sign + 1 < pair.size()) {
      query[name] = percent_decoded(pair.substr(sign + 1));
    }
  }
  return query;
}

std::optional<std::vector<std::string>> match_path(std::string_view path, std::string_view pattern) {
  const std::vector<std::string_view> segments = net::split(path, "/");
  const std::vector<std::string_view> wanted = net::split(pattern, "/");
  const auto fits = [](std::string_view segment, std::string_view part) {
    return part == "*" ? !segment.empty() : segment == part;
  };
  if (!std::ranges::equal(segments, wanted, fits)) {
    return std::nullopt;
  }
  std::vector<std::string> arguments;
  for (size_t i = 0; i < wanted.size(); ++i) {
    if (wanted[i] == "*") {
      arguments.push_back(percent_decoded(segments[i]));
    }
  }
  return arguments;
}

}  // namespace peregrine::http
