#include "peregrine/net/evpn.hpp"

#include <algorithm>
#include <charconv>

#include <fmt/format.h>

#include "peregrine/net/family.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::net {
namespace {

constexpr size_t label_size = 3;
constexpr size_t tag_size = 4;
constexpr size_t key_head_size = 1 + RouteDistinguisher::size;

bool has_esi_among_fields(EvpnType type) {
  return type == EvpnType::mac_ip || type == EvpnType::prefix;
}

uint32_t read_label(Reader& reader) {
  const uint32_t high = reader.u16();
  return high << 8 | reader.u8();
}

// After its length in bits. False if that is none that an address has; zero stands for no address.
bool read_sized_address(Reader& reader, std::optional<Address>& address) {
  const unsigned bits = reader.u8();
  if (bits == 32 || bits == 128) {
    address = Address::read(reader, bits == 32 ? IpVersion::v4 : IpVersion::v6);
  }
  return bits == 0 || address.has_value();
}

void write_sized_address(Writer& out, const std::optional<Address>& address) {
  out.u8(address ? address_bits(address->version) : 0);
  if (address) {
    address->write(out);
  }
}

// What follows the RD, and any ESI that is not in the key. `version` is that of a prefix. False if it is malformed.
bool read_rest_of_key(Reader& reader, IpVersion version, EvpnKey& key) {
  if (key.type == EvpnType::auto_discovery || key.type == EvpnType::segment) {
    key.esi = Esi::read(reader);
  }
  key.tag = key.type == EvpnType::segment ? 0 : reader.u32();
  switch (key.type) {
    case EvpnType::auto_discovery:
      return true;
    case EvpnType::mac_ip: {
      const unsigned mac_bits = reader.u8();
      key.mac = MacAddress::read(reader);
      return mac_bits == 8 * MacAddress::size && read_sized_address(reader, key.address);
    }
    case EvpnType::prefix: {
      key.prefix_length = reader.u8();
      // Bits beyond the length stay, since FRR and GoBGP find a withdrawn route only by the same bits.
      key.address = Address::read(reader, version);
      return key.prefix_length <= address_bits(version);
    }
    default:
      return read_sized_address(reader, key.address) && key.address;
  }
}

// The least that a route with this key has.
size_t least_fields_size(Bytes key) {
  switch (static_cast<EvpnType>(key[0])) {
    case EvpnType::auto_discovery:
      return label_size;
    case EvpnType::mac_ip:
      return Esi::size + label_size;
    case EvpnType::prefix:  // its gateway is as long as its prefix
      return Esi::size + (key.size() - key_head_size - tag_size - 1) + label_size;
    default:
      return 0;
  }
}

// Nothing unless it is `count` groups of `digits` hexadecimal digits each.
std::optional<Buffer> parse_hex_groups(std::string_view text, size_t count, size_t digits) {
  const auto groups = split(trim(text), digits == 2 ? ":-" : ".");
  Buffer octets;
  for (const std::string_view group : groups) {
    const char* const first = group.data();
    uint16_t value = 0;
    if (group.size() != digits || std::from_chars(first, first + digits, value, 16).ptr != first + digits) {
      return std::nullopt;
    }
    if (digits == 4) {
      octets.push_back(static_cast<uint8_t>(value >> 8));
    }
    octets.push_back(static_cast<uint8_t>(value));
  }
  return groups.size() == count ? std::optional(octets) : std::nullopt;
}

constexpr std::string_view key_example = "an EVPN route, such as '192.0.2.1:100 mac 02:00:5e:00:53:01 ip 10.1.0.7'";

// Unlike other prefixes, it may have bits beyond its length.
void parse_prefix(std::string_view text, EvpnKey& key) {
  const size_t slash = text.find('/');
  if (slash == std::string_view::npos) {
    throw InvalidValue(text, "a prefix, such as 203.0.113.0/24 or 2001:db8::/32");
  }
  const Address address = Address::parse(text.substr(0, slash));
  key.address = address;
  key.prefix_length = static_cast<uint8_t>(parse_number(text.substr(slash + 1), 0, address_bits(address.version)));
}

void parse_subject(std::string_view text, EvpnKey& key) {
  if (key.type == EvpnType::mac_ip) {
    key.mac = MacAddress::parse(text);
  } else if (key.type == EvpnType::multicast) {
    key.address = Address::parse(text);
  } else if (key.type == EvpnType::prefix) {
    parse_prefix(text, key);
  } else {
    key.esi = Esi::parse(text);
  }
}

}  // namespace

constexpr NlriCodec evpn_routes{
    .read =
        [](Reader& reader, IpVersion /*version*/, Writer& key) {
          Writer fields;
          return read_evpn_nlri(reader, key, fields) != EvpnNlri::malformed;
        },
    .prefix_of = [](Bytes key, IpVersion /*version*/) { return EvpnKey::of(key).prefix(); },
    .format = [](Bytes key, IpVersion /*version*/) { return EvpnKey::of(key).to_string(); },
    .parse = [](std::string_view text, IpVersion /*version*/, Writer& key) { EvpnKey::parse(text).write(key); },
};

std::optional<MacAddress> MacAddress::parse_if_valid(std::string_view text) {
  const auto octets =
      text.find('.') != std::string_view::npos ? parse_hex_groups(text, size / 2, 4) : parse_hex_groups(text, size, 2);
  if (!octets) {
    return std::nullopt;
  }
  Reader reader(*octets);
  return read(reader);
}

MacAddress MacAddress::parse(std::string_view text) {
  if (const auto mac = parse_if_valid(text)) {
    return *mac;
  }
  throw InvalidValue(text, "a MAC address, such as 02:00:5e:00:53:01");
}

std::string MacAddress::to_string() const {
  Writer octets;
  write(octets);
  return fmt::format("{:02x}", fmt::join(octets.view(), ":"));
}

Esi Esi::parse(std::string_view text) {
  const auto octets = parse_hex_groups(text, size, 2);
  if (!octets) {
    throw InvalidValue(text, "an Ethernet segment identifier, such as 00:11:22:33:44:55:66:77:88:99");
  }
  Reader reader(*octets);
  return read(reader);
}

Esi Esi::read(Reader& reader) {
  Esi esi;
  std::ranges::copy(reader.take(size), esi.octets.begin());
  return esi;
}

bool Esi::is_multihomed() const {
  return *this != Esi() && !std::ranges::all_of(octets, [](uint8_t octet) { return octet == UINT8_MAX; });
}

std::string Esi::to_string() const {
  return fmt::format("{:02x}", fmt::join(octets, ":"));
}

EvpnType parse_evpn_type(std::string_view text) {
  const bool is_number = trim(text).find_first_not_of("0123456789") == std::string_view::npos;
  return static_cast<EvpnType>(is_number ? parse_number(text, 1, evpn_type_names.size())
                                         : 1 + parse_choice(text, evpn_type_names));
}

EvpnKey EvpnKey::of(Bytes key) {
  Reader reader(key);
  EvpnKey parts{.type = static_cast<EvpnType>(reader.u8()), .rd = {reader.u64()}};
  const bool is_ipv6 = reader.remaining() > address_size(IpVersion::v6);
  read_rest_of_key(reader, is_ipv6 ? IpVersion::v6 : IpVersion::v4, parts);
  return parts;
}

void EvpnKey::write(Writer& key) const {
  key.u8(static_cast<uint8_t>(type));
  key.u64(rd.value);
  if (type == EvpnType::auto_discovery || type == EvpnType::segment) {
    key.bytes(esi.octets);
  }
  if (type != EvpnType::segment) {
    key.u32(tag);
  }
  if (type == EvpnType::mac_ip) {
    key.u8(8 * MacAddress::size);
    mac.write(key);
  }
  if (type == EvpnType::prefix) {
    key.u8(prefix_length);
    address.value_or(Address()).write(key);
  } else if (type != EvpnType::auto_discovery) {
    write_sized_address(key, address);
  }
}

EvpnKey EvpnKey::parse(std::string_view text) {
  const std::vector<std::string_view> parts = words(text);
  if (parts.size() < 3 || parts.size() % 2 == 0) {
    throw InvalidValue(text, key_example);
  }
  EvpnKey key{.type = parse_evpn_type(parts[1]), .rd = RouteDistinguisher::parse(parts[0])};
  parse_subject(parts[2], key);
  const bool takes_address = key.type == EvpnType::mac_ip || key.type == EvpnType::segment;
  for (size_t at = 3; at < parts.size(); at += 2) {
    if (const std::string word = lower_case(parts[at]); word == "ip" && takes_address && !key.address) {
      key.address = Address::parse(parts[at + 1]);
    } else if (word == "tag" && key.type != EvpnType::segment && key.tag == 0) {
      key.tag = static_cast<uint32_t>(parse_number(parts[at + 1], 0, max_ethernet_tag));
    } else {
      throw InvalidValue(text, key_example);
    }
  }
  if (key.type == EvpnType::segment && !key.address) {
    throw InvalidValue(text, "a segment route, which ends in 'ip ADDRESS'");
  }
  return key;
}

std::string EvpnKey::to_string() const {
  std::string text = fmt::format("{} {} ", rd.to_string(), evpn_type_names[static_cast<size_t>(type) - 1]);
  if (type == EvpnType::prefix) {
    text += fmt::format("{}/{}", address.value_or(Address()).to_string(), prefix_length);
  } else if (type == EvpnType::multicast) {
    text += address.value_or(Address()).to_string();
  } else {
    text += type == EvpnType::mac_ip ? mac.to_string() : esi.to_string();
    text += address ? " ip " + address->to_string() : "";
  }
  return tag == 0 ? text : fmt::format("{} tag {}", text, tag);
}

Prefix EvpnKey::prefix() const {
  if (!address || !has_esi_among_fields(type)) {
    return no_evpn_prefix();
  }
  return type == EvpnType::prefix ? Prefix(*address, prefix_length) : Prefix::of(*address);
}

// Each layout has a size of its own.
EvpnFields EvpnFields::of(Bytes fields) {
  EvpnFields parts;
  Reader reader(fields);
  if (fields.size() > label_size) {
    parts.esi = Esi::read(reader);
  }
  for (const IpVersion version : {IpVersion::v4, IpVersion::v6}) {
    if (reader.remaining() == address_size(version) + label_size) {
      parts.gateway = Address::read(reader, version);
    }
  }
  for (auto* each : {&parts.label, &parts.second_label}) {
    if (!reader.empty()) {
      *each = read_label(reader);
    }
  }
  return parts;
}

void EvpnFields::write(Writer& fields) const {
  fields.bytes(esi.octets);
  if (gateway) {
    gateway->write(fields);
  }
  fields.u24(label.value_or(0));
  if (second_label) {
    fields.u24(*second_label);
  }
}

EvpnNlri read_evpn_nlri(Reader& reader, Writer& key, Writer& fields) {
  constexpr size_t ipv6_prefix_route_size = 58;
  const uint8_t type = reader.u8();
  Reader body(reader.take(reader.u8()));
  if (!reader.ok() || type == 0 || type > evpn_type_names.size()) {
    return reader.ok() ? EvpnNlri::unknown_type : EvpnNlri::malformed;
  }
  // Only the length tells the version of a prefix, so there a wrong one leaves the key in doubt.
  const IpVersion version = body.remaining() == ipv6_prefix_route_size ? IpVersion::v6 : IpVersion::v4;
  EvpnKey parts{.type = static_cast<EvpnType>(type), .rd = {body.u64()}};
  const Bytes esi = body.take(has_esi_among_fields(parts.type) ? Esi::size : 0);
  if (!read_rest_of_key(body, version, parts) || !body.ok() ||
      (parts.type == EvpnType::prefix && body.remaining() != address_size(version) + label_size)) {
    return EvpnNlri::bad_key;
  }
  const size_t key_at = key.size();
  parts.write(key);
  const size_t least = least_fields_size(key.view().subspan(key_at));
  if (const size_t size = esi.size() + body.remaining();
      size != least && (parts.type != EvpnType::mac_ip || size != least + label_size)) {
    return EvpnNlri::bad_fields;
  }
  fields.bytes(esi);
  fields.bytes(body.rest());
  return EvpnNlri::good;
}

size_t evpn_nlri_size(Bytes key, Bytes fields) {
  return 1 + key.size() + (fields.empty() ? least_fields_size(key) : fields.size());
}

void write_evpn_nlri(Writer& out, Bytes key, Bytes fields) {
  static constexpr std::array<uint8_t, Esi::size + address_size(IpVersion::v6) + label_size> zeros{};
  const Bytes all = fields.empty() ? Bytes(zeros).first(least_fields_size(key)) : fields;
  const size_t esi_size = has_esi_among_fields(static_cast<EvpnType>(key[0])) ? Esi::size : 0;
  out.u8(key[0]);
  out.u8(key.size() - 1 + all.size());
  out.bytes(key.subspan(1, RouteDistinguisher::size));
  out.bytes(all.first(esi_size));
  out.bytes(key.subspan(key_head_size));
  out.bytes(all.subspan(esi_size));
}

RouteTarget derived_target(uint32_t asn, Vni vni) {
  return RouteTarget::of_asn(asn & UINT16_MAX, vni);
}

std::optional<Vni> vni_of_target(RouteTarget target, std::optional<uint16_t> asn) {
  constexpr uint64_t two_octet_form = 0x0002;
  constexpr uint64_t four_octet_form = 0x0202;
  constexpr uint32_t vxlan_type_bits = 0x10;
  const uint64_t form = target.value >> 48;
  const bool is_short = form == two_octet_form;
  const auto number = static_cast<uint32_t>(target.value & (is_short ? UINT32_MAX : UINT16_MAX));
  const auto its_asn = static_cast<uint16_t>(target.value >> (is_short ? 32 : 16));
  const bool is_derived = (is_short || form == four_octet_form) && asn.value_or(its_asn) == its_asn &&
                          (number <= max_vni || number >> 24 == vxlan_type_bits);
  return is_derived ? std::optional(number & max_vni) : std::nullopt;
}

}  // namespace peregrine::net
