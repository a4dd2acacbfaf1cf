// A file beside the control socket that tells a restart from a start. Our routes in the kernel would tell too, but a
// router may have none: a reflector, or one that only originates.
#pragma once

#include <filesystem>
#include <optional>

#include "peregrine/kernel/entries.hpp"

namespace peregrine::daemon {

// It differs each time that the host boots.
std::string this_boot();

class RunMarker {
 public:
  // Whether a daemon with this socket has run since the host booted, and did not stop for good.
  static bool was_left(const std::filesystem::path& control_socket);

  // Where that daemon installed its routes, if it did.
  static std::optional<kernel::TableAndMetric> table_and_metric_left(const std::filesystem::path& control_socket);

  // In place of any before.
  void put(const std::filesystem::path& control_socket, const std::optional<kernel::TableAndMetric>& place);
  void remove();

 private:
  std::filesystem::path path_;
};

}  // namespace peregrine::daemon
