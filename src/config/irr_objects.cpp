// The names of IRR objects. They come from other networks and go to bgpq4's command line, so the grammar is strict.
#include <algorithm>

#include <fmt/format.h>

#include "irr_keys.hpp"

namespace peregrine::config {
namespace {

// bgpq4 copies a name into 256 bytes without looking.
constexpr size_t longest_irr_object = 200;

std::string in_capitals(std::string_view text) {
  std::string capitals(text);
  for (char& letter : capitals) {
    letter = letter >= 'a' && letter <= 'z' ? static_cast<char>(letter - 'a' + 'A') : letter;
  }
  return capitals;
}

// RFC 2622 2.
bool is_rpsl_name(std::string_view text) {
  return !text.empty() && text.front() >= 'A' && text.front() <= 'Z' &&
         text.find_first_not_of("ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_") == std::string_view::npos;
}

bool is_rpsl_asn(std::string_view text) try {
  return text == fmt::format("AS{}", net::parse_asn(text));
} catch (const net::InvalidValue&) {
  return false;
}

// RFC 2622 5: AS numbers and the names of sets of one kind, with colons between. AS-ANY and RS-ANY are everything.
bool is_rpsl_set(std::string_view text, std::string_view lead) {
  const auto is_set = [&](std::string_view part) {
    return is_rpsl_name(part) && part.starts_with(lead) && part != lead && text.substr(lead.size()) != "ANY";
  };
  const auto parts = net::split(text, ":");
  return std::ranges::any_of(parts, is_set) &&
         std::ranges::all_of(parts, [&](std::string_view part) { return is_set(part) || is_rpsl_asn(part); });
}

}  // namespace

std::string parse_irr_source(std::string_view text) {
  std::string source = in_capitals(net::trim(text));
  if (!is_rpsl_name(source)) {
    throw net::InvalidValue(text, "the name of a registry, such as RIPE");
  }
  return source;
}

std::string parse_irr_object(std::string_view text) {
  const std::string whole = in_capitals(net::trim(text));
  std::string_view name = whole;
  std::optional<std::string_view> source;
  if (const size_t colons = name.find("::"); colons != std::string_view::npos) {
    source = name.substr(0, colons);
    name.remove_prefix(colons + 2);
  } else if (const size_t at = name.find('@'); at != std::string_view::npos) {  // as PeeringDB also has it
    source = name.substr(at + 1);
    name = name.substr(0, at);
  }
  const bool is_set = is_rpsl_set(name, "AS-") || is_rpsl_set(name, "RS-");
  if (whole.size() > longest_irr_object || (source && !is_rpsl_name(*source)) || (!is_set && !is_rpsl_asn(name))) {
    throw net::InvalidValue(text, "an IRR object, such as AS64500, AS-EXAMPLE or RIPE::AS64500:AS-CUSTOMERS");
  }
  // bgpq4 takes a registry only for a set.
  return source && is_set ? fmt::format("{}::{}", *source, name) : std::string(name);
}

bool is_route_set(std::string_view object) {
  const size_t colons = object.find("::");
  return is_rpsl_set(object.substr(colons == std::string_view::npos ? 0 : colons + 2), "RS-");
}

}  // namespace peregrine::config
