#include "peregrine/net/flow_rule.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include <fmt/core.h>

#include "peregrine/net/family.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::net {
namespace {

// Of an operator (RFC 8955 4.2.1).
constexpr uint8_t end_of_list = 0x80;
constexpr uint8_t and_bit = 0x40;

constexpr size_t value_size(uint8_t flow_operator) {
  return size_t{1} << (flow_operator >> 4 & 3);
}

// RFC 8955 4.1.
constexpr size_t least_extended_length = 0xf0;

Bytes read_flow_value(Reader& reader) {
  const size_t first = reader.u8();
  return reader.take(first < least_extended_length ? first : (first & 0x0f) << 8 | reader.u8());
}

void write_flow_value(Writer& key, Bytes value) {
  if (value.size() < least_extended_length) {
    key.u8(value.size());
  } else {
    key.u16(0xf000 | value.size());
  }
  key.bytes(value);
}

Bytes value_in(Bytes key) {
  Reader reader(key);
  return read_flow_value(reader);
}

// RFC 8956 3.1 leaves out the bits before an IPv6 offset. Some speakers read its drafts otherwise, and send them too.
struct FlowLayout {
  IpVersion version;
  bool has_skipped_bits = false;
};

struct EncodedComponent {
  FlowType type;
  Bytes data;  // after the type

  bool is_prefix() const { return type <= FlowType::source; }
};

bool skip_flow_prefix(Reader& reader, FlowLayout layout) {
  const unsigned length = reader.u8();
  const unsigned offset = layout.version == IpVersion::v6 ? reader.u8() : 0;
  if (length > address_bits(layout.version) || (offset > 0 && offset >= length)) {  // RFC 8956 3.1
    return false;
  }
  reader.skip((length - (layout.has_skipped_bits ? 0 : offset) + 7) / 8);
  return reader.ok();
}

// Values wider than their fields are let through, since they mean something all the same.
bool skip_flow_terms(Reader& reader) {
  for (uint8_t flow_operator = 0; reader.ok() && (flow_operator & end_of_list) == 0;) {
    flow_operator = reader.u8();
    reader.skip(value_size(flow_operator));
  }
  return reader.ok();
}

// Nothing at the end of the rule, or if the component is malformed.
std::optional<EncodedComponent> read_component(Reader& reader, FlowLayout layout) {
  EncodedComponent component{static_cast<FlowType>(reader.u8()), reader.peek()};
  const FlowType last = layout.version == IpVersion::v6 ? FlowType::flow_label : FlowType::fragment;
  if (component.type < FlowType::destination || component.type > last ||
      !(component.is_prefix() ? skip_flow_prefix(reader, layout) : skip_flow_terms(reader))) {
    return std::nullopt;
  }
  component.data = component.data.first(component.data.size() - reader.remaining());
  return component;
}

// RFC 8955 4.2.
bool is_well_formed_rule(Bytes value, FlowLayout layout) {
  FlowType previous{};
  for (Reader reader(value); !reader.empty();) {
    const auto component = read_component(reader, layout);
    if (!component || component->type <= previous) {
      return false;
    }
    previous = component->type;
  }
  return !value.empty();
}

// Nothing if the rule is malformed.
std::optional<FlowLayout> layout_of(Bytes value, IpVersion version) {
  for (const FlowLayout layout : {FlowLayout{version}, FlowLayout{version, true}}) {
    if (is_well_formed_rule(value, layout)) {
      return layout;
    }
  }
  return std::nullopt;
}

// The same for a rule that is known to be well formed.
FlowLayout layout_of_key(Bytes key, IpVersion version) {
  return {version, version == IpVersion::v6 && !is_well_formed_rule(value_in(key), {version})};
}

// Towards the end of the address.
Address shifted_right(const Address& address, unsigned bits) {
  if (bits == 0) {
    return address;
  }
  return bits >= 64 ? Address{address.version, 0, address.high >> (bits - 64)}
                    : Address{address.version, address.high >> bits, address.high << (64 - bits) | address.low >> bits};
}

Address shifted_left(const Address& address, unsigned bits) {
  if (bits == 0) {
    return address;
  }
  return bits >= 64 ? Address{address.version, address.low << (bits - 64), 0}
                    : Address{address.version, address.high << bits | address.low >> (64 - bits), address.low << bits};
}

FlowPrefix decode_flow_prefix(Bytes data, FlowLayout layout) {
  Reader reader(data);
  const unsigned length = reader.u8();
  const uint8_t offset = layout.version == IpVersion::v6 ? reader.u8() : 0;
  std::array<uint8_t, address_size(IpVersion::v6)> pattern{};
  std::ranges::copy(reader.rest(), pattern.begin());
  Reader whole(pattern);
  const Address bits = shifted_left(Address::read(whole, layout.version), layout.has_skipped_bits ? offset : 0);
  return {Prefix(shifted_right(bits, offset), length), offset};
}

void encode_flow_prefix(Writer& out, FlowType type, const FlowPrefix& pattern) {
  out.u8(static_cast<uint8_t>(type));
  out.u8(pattern.prefix.length());
  if (pattern.prefix.version() == IpVersion::v6) {
    out.u8(pattern.offset);
  }
  const size_t end = out.size() + ((pattern.prefix.length() - pattern.offset + 7) / 8);
  shifted_left(pattern.prefix.address(), pattern.offset).write(out);
  out.truncate(end);
}

// The bits of a value that are not to be ignored (RFC 8955 4.2.2.9 to 4.2.2.12, RFC 8956 3.6).
uint64_t meaningful_bits(FlowType type, IpVersion version) {
  switch (type) {
    case FlowType::tcp_flags:
      return 0x0fff;
    case FlowType::dscp:
      return 0x3f;
    case FlowType::fragment:
      return version == IpVersion::v4 ? 0x0f : 0x0e;
    default:
      return UINT64_MAX;
  }
}

FlowComponent decode_flow_terms(const EncodedComponent& encoded, IpVersion version) {
  FlowComponent component{encoded.type, {}};
  const uint8_t tests = is_bitmask(encoded.type) ? 0x03 : 0x07;
  for (Reader reader(encoded.data); !reader.empty();) {
    const uint8_t flow_operator = reader.u8();
    uint64_t value = 0;
    for (const uint8_t octet : reader.take(value_size(flow_operator))) {
      value = value << 8 | octet;
    }
    const bool is_and = (flow_operator & and_bit) != 0 && !component.terms.empty();
    component.terms.push_back(
        {is_and, static_cast<uint8_t>(flow_operator & tests), value & meaningful_bits(encoded.type, version)});
  }
  return component;
}

void encode_flow_terms(Writer& out, const FlowComponent& component) {
  const size_t least_size = component.type == FlowType::flow_label ? 4 : 1;  // RFC 8956 3.7
  out.u8(static_cast<uint8_t>(component.type));
  for (const FlowTerm& term : component.terms) {
    const size_t size = std::bit_ceil(std::max<size_t>((std::bit_width(term.value) + 7) / 8, least_size));
    const bool is_last = &term == &component.terms.back();
    out.u8((is_last ? end_of_list : 0) | (term.is_and ? and_bit : 0) | std::countr_zero(size) << 4 | term.test);
    for (size_t left = size; left > 0; --left) {
      out.u8(term.value >> (8 * (left - 1)) & UINT8_MAX);
    }
  }
}

bool term_matches(const FlowTerm& term, FlowType type, uint64_t field) {
  if (is_bitmask(type)) {
    const uint64_t common = field & term.value;
    const bool has_bits = (term.test & FlowTerm::all_bits) != 0 ? common == term.value : common != 0;
    return has_bits != ((term.test & FlowTerm::negated) != 0);
  }
  const uint8_t unequal = field < term.value ? FlowTerm::less : FlowTerm::greater;
  return (term.test & (field == term.value ? FlowTerm::equal : unequal)) != 0;
}

std::strong_ordering compare_flow_prefixes(const FlowPrefix& first, const FlowPrefix& second) {
  if (first.offset != second.offset) {
    return first.offset <=> second.offset;
  }
  if (first.prefix.contains(second.prefix) || second.prefix.contains(first.prefix)) {
    return second.prefix.length() <=> first.prefix.length();
  }
  return first.prefix <=> second.prefix;
}

// Neither may be empty.
std::strong_ordering compare_flow_octets(Bytes first, Bytes second) {
  const int order = std::memcmp(first.data(), second.data(), std::min(first.size(), second.size()));
  return order != 0 ? order <=> 0 : second.size() <=> first.size();
}

// The bits that fill a prefix's last octet are to be ignored (RFC 8956 3.1), so they must not tell two keys apart.
Buffer without_padding(Bytes value, FlowLayout layout) {
  Buffer clean = copy_of(value);
  Reader reader(value);
  for (auto component = read_component(reader, layout); component && component->is_prefix();
       component = read_component(reader, layout)) {
    const bool has_offset = layout.version == IpVersion::v6 && !layout.has_skipped_bits;
    if (const unsigned bits = (component->data[0] - (has_offset ? component->data[1] : 0U)) % 8; bits != 0) {
      clean[value.size() - reader.remaining() - 1] &= static_cast<uint8_t>(0xff00 >> bits);
    }
  }
  return clean;
}

// A rule that is malformed within its length does not hide where the next one begins. So it alone is left out.
bool read_flow_nlri(Reader& reader, IpVersion version, Writer& key) {
  const Bytes value = read_flow_value(reader);
  if (const auto layout = layout_of(value, version)) {
    write_flow_value(key, without_padding(value, *layout));
  }
  return reader.ok();
}

}  // namespace

constexpr NlriCodec flow_rules{
    .read = read_flow_nlri,
    .prefix_of = [](Bytes key,
                    IpVersion version) { return flow_destination(key, version).value_or(Prefix({version}, 0)); },
    .format = [](Bytes key,
                 IpVersion version) { return FlowRule::decode(key, version).value_or(FlowRule()).to_string(); },
    .parse = [](std::string_view text, IpVersion version, Writer& key) { FlowRule::parse(text, version).encode(key); },
};

bool FlowComponent::matches(uint64_t field) const {
  bool holds = false;  // the terms since the last "or"
  for (const FlowTerm& term : terms) {
    if (!term.is_and && holds) {
      return true;
    }
    holds = (holds || !term.is_and) && term_matches(term, type, field);
  }
  return holds;
}

std::optional<FlowRule> FlowRule::decode(Bytes key, IpVersion version) {
  Reader reader(key);
  const Bytes value = read_flow_value(reader);
  const auto layout = layout_of(value, version);
  if (!reader.empty() || !layout) {
    return std::nullopt;
  }
  FlowRule rule{.version = version};
  Reader rest(value);
  while (const auto component = read_component(rest, *layout)) {
    if (component->type == FlowType::destination) {
      rule.destination = decode_flow_prefix(component->data, *layout);
    } else if (component->type == FlowType::source) {
      rule.source = decode_flow_prefix(component->data, *layout);
    } else {
      rule.components.push_back(decode_flow_terms(*component, version));
    }
  }
  return rule;
}

void FlowRule::encode(Writer& key) const {
  Writer value;
  if (destination) {
    encode_flow_prefix(value, FlowType::destination, *destination);
  }
  if (source) {
    encode_flow_prefix(value, FlowType::source, *source);
  }
  for (const FlowComponent& component : components) {
    encode_flow_terms(value, component);
  }
  if (value.size() > most_octets) {
    throw InvalidValue(fmt::format("the rule takes {} bytes, and BGP allows {}; split it", value.size(), most_octets));
  }
  write_flow_value(key, value.view());
}

const FlowComponent* FlowRule::find(FlowType type) const {
  const auto found = std::ranges::find(components, type, &FlowComponent::type);
  return found != components.end() ? &*found : nullptr;
}

std::strong_ordering compare_flow_keys(Bytes first, Bytes second, IpVersion version) {
  const FlowLayout first_layout = layout_of_key(first, version);
  const FlowLayout second_layout = layout_of_key(second, version);
  Reader first_rest(value_in(first));
  Reader second_rest(value_in(second));
  while (true) {
    const auto ours = read_component(first_rest, first_layout);
    const auto theirs = read_component(second_rest, second_layout);
    if (!ours && !theirs) {  // they may yet differ in padding
      return text_of(first) <=> text_of(second);
    }
    if (!ours || !theirs) {
      return ours ? std::strong_ordering::less : std::strong_ordering::greater;
    }
    if (ours->type != theirs->type) {
      return ours->type <=> theirs->type;
    }
    const std::strong_ordering order = ours->is_prefix()
                                           ? compare_flow_prefixes(decode_flow_prefix(ours->data, first_layout),
                                                                   decode_flow_prefix(theirs->data, second_layout))
                                           : compare_flow_octets(ours->data, theirs->data);
    if (std::is_neq(order)) {
      return order;
    }
  }
}

std::optional<Prefix> flow_destination(Bytes key, IpVersion version) {
  Reader reader(value_in(key));
  const auto first = read_component(reader, {version});  // without an offset, both layouts are the same
  if (!first || first->type != FlowType::destination) {
    return std::nullopt;
  }
  const FlowPrefix destination = decode_flow_prefix(first->data, {version});
  return destination.offset == 0 ? std::optional(destination.prefix) : std::nullopt;
}

bool sends_skipped_bits(Bytes key, IpVersion version) {
  return layout_of_key(key, version).has_skipped_bits;
}

}  // namespace peregrine::net
