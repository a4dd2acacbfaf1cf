// Times as a person reads them.
#pragma once

#include <cstdint>
#include <string>

namespace peregrine::net {

// Such as "3d04h", "2h05m", "7m09s" or "12s".
std::string format_age(int64_t seconds);

}  // namespace peregrine::net
