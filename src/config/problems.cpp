#include "problems.hpp"

#include <algorithm>

#include <fmt/core.h>

namespace peregrine::config {

std::string Location::to_string() const {
  return line == 0 ? std::string(file) : fmt::format("{}:{}:{}", file, line, column);
}

void Problems::error(const Location& location, std::string message) {
  const auto secret = secrets_.lower_bound({location.file, location.line, 0});
  const bool follows_secret = secret != secrets_.end() && *secret <= location;
  const size_t open = message.find('\'');
  const bool quotes_secret =
      std::min(message.find(" password ", open), message.find(" secret ", open)) != std::string::npos;
  if (open != std::string::npos && (follows_secret || quotes_secret)) {
    // The user's text is the first thing quoted, and may have quotes of its own.
    const size_t close = std::min({message.rfind("'; "), message.rfind("' is not "), message.rfind('\'')});
    message.replace(open + 1, close > open ? close - open - 1 : std::string::npos, "...");
  }
  errors_.emplace(location, std::move(message));
  ++error_count_;
}

std::vector<std::string> Problems::lines_of(const Messages& messages) {
  std::vector<std::string> lines;
  lines.reserve(messages.size());
  for (const auto& [location, message] : messages) {
    lines.push_back(fmt::format("{}: {}", location.to_string(), message));
  }
  return lines;
}

}  // namespace peregrine::config
