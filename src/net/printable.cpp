#include "peregrine/net/printable.hpp"

#include <algorithm>
#include <numeric>
#include <optional>

#include <boost/locale/utf.hpp>
#include <fmt/format.h>

namespace peregrine::net {
namespace {

struct CodePoint {
  std::optional<uint32_t> value;
  size_t size;
};

CodePoint first_code_point(std::string_view text) {
  namespace utf = boost::locale::utf;
  const auto* position = text.begin();
  const utf::code_point value = utf::utf_traits<char>::decode(position, text.end());
  if (value == utf::illegal || value == utf::incomplete) {
    return {std::nullopt, 1};
  }
  return {value, static_cast<size_t>(position - text.begin())};
}

// C0 and C1 controls drive terminals; the others break lines or reorder the text around them.
bool is_control(uint32_t value) {
  return value < 0x20 || (value >= 0x7f && value < 0xa0) || (value >= 0x2028 && value <= 0x202e) ||
         (value >= 0x2066 && value <= 0x2069);
}

}  // namespace

bool is_utf8(std::string_view text) {
  for (;;) {
    text.remove_prefix(std::ranges::find_if(text, [](char byte) { return (byte & 0x80) != 0; }) - text.begin());
    if (text.empty()) {
      return true;
    }
    const CodePoint next = first_code_point(text);
    if (!next.value) {
      return false;
    }
    text.remove_prefix(next.size);
  }
}

std::string as_utf8(std::string text) {
  // Without an early exit, the compiler can look at many bytes at a time.
  const auto either = [](uint8_t some, uint8_t other) -> uint8_t { return some | other; };
  if (std::reduce(text.begin(), text.end(), uint8_t{0}, either) < 0x80) {
    return text;
  }
  std::string valid;
  for (std::string_view rest = text; !rest.empty();) {
    const CodePoint next = first_code_point(rest);
    valid += next.value ? rest.substr(0, next.size) : "\ufffd";
    rest.remove_prefix(next.size);
  }
  return valid;
}

std::string printable(std::string_view text) {
  std::string safe;
  while (!text.empty()) {
    const CodePoint next = first_code_point(text);
    const std::string_view encoded = text.substr(0, next.size);
    if (next.value && !is_control(*next.value)) {
      safe += encoded;
    } else {
      safe += fmt::format("\\x{:02x}", fmt::join(bytes_of(encoded), "\\x"));
    }
    text.remove_prefix(next.size);
  }
  return safe;
}

std::string hex(Bytes bytes) {
  return fmt::format("{:02x}", fmt::join(bytes, ""));
}

}  // namespace peregrine::net
