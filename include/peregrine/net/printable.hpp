// Text and bytes from outside, made safe to show.
#pragma once

#include <string>
#include <string_view>

#include "peregrine/net/bytes.hpp"

namespace peregrine::net {

bool is_utf8(std::string_view text);

// With U+FFFD for stray bytes, such as a path may have, since a reader of JSON would refuse them.
std::string as_utf8(std::string text);

// Valid UTF-8 on one line: control characters and stray bytes become \xNN.
std::string printable(std::string_view text);

std::string hex(Bytes bytes);

}  // namespace peregrine::net
