// Values as operators type them, in the configuration and in commands.
#pragma once

#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "peregrine/net/bytes.hpp"
#include "peregrine/net/printable.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::net {

// Says what is wrong with a value and what would be right.
class InvalidValue : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;

  // "'TEXT' is not EXPECTED"
  InvalidValue(std::string_view text, std::string_view expected);
};

using Asn = uint32_t;

uint64_t parse_number(std::string_view text, uint64_t least, uint64_t most);
bool parse_boolean(std::string_view text);

// Asplain or asdot (RFC 5396), with or without "AS". Never zero (RFC 7607).
Asn parse_asn(std::string_view text);

// Seconds, or numbers with the units d, h, m, s and ms, in that order.
Duration parse_duration(std::string_view text);

// The position of `text` among `choices`, whatever its case.
size_t parse_choice(std::string_view text, std::span<const std::string_view> choices);

// "did you mean 'x'?" if one of `known` is close to `text`, or else the whole list.
std::string suggest(std::string_view text, std::span<const std::string_view> known);

std::string_view trim(std::string_view text);
std::string lower_case(std::string_view text);

// The pieces between any of `separators`, empty ones included.
std::vector<std::string_view> split(std::string_view text, std::string_view separators);

// The pieces between spaces and commas.
std::vector<std::string_view> words(std::string_view text);

}  // namespace peregrine::net
