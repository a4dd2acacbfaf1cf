#include "cells.hpp"

#include <algorithm>
#include <cstring>
#include <ctime>
#include <map>

#include <boost/json/serialize.hpp>
#include <fmt/chrono.h>
#include <fmt/format.h>

namespace peregrine::cli {
namespace {

std::string spaced(std::string_view field) {
  std::string words(field);
  std::ranges::replace(words, '_', ' ');
  return words;
}

// "2026-03-01T12:00:00.250Z" becomes "2026-03-01 13:00:00.250 CET". Any other text stays.
std::string in_local_time(const std::string& text) {
  std::tm parts{};
  const char* rest = strptime(text.c_str(), "%FT%T", &parts);
  if (rest == nullptr || !text.ends_with('Z')) {
    return text;
  }
  const std::time_t time = timegm(&parts);
  tzset();
  localtime_r(&time, &parts);
  const std::string_view fraction(rest, std::strlen(rest) - 1);
  return fmt::format("{:%F %T}{} {}", parts, fraction, parts.tm_zone);
}

std::string dated(std::string_view field, const json::value& value) {
  const bool is_time = field == "time" || field.ends_with("_time") || field.ends_with("_at");
  return is_time ? in_local_time(cell(value)) : cell(value);
}

bool is_in_seconds(std::string_view field, const json::value& value) {
  return value.is_int64() && (field.find("seconds") != std::string_view::npos || field.ends_with("_time"));
}

// A duration shows its own units, so its label has none.
std::pair<std::string, std::string> in_words(std::string_view field, const json::value& value) {
  const auto without = [&](std::string_view unit) {
    return spaced(field.substr(0, field.size() - (field.ends_with(unit) ? unit.size() : 0)));
  };
  if (is_in_seconds(field, value)) {
    return {without("_seconds"), format_age(value.get_int64())};
  }
  if (value.is_int64() && field.ends_with("_ms")) {
    return {without("_ms"), cell(value) + "ms"};
  }
  return {spaced(field), dated(field, value)};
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
    const auto [label, shown] = in_words(field.key(), field.value());
    text += fmt::format("{}{}: {}", text.empty() ? "" : ", ", label, shown);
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
  return value != nullptr ? dated(field, *value) : std::string();
}

std::string list_cell(const json::array& texts) {
  const auto has_space = [](const json::value& text) { return cell(text).find(' ') != std::string::npos; };
  return join(texts, std::ranges::any_of(texts, has_space) ? "; " : " ");
}

std::pair<std::string, std::string> labeled(std::string_view field, const json::value& value) {
  static const std::map<std::string_view, std::string_view> spelled{
      {"asn", "AS"},
      {"bfd", "BFD"},
      {"router_id", "Router ID"},
      {"tcp_md5", "TCP MD5"},
      {"tcp_ao", "TCP-AO"},
      {"ttl_security", "TTL security"},
      {"pid", "Process ID"},
      {"uptime_seconds", "Uptime"},
      {"seconds_since_change", "Up or down for"},
      {"rib_bytes", "RIB memory"},
      {"longest_stall_ms", "Longest stall"},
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
      {"ipv4_labeled", "IPv4 labeled"},
      {"ipv6_labeled", "IPv6 labeled"},
      {"ipv4_vpn", "IPv4 VPN"},
      {"ipv6_vpn", "IPv6 VPN"},
      {"ipv4_flowspec", "IPv4 FlowSpec"},
      {"ipv6_flowspec", "IPv6 FlowSpec"},
      {"rt_constraint", "RT constraint"},
      {"evpn", "EVPN"},
      {"rd", "RD"},
      {"vni", "VNI"},
      {"vnis_up", "VNIs up"},
      {"vnis_down", "VNIs down"},
      {"routed_vni", "Layer-3 VNI"},
      {"vlan", "VLAN"},
      {"vtep", "VTEP address"},
      {"remote_vteps", "Remote VTEPs"},
      {"router_mac", "Router's MAC"},
      {"local_macs", "Local MACs"},
      {"remote_macs", "Remote MACs"},
      {"imports_any_as", "Imports from any AS"},
  };
  const auto [words, text] = in_words(field, value);
  std::string label = spelled.contains(field) ? std::string(spelled.at(field)) : words;
  label[0] = static_cast<char>(std::toupper(label[0]));
  if (value.is_int64() && field.ends_with("_bytes")) {
    return {label, fmt::format("{:.1f} MiB", static_cast<double>(value.get_int64()) / (1 << 20))};
  }
  return {label, text};
}

}  // namespace peregrine::cli
