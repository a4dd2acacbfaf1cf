#include "peregrine/wire/communities.hpp"

#include <algorithm>
#include <bit>
#include <charconv>
#include <vector>

#include <fmt/core.h>

#include "peregrine/net/text.hpp"

namespace peregrine::wire {
namespace {

constexpr auto named_communities = std::to_array<std::pair<std::string_view, uint32_t>>({
    {"graceful-shutdown", community::graceful_shutdown},
    {"blackhole", community::blackhole},
    {"llgr-stale", community::llgr_stale},
    {"no-llgr", community::no_llgr},
    {"no-export", community::no_export},
    {"no-advertise", community::no_advertise},
    {"no-export-subconfed", community::no_export_subconfed},
});

// The first octet of an extended community (RFC 4360 3, RFC 5668 2).
enum ExtendedType : uint8_t { two_octet_as = 0, ipv4_address = 1, four_octet_as = 2 };

// Its second octet (RFC 4360 4 and 5).
enum ExtendedSubtype : uint8_t { route_target = 2, route_origin = 3 };

void parse_standard(std::string_view text, net::Writer& out) {
  std::string name = net::lower_case(net::trim(text));
  std::ranges::replace(name, '_', '-');
  for (const auto& [known, value] : named_communities) {
    if (name == known) {
      out.u32(value);
      return;
    }
  }
  const auto parts = net::split(text, ":");
  if (parts.size() != 2) {
    throw net::InvalidValue(text, "a community, such as 64496:100 or no-export");
  }
  const uint64_t high = net::parse_number(parts[0], 0, UINT16_MAX);
  out.u32(high << 16 | net::parse_number(parts[1], 0, UINT16_MAX));
}

std::string format_standard(net::Bytes community) {
  const uint32_t value = net::Reader(community).u32();
  return fmt::format("{}:{}", value >> 16, value & UINT16_MAX);
}

void parse_large(std::string_view text, net::Writer& out) {
  const auto parts = net::split(text, ":");
  if (parts.size() != 3) {
    throw net::InvalidValue(text, "a large community, such as 64496:1:2");
  }
  for (const std::string_view part : parts) {
    out.u32(net::parse_number(part, 0, UINT32_MAX));
  }
}

std::string format_large(net::Bytes community) {
  net::Reader reader(community);
  const std::array parts{reader.u32(), reader.u32(), reader.u32()};
  return fmt::format("{}:{}:{}", parts[0], parts[1], parts[2]);
}

void parse_extended(std::string_view text, net::Writer& out) {
  const std::string lower = net::lower_case(net::trim(text));
  if (lower.starts_with("0x") && lower.size() == 18) {
    uint64_t value = 0;
    const char* const end = lower.data() + lower.size();
    if (std::from_chars(lower.data() + 2, end, value, 16).ptr == end) {
      out.u64(value);
      return;
    }
  }
  const auto parts = net::split(lower, ":");
  if (parts.size() != 3 || (parts[0] != "rt" && parts[0] != "ro")) {
    throw net::InvalidValue(text, "an extended community, such as rt:64496:1, ro:192.0.2.1:1 or 0x0002fbf000000001");
  }
  const bool is_address = parts[1].find('.') != std::string_view::npos;
  const uint64_t global =
      is_address ? net::Address::parse(parts[1]).v4_bits() : net::parse_number(parts[1], 0, UINT32_MAX);
  const bool wide_global = is_address || global > UINT16_MAX;
  const uint64_t local = net::parse_number(parts[2], 0, wide_global ? UINT16_MAX : UINT32_MAX);
  const ExtendedType as_type = wide_global ? four_octet_as : two_octet_as;
  const uint64_t type = (is_address ? ipv4_address : as_type) << 8 | (parts[0] == "rt" ? route_target : route_origin);
  out.u64(type << 48 | global << (wide_global ? 16 : 32) | local);
}

std::string format_extended(net::Bytes community) {
  net::Reader reader(community);
  const uint8_t type = reader.u8();
  const uint8_t subtype = reader.u8();
  const uint32_t global = type == two_octet_as ? reader.u16() : reader.u32();
  const uint32_t local = type == two_octet_as ? reader.u32() : reader.u16();
  // A small AS number in the four-octet type would read back as another community.
  const bool has_text_form =
      type == two_octet_as || type == ipv4_address || (type == four_octet_as && global > UINT16_MAX);
  if (!has_text_form || (subtype != route_target && subtype != route_origin)) {
    return "0x" + net::hex(community);
  }
  return fmt::format("{}:{}:{}", subtype == route_target ? "rt" : "ro",
                     type == ipv4_address ? net::Address::v4(global).to_string() : std::to_string(global), local);
}

}  // namespace

const CommunityKind standard_communities{AttributeCode::communities, 4, parse_standard, format_standard};
const CommunityKind extended_communities{AttributeCode::extended_communities, 8, parse_extended, format_extended};
const CommunityKind large_communities{AttributeCode::large_communities, 12, parse_large, format_large};

bool has_community(net::Bytes communities, uint32_t wanted) {
  for (net::Reader reader(communities); !reader.empty();) {
    if (reader.u32() == wanted) {
      return true;
    }
  }
  return false;
}

uint64_t link_bandwidth_community(uint16_t asn, uint64_t bandwidth, bool is_transitive) {
  const uint64_t type = is_transitive ? 0x0004 : 0x4004;
  return type << 48 | uint64_t{asn} << 32 | std::bit_cast<uint32_t>(static_cast<float>(bandwidth));
}

uint64_t link_bandwidth(net::Bytes communities) {
  constexpr float most = 1e18F;  // so that it still fits as bits a second
  uint64_t lowest = UINT64_MAX;
  for (net::Reader reader(communities); !reader.empty();) {
    if (const uint64_t community = reader.u64(); is_link_bandwidth(community)) {
      const auto value = std::bit_cast<float>(static_cast<uint32_t>(community));
      lowest = std::min(lowest, value >= 0 && value <= most ? static_cast<uint64_t>(value) : 0);  // NaN is neither
    }
  }
  return lowest == UINT64_MAX ? 0 : lowest;
}

void write_distinct(net::Writer& out, net::Bytes communities, size_t size) {
  std::vector<std::string_view> sorted;
  sorted.reserve(communities.size() / size);
  for (net::Reader reader(communities); !reader.empty();) {
    sorted.push_back(net::text_of(reader.take(size)));
  }
  std::ranges::sort(sorted);
  sorted.erase(std::ranges::unique(sorted).begin(), sorted.end());
  for (const std::string_view community : sorted) {
    out.bytes(net::bytes_of(community));
  }
}

void parse_distinct(net::Writer& out, std::string_view words, const CommunityKind& kind) {
  net::Writer all;
  for (const std::string_view word : net::words(words)) {
    kind.parse(word, all);
  }
  write_distinct(out, all.view(), kind.size);
}

}  // namespace peregrine::wire
