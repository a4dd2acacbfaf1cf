#include "cells.hpp"

#include <algorithm>
#include <map>

#include <boost/json/serialize.hpp>
#include <fmt/format.h>

namespace peregrine::cli {
namespace {

std::string spaced(std::string_view field) {
  std::string words(field);
  std::ranges::replace(words, '_', ' ');
  return words;
}

std::string join(const json::array& items, std::string_view separator) {
  std::string text;
  for (const json::value& item : items) {
    text += text.empty() ? "" : separator;
    text += item.is_array() ? "{" + join(item.get_array(), ",") + "}" : cell(item);
  }
  return text;
}

std::string join(const json::object& fields) {
  std::string text;
  for (const auto& field : fields) {
    if (field.value().is_null()) {
      continue;
    }
    text += fmt::format("{}{}: {}", text.empty() ? "" : ", ", spaced(field.key()), cell(field.value()));
  }
  return text;
}

}  // namespace

std::string cell(const json::value& value) {
  switch (value.kind()) {
    case json::kind::null:
      return {};
    case json::kind::string:
      return std::string(value.get_string());
    case json::kind::bool_:
      return value.get_bool() ? "yes" : "no";
    case json::kind::array:
      return join(value.get_array(), " ");
    case json::kind::object:
      return join(value.get_object());
    default:
      return serialize(value);
  }
}

std::string cell(const json::object& object, std::string_view field) {
  const json::value* value = object.if_contains(field);
  return value != nullptr ? cell(*value) : std::string();
}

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

std::pair<std::string, std::string> labeled(std::string_view field, const json::value& value) {
  static const std::map<std::string_view, std::string_view> spelled{
      {"asn", "AS"},
      {"bfd", "BFD"},
      {"router_id", "Router ID"},
      {"tcp_md5", "TCP MD5"},
      {"ttl_security", "TTL security"},
      {"pid", "Process ID"},
      {"uptime_seconds", "Uptime"},
      {"seconds_since_change", "Up or down for"},
      {"rib_bytes", "RIB memory"},
      {"longest_stall_ms", "Longest stall (ms)"},
      {"rollback_in_seconds", "Rollback in"},
      {"awaited_neighbors", "Awaiting routes from"},
      {"restart_wait_seconds", "Restart ends within"},
      {"awaited_rpki_caches", "Awaiting RPKI data from"},
      {"rpki_wait_seconds", "Waiting for at most"},
      {"peak_resident_bytes", "Peak memory"},
      {"output_queue_bytes", "Output queue"},
      {"ipv4_unicast", "IPv4 unicast"},
      {"ipv6_unicast", "IPv6 unicast"},
      {"ipv4_multicast", "IPv4 multicast"},
      {"ipv6_multicast", "IPv6 multicast"},
  };
  std::string label = spelled.contains(field) ? std::string(spelled.at(field)) : spaced(field);
  label[0] = static_cast<char>(std::toupper(label[0]));
  if (value.is_int64() && field.ends_with("_bytes")) {
    return {label, fmt::format("{:.1f} MiB", static_cast<double>(value.get_int64()) / (1 << 20))};
  }
  if (value.is_int64() && (field.find("seconds") != std::string_view::npos || field.ends_with("_time"))) {
    return {label, format_age(value.get_int64())};
  }
  return {label, cell(value)};
}

}  // namespace peregrine::cli
