#include "peregrine/daemon/run_marker.hpp"

#include <linux/rtnetlink.h>

#include <fstream>
#include <sstream>
#include <string>

#include <fmt/core.h>

#include "peregrine/transport/files.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::daemon {
namespace {

std::filesystem::path marker_beside(const std::filesystem::path& control_socket) {
  return control_socket.string() + ".running";
}

std::istringstream read_marker(const std::filesystem::path& control_socket) {
  return std::istringstream(transport::read_whole_file(marker_beside(control_socket)).value_or(""));
}

}  // namespace

std::string this_boot() {
  std::string id;
  std::getline(std::ifstream("/proc/sys/kernel/random/boot_id"), id);
  return "boot " + id;
}

bool RunMarker::was_left(const std::filesystem::path& control_socket) {
  std::string boot;
  std::getline(read_marker(control_socket), boot);
  return boot == this_boot();
}

std::optional<kernel::TableAndMetric> RunMarker::table_and_metric_left(const std::filesystem::path& control_socket) {
  std::istringstream file = read_marker(control_socket);
  std::string boot;
  kernel::TableAndMetric place;
  std::getline(file, boot) >> place.table >> place.metric;
  if (!file || boot != this_boot()) {
    return std::nullopt;
  }
  if (unsigned protocol = 0; file >> protocol) {  // which a daemon without kernel.protocol has not written
    place.protocol = static_cast<uint8_t>(protocol);
  }
  // The parent goes by it, so it must be a place that a configuration can have named.
  const bool is_plausible = place.metric > 0 && place.protocol > RTPROT_STATIC && place.table != RT_TABLE_LOCAL;
  return is_plausible ? std::optional(place) : std::nullopt;
}

void RunMarker::put(const std::filesystem::path& control_socket, const std::optional<kernel::TableAndMetric>& place) {
  remove();
  path_ = marker_beside(control_socket);
  remove();  // so that no link is followed
  const std::string where = place ? fmt::format("{} {} {}\n", place->table, place->metric, place->protocol) : "";
  write_all(transport::privileged::create(path_, DEFFILEMODE), this_boot() + '\n' + where);
}

void RunMarker::remove() {
  if (!path_.empty()) {
    transport::privileged::remove(path_);
  }
}

}  // namespace peregrine::daemon
