#include "json_document.hpp"

#include <algorithm>
#include <set>
#include <vector>

#include <boost/json/parser.hpp>
#include <fmt/core.h>

#include "peregrine/net/text.hpp"

namespace peregrine::config {
namespace {

[[noreturn]] void refuse_json(std::string_view text, size_t offset, std::string_view why) {
  throw net::InvalidValue(fmt::format("line {}: {}", 1 + std::ranges::count(text.substr(0, offset), '\n'), why));
}

// The text is valid JSON, so a colon outside a string follows a member's name.
void refuse_repeated_members(std::string_view text) {
  std::vector<std::set<std::string_view>> open_objects;
  std::string_view last_string;
  for (size_t at = 0; at < text.size(); ++at) {
    if (text[at] == '"') {
      const size_t start = at++;
      while (text[at] != '"') {
        at += text[at] == '\\' ? 2 : 1;
      }
      last_string = text.substr(start, at + 1 - start);
    } else if (text[at] == '{') {
      open_objects.emplace_back();
    } else if (text[at] == '}') {
      open_objects.pop_back();
    } else if (text[at] == ':' && !open_objects.back().insert(last_string).second) {
      refuse_json(text, at, net::printable(last_string) + " is there twice");
    }
  }
}

}  // namespace

boost::json::value parse_json(std::string_view text) {
  boost::json::parser parser;
  boost::json::error_code error;
  const size_t used = parser.write(text.data(), text.size(), error);
  if (error) {
    refuse_json(text, used, "invalid JSON: " + error.message());
  }
  refuse_repeated_members(text);
  return parser.release();
}

}  // namespace peregrine::config
