#include "peregrine/privsep/grants.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <sstream>

#include <fmt/core.h>

#include "peregrine/config/vrf.hpp"

namespace peregrine::privsep {

Grants::Grants(const config::Config& config) {
  allow_path("file", config.control.socket);
  allow_path("file", config.control.state_path());
  if (config.control.read_only_socket) {
    allow_path("file", config.control.read_only_socket->path);
  }
  allow_series(config.mrt.dump);
  allow_series(config.mrt.log);

  allow_ports(config.router.endpoints());
  if (config.http) {
    allow_ports(config.http->listen);
  }
  if (config.bgmp) {
    allow_ports(config.bgmp->endpoints());
  }
  if (config.bgmp || config.is_vtep()) {
    lines_.emplace("packets");
  }

  allow_kernel(config.kernel, config.kernel.table);
  for (const auto& [name, vrf] : config.vrfs) {
    allow_kernel(vrf->kernel, 0);
  }
  // Whether labels are needed depends on the neighbors, and a command can add one.
  allow_labels(config.mpls.first_label, config.mpls.last_label);
  if (config.is_vtep()) {
    allow_neighbor_entries();
  }
  if (config.flowspec.install) {
    allow_filters();
  }
}

void Grants::add(std::string_view lines) {
  std::istringstream text{std::string(lines)};
  for (std::string line; std::getline(text, line);) {
    lines_.insert(line);
  }
}

bool Grants::contains(std::string_view lines) const {
  Grants some;
  some.add(lines);
  return std::ranges::includes(lines_, some.lines_);
}

void Grants::allow_ports(const std::vector<net::Endpoint>& endpoints) {
  for (const net::Endpoint& endpoint : endpoints) {
    if (endpoint.port < 1024) {
      lines_.insert(fmt::format("port {}", endpoint.port));
    }
  }
}

void Grants::allow_path(std::string_view kind, const std::filesystem::path& path) {
  lines_.insert(fmt::format("{} {}", kind, absolute(path).lexically_normal().string()));
}

// Its names agree up to the first field, or the extension before which a number may be put. A dump is hidden at first.
void Grants::allow_series(const std::optional<config::MrtSeries>& series) {
  if (series) {
    const std::string name = series->file.filename();
    const std::string folder = absolute(series->file).parent_path().lexically_normal() / "";
    for (const std::string_view hiding : {"", "."}) {
      lines_.insert(fmt::format("file {}{}{}", folder, hiding, name.substr(0, name.find_first_of("%."))));
    }
  }
}

void Grants::allow_kernel(const config::Kernel& kernel, uint32_t table) {
  if (kernel.install) {
    allow_routes({table, kernel.metric, kernel.protocol});
  }
  for (const auto& socket : {kernel.zebra, kernel.bird}) {
    if (socket) {
      allow_path("connect", *socket);
    }
  }
}

void Grants::allow_routes(const kernel::TableAndMetric& place) {
  lines_.insert(fmt::format("routes {} {} {}", place.table, place.metric, place.protocol));
  if (place.table != 0) {
    lines_.insert(fmt::format("objects {}", place.first_object()));
    lines_.insert(fmt::format("objects {} {}", place.first_object(), place.protocol));
  }
}

void Grants::allow_labels(net::Label first, net::Label last) {
  lines_.insert(fmt::format("labels {} {}", first, last));
}

bool Grants::allows_routes(const kernel::TableAndMetric& place) const {
  const auto allows_in = [&](uint32_t table) {
    return lines_.contains(fmt::format("routes {} {} {}", table, place.metric, place.protocol));
  };
  const bool may_be_of_vrf = place.table != RT_TABLE_MAIN && place.table != RT_TABLE_LOCAL;
  return place.table != 0 && (allows_in(place.table) || (may_be_of_vrf && allows_in(0)));
}

bool Grants::allows_object(uint32_t id, std::optional<uint8_t> protocol) const {
  const uint32_t first = id - (id % kernel::TableAndMetric::object_count);
  return lines_.contains(protocol ? fmt::format("objects {} {}", first, *protocol) : fmt::format("objects {}", first));
}

bool Grants::allows_label(net::Label label) const {
  return std::ranges::any_of(values_of("labels "), [label](std::string_view range) {
    net::Label first = 0;
    net::Label last = 0;
    return std::istringstream(std::string(range)) >> first >> last && label >= first && label <= last;
  });
}

bool Grants::allows_port(uint16_t port) const {
  return lines_.contains(fmt::format("port {}", port));
}

bool Grants::allows_file(const std::filesystem::path& path) const {
  return std::ranges::any_of(values_of("file "), [&text = path.native()](std::string_view start) {
    return text.starts_with(start) && text.find('/', start.size()) == std::string::npos;
  });
}

bool Grants::allows_folder(const std::filesystem::path& path) const {
  return std::ranges::any_of(
      values_of("file "), [folder = (path / "").native()](std::string_view file) { return file.starts_with(folder); });
}

bool Grants::allows_connecting(const std::filesystem::path& path) const {
  return lines_.contains("connect " + path.native()) || lines_.contains("file " + path.native());
}

std::vector<std::string_view> Grants::values_of(std::string_view kind) const {
  std::vector<std::string_view> values;
  for (auto line = lines_.lower_bound(std::string(kind)); line != lines_.end() && line->starts_with(kind); ++line) {
    values.push_back(std::string_view(*line).substr(kind.size()));
  }
  return values;
}

}  // namespace peregrine::privsep
