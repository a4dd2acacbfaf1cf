// What the parent lets the routing process do, beyond what any may. It follows from the configuration.
//
// A grant is a line of text, so that it can pass between releases. None is ever taken back, since what an earlier
// configuration has made must still be removed.
#pragma once

#include <filesystem>
#include <set>
#include <string>

#include "peregrine/config/config.hpp"
#include "peregrine/kernel/entries.hpp"

namespace peregrine::privsep {

class Grants {
 public:
  Grants() = default;
  explicit Grants(const config::Config& config);

  // Takes lines, each ended by a newline or by the end.
  void add(std::string_view lines);
  bool contains(std::string_view lines) const;
  const std::set<std::string>& lines() const { return lines_; }

  // These are also for what an earlier daemon has left. A table of zero is any VRF's.
  void allow_routes(const kernel::TableAndMetric& place);
  void allow_labels(net::Label first, net::Label last);
  void allow_neighbor_entries() { lines_.emplace("entries"); }
  void allow_filters() { lines_.emplace("filters"); }

  bool allows_routes(const kernel::TableAndMetric& place) const;

  // A removal names no protocol.
  bool allows_object(uint32_t id, std::optional<uint8_t> protocol) const;
  bool allows_label(net::Label label) const;
  bool allows_neighbor_entries() const { return lines_.contains("entries"); }
  bool allows_filters() const { return lines_.contains("filters"); }
  bool allows_packets() const { return lines_.contains("packets"); }
  bool allows_port(uint16_t port) const;

  // Each path must be absolute and normal. The first is true of a file of ours, and of those named after it.
  bool allows_file(const std::filesystem::path& path) const;
  bool allows_folder(const std::filesystem::path& path) const;
  bool allows_connecting(const std::filesystem::path& path) const;

 private:
  void allow_ports(const std::vector<net::Endpoint>& endpoints);
  void allow_path(std::string_view kind, const std::filesystem::path& path);
  void allow_series(const std::optional<config::MrtSeries>& series);
  void allow_kernel(const config::Kernel& kernel, uint32_t table);

  // What follows the kind, in each line of that kind.
  std::vector<std::string_view> values_of(std::string_view kind) const;

  std::set<std::string> lines_;
};

}  // namespace peregrine::privsep
