// The optional parameters at the end of an OPEN (RFC 4271 4.2, RFC 9072).
#pragma once

#include <functional>
#include <optional>

#include "peregrine/wire/notification.hpp"

namespace peregrine::wire {

// Reads from their length on, and passes on the value of each that holds capabilities. `take` returns false if that is
// malformed.
std::optional<ErrorCode> read_optional_parameters(net::Reader& reader, const std::function<bool(net::Bytes)>& take);

}  // namespace peregrine::wire
