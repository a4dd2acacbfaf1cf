#include "peregrine/net/time_text.hpp"

#include <fmt/core.h>

namespace peregrine::net {

std::string format_age(int64_t seconds) {
  const int64_t minutes = seconds / 60;
  const int64_t hours = minutes / 60;
  if (hours >= 24) {
    return fmt::format("{}d{:02}h", hours / 24, hours % 24);
  }
  if (hours > 0) {
    return fmt::format("{}h{:02}m", hours, minutes % 60);
  }
  return minutes > 0 ? fmt::format("{}m{:02}s", minutes, seconds % 60) : fmt::format("{}s", seconds);
}

}  // namespace peregrine::net
