// The sets that come from the Internet Routing Registry, and how it is asked. The daemon only reads their files.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "peregrine/net/time.hpp"

namespace peregrine::config {

enum class SetKind : uint8_t { prefix_set, as_set };

constexpr std::string_view name_of(SetKind kind) {
  return kind == SetKind::prefix_set ? "prefix-set" : "as-set";
}

struct IrrSet {
  SetKind kind{};
  std::string name;
  std::vector<std::string> objects;  // sorted, each from parse_irr_object
  std::filesystem::path file;
};

struct Irr {
  std::string server;  // empty for bgpq4's own choice, as is the next
  std::vector<std::string> sources;
  net::Duration timeout = std::chrono::minutes(2);
  net::Duration time_limit = std::chrono::hours(1);
  uint8_t parallel = 4;
  uint8_t max_shrink = 50;  // percent
  std::vector<IrrSet> sets;
  std::filesystem::path control_socket;
};

// An AS number, as-set or route-set of RFC 2622, perhaps with its registry, in the form "RIPE::AS-EXAMPLE". The result
// has only capitals, digits, '-', '_' and ':', and begins with a letter. Throws InvalidValue.
std::string parse_irr_object(std::string_view text);

// Of a result of that.
bool is_route_set(std::string_view object);

// Reads no set file and runs no policy test, since those may depend on the very refresh. Throws Invalid.
Irr load_irr(const std::filesystem::path& path);

// The entries of a set file of any format, sorted and as a configuration would have them. Throws InvalidValue.
std::vector<std::string> set_entries(SetKind kind, std::string_view text);

}  // namespace peregrine::config
