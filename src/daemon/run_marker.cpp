#include "peregrine/daemon/run_marker.hpp"

#include <fstream>
#include <string>

namespace peregrine::daemon {
namespace {

std::string first_line_of(const std::filesystem::path& file) {
  std::string line;
  std::getline(std::ifstream(file), line);
  return line;
}

std::string this_boot() {
  return "boot " + first_line_of("/proc/sys/kernel/random/boot_id");
}

std::filesystem::path marker_beside(const std::filesystem::path& control_socket) {
  return control_socket.string() + ".running";
}

}  // namespace

bool RunMarker::was_left(const std::filesystem::path& control_socket) {
  return first_line_of(marker_beside(control_socket)) == this_boot();
}

std::optional<kernel::TableAndMetric> RunMarker::table_and_metric_left(const std::filesystem::path& control_socket) {
  std::ifstream file(marker_beside(control_socket));
  std::string boot;
  kernel::TableAndMetric place;
  std::getline(file, boot) >> place.table >> place.metric;
  if (!file || boot != this_boot()) {
    return std::nullopt;
  }
  if (unsigned protocol = 0; file >> protocol) {  // which a daemon without kernel.protocol has not written
    place.protocol = static_cast<uint8_t>(protocol);
  }
  return place;
}

void RunMarker::put(const std::filesystem::path& control_socket, const std::optional<kernel::TableAndMetric>& place) {
  remove();
  path_ = marker_beside(control_socket);
  remove();  // so that no link is followed
  std::ofstream file(path_);
  file << this_boot() << '\n';
  if (place) {
    file << place->table << ' ' << place->metric << ' ' << unsigned{place->protocol} << '\n';
  }
}

void RunMarker::remove() {
  std::error_code ignored;
  std::filesystem::remove(path_, ignored);
}

}  // namespace peregrine::daemon
