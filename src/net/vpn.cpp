#include "peregrine/net/vpn.hpp"

#include <algorithm>
#include <charconv>

#include <fmt/core.h>

#include "peregrine/net/family.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::net {
namespace {

// The type of a route distinguisher, and the first octet of a route target.
enum AdministratorType : uint8_t { two_octet_asn = 0, ipv4_address = 1, four_octet_asn = 2 };

constexpr uint64_t route_target_subtype = 2;
constexpr uint64_t low_six_octets = 0xffff'ffff'ffff;
constexpr unsigned rd_bits = 8 * RouteDistinguisher::size;

RouteDistinguisher make_rd(AdministratorType type, uint64_t administrator, uint64_t number) {
  return {uint64_t{type} << 48 | administrator << (type == two_octet_asn ? 32 : 16) | number};
}

RouteTarget target_like(RouteDistinguisher rd) {
  return {rd.value >> 48 << 56 | route_target_subtype << 48 | (rd.value & low_six_octets)};
}

// Nothing unless it has two fields. The text is in lower case.
std::optional<RouteDistinguisher> parse_administered(std::string_view text) {
  const auto parts = split(text, ":");
  if (parts.size() != 2 || parts[0].empty() || parts[1].empty()) {
    return std::nullopt;
  }
  std::string_view administrator = parts[0];
  if (std::ranges::count(administrator, '.') > 1) {
    return make_rd(ipv4_address, Address::parse(administrator).v4_bits(), parse_number(parts[1], 0, UINT16_MAX));
  }
  const bool is_marked_long = administrator.ends_with('l');
  administrator.remove_suffix(is_marked_long ? 1 : 0);
  const uint64_t asn = administrator == "0" ? 0 : parse_asn(administrator);
  const bool is_long = is_marked_long || asn > UINT16_MAX;
  return make_rd(is_long ? four_octet_asn : two_octet_asn, asn,
                 parse_number(parts[1], 0, is_long ? UINT16_MAX : UINT32_MAX));
}

void write_prefix_octets(Writer& key, const Prefix& prefix) {
  const size_t end = key.size() + ((prefix.length() + 7) / 8);
  prefix.address().write(key);
  key.truncate(end);
}

Prefix parse_prefix_of(std::string_view text, IpVersion version) {
  const Prefix prefix = Prefix::parse(text);
  if (prefix.version() != version) {
    throw InvalidValue(text, version == IpVersion::v4 ? "an IPv4 prefix" : "an IPv6 prefix");
  }
  return prefix;
}

// In these two, `RdBits` come between the length and the prefix.
template <unsigned RdBits>
bool read_key(Reader& reader, IpVersion version, Writer& key) {
  const unsigned length = reader.u8();
  return length >= RdBits && length - RdBits <= address_bits(version) && append_bits(reader, length, key);
}

template <unsigned RdBits>
Prefix prefix_in_key(Bytes key, IpVersion version) {
  Address address{version};
  const Bytes octets = key.subspan(1 + (RdBits / 8));
  for (size_t i = 0; i < octets.size(); ++i) {
    (i < 8 ? address.high : address.low) |= uint64_t{octets[i]} << (56 - (8 * (i % 8)));
  }
  return {address, key[0] - RdBits};
}

std::string format_vpn_key(Bytes key, IpVersion version) {
  return rd_of(key).to_string() + ":" + prefix_in_key<rd_bits>(key, version).to_string();
}

void parse_vpn_key(std::string_view whole, IpVersion version, Writer& key) {
  const std::string_view text = trim(whole);
  const size_t first_colon = text.find(':');
  const bool is_hexadecimal = lower_case(text.substr(0, 2)) == "0x";
  const size_t end = text.find_first_of(": ", is_hexadecimal ? 0 : std::min(first_colon, text.size()) + 1);
  if (end == std::string_view::npos) {
    throw InvalidValue(text, fmt::format("a route distinguisher and a prefix, such as 64496:1:{}",
                                         version == IpVersion::v4 ? "192.0.2.0/24" : "2001:db8::/32"));
  }
  const RouteDistinguisher rd = RouteDistinguisher::parse(text.substr(0, end));
  write_vpn_key(key, rd, parse_prefix_of(trim(text.substr(end + 1)), version));
}

// RFC 4364 4.3.2, RFC 4659 3.2.1.1, RFC 8950 3: each address follows a route distinguisher, which says nothing.
Bytes read_vpn_next_hop(Bytes field, Writer& scratch) {
  constexpr size_t ipv6_size = address_size(IpVersion::v6);
  Reader reader(field);
  reader.skip(RouteDistinguisher::size);
  if (field.size() != 2 * (RouteDistinguisher::size + ipv6_size)) {
    return reader.rest();
  }
  scratch.bytes(reader.take(ipv6_size));
  scratch.bytes(field.last(ipv6_size));
  return scratch.view();
}

void write_vpn_next_hop(Writer& field, Bytes addresses) {
  for (Reader reader(addresses); !reader.empty();) {
    field.u64(0);
    field.bytes(reader.take(std::min(reader.remaining(), address_size(IpVersion::v6))));
  }
}

}  // namespace

constexpr NlriCodec labeled_prefixes{
    .read = read_key<0>,
    .prefix_of = prefix_in_key<0>,
    .format = [](Bytes key, IpVersion version) { return prefix_in_key<0>(key, version).to_string(); },
    .parse = [](std::string_view text, IpVersion version,
                Writer& key) { write_labeled_key(key, parse_prefix_of(trim(text), version)); },
};

constexpr NlriCodec vpn_prefixes{
    .read = read_key<rd_bits>,
    .prefix_of = prefix_in_key<rd_bits>,
    .format = format_vpn_key,
    .parse = parse_vpn_key,
};

constexpr NextHopCodec vpn_next_hop{
    .read = read_vpn_next_hop,
    .write = write_vpn_next_hop,
    .address_offset = RouteDistinguisher::size,
};

RouteDistinguisher RouteDistinguisher::parse(std::string_view text) {
  const std::string lower = lower_case(trim(text));
  const char* const end = lower.data() + lower.size();
  if (uint64_t number = 0; lower.starts_with("0x") && lower.size() == 2 + (2 * size) &&
                           std::from_chars(lower.data() + 2, end, number, 16).ptr == end) {
    return {number};
  }
  if (const auto rd = parse_administered(lower)) {
    return *rd;
  }
  throw InvalidValue(text, "a route distinguisher, such as 64496:1 or 192.0.2.1:1");
}

RouteDistinguisher RouteDistinguisher::of_asn(uint32_t asn, uint32_t number) {
  return asn > UINT16_MAX ? make_rd(four_octet_asn, asn, number & UINT16_MAX) : make_rd(two_octet_asn, asn, number);
}

RouteDistinguisher RouteDistinguisher::of_address(uint32_t ipv4_bits, uint16_t number) {
  return make_rd(ipv4_address, ipv4_bits, number);
}

std::string RouteDistinguisher::to_string() const {
  const auto administrator = static_cast<uint32_t>(value >> 16);
  switch (value >> 48) {
    case two_octet_asn:
      return fmt::format("{}:{}", administrator >> 16, value & UINT32_MAX);
    case ipv4_address:
      return fmt::format("{}:{}", Address::v4(administrator).to_string(), value & UINT16_MAX);
    case four_octet_asn:
      return fmt::format("{}{}:{}", administrator, administrator > UINT16_MAX ? "" : "L", value & UINT16_MAX);
    default:
      return fmt::format("0x{:016x}", value);
  }
}

RouteTarget RouteTarget::parse(std::string_view text) {
  const std::string lower = lower_case(trim(text));
  const bool has_type = lower.starts_with("rt:") || lower.starts_with("target:");
  if (const auto fields = parse_administered(std::string_view(lower).substr(has_type ? lower.find(':') + 1 : 0))) {
    return target_like(*fields);
  }
  throw InvalidValue(text, "a route target, such as 64496:1 or 192.0.2.1:1");
}

RouteTarget RouteTarget::of_asn(uint32_t asn, uint32_t number) {
  return target_like(RouteDistinguisher::of_asn(asn, number));
}

std::string RouteTarget::to_string() const {
  return has_administrator() ? RouteDistinguisher{value >> 56 << 48 | (value & low_six_octets)}.to_string()
                             : fmt::format("0x{:016x}", value);
}

std::vector<RouteTarget> route_targets(Bytes extended_communities) {
  std::vector<RouteTarget> targets;
  for (Reader reader(extended_communities); !reader.empty();) {
    if (const auto target = RouteTarget::from_community(reader.u64())) {
      targets.push_back(*target);
    }
  }
  return targets;
}

void write_labeled_key(Writer& key, const Prefix& prefix) {
  key.u8(prefix.length());
  write_prefix_octets(key, prefix);
}

void write_vpn_key(Writer& key, RouteDistinguisher rd, const Prefix& prefix) {
  key.u8(rd_bits + prefix.length());
  key.u64(rd.value);
  write_prefix_octets(key, prefix);
}

}  // namespace peregrine::net
