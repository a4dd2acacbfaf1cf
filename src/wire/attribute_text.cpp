#include "peregrine/wire/attribute_text.hpp"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"
#include "peregrine/wire/message.hpp"

namespace peregrine::wire {
namespace {

void parse_next_hop(std::string_view text, net::Writer& value) {
  if (net::lower_case(net::trim(text)) == "self") {
    return;
  }
  const auto address = net::Address::parse(text);
  if (!address.is_host() || address.is_v6_link_local()) {
    throw net::InvalidValue(text, "a global unicast address");
  }
  address.write(value);
}

void parse_origin(std::string_view text, net::Writer& value) {
  value.u8(net::parse_choice(text, origin_names));
}

void parse_u32(std::string_view text, net::Writer& value) {
  value.u32(net::parse_number(text, 0, UINT32_MAX));
}

void parse_path(std::string_view text, net::Writer& value) {
  const auto words = net::words(text);
  std::vector<net::Asn> asns(words.size());
  std::ranges::transform(words, asns.begin(), net::parse_asn);
  write_segments(value, SegmentType::as_sequence, asns);
}

template <const CommunityKind& Kind>
void parse_communities(std::string_view text, net::Writer& value) {
  parse_distinct(value, text, Kind);
}

std::string format_next_hop(net::Bytes value) {
  return NextHop::decode(value).value_or(NextHop()).address.to_string();
}

std::string format_origin(net::Bytes value) {
  return std::string(origin_names[value[0]]);
}

std::string format_u32(net::Bytes value) {
  return std::to_string(net::Reader(value).u32());
}

template <const CommunityKind& Kind>
std::string format_communities(net::Bytes value) {
  net::Writer distinct;
  write_distinct(distinct, value, Kind.size);
  std::string text;
  for (net::Reader reader(distinct.view()); !reader.empty();) {
    text += text.empty() ? "" : " ";
    text += Kind.format(reader.take(Kind.size));
  }
  return text;
}

constexpr auto field_table = std::to_array<AttributeField>({
    {"next-hop", AttributeCode::next_hop, false, "the next hop, for neighbors with next-hop keep or third-party",
     parse_next_hop, format_next_hop},
    {"origin", AttributeCode::origin, false, "igp, egp or incomplete", parse_origin, format_origin},
    {"as-path", AttributeCode::as_path, true, "AS numbers to put behind ours", parse_path, format_path},
    {"med", AttributeCode::med, false, "the MULTI_EXIT_DISC", parse_u32, format_u32},
    {"local-pref", AttributeCode::local_pref, false, "the local preference", parse_u32, format_u32},
    {"communities", AttributeCode::communities, true, "communities, such as 64496:100 or no-export",
     parse_communities<standard_communities>, format_communities<standard_communities>},
    {"extended-communities", AttributeCode::extended_communities, true, "extended communities, such as rt:64496:1",
     parse_communities<extended_communities>, format_communities<extended_communities>},
    {"large-communities", AttributeCode::large_communities, true, "large communities, such as 64496:1:2",
     parse_communities<large_communities>, format_communities<large_communities>},
});

// What the header, the prefix, a next hop, our AS and LOCAL_PREF may add.
constexpr size_t room_for_the_rest = 96;

}  // namespace

std::span<const AttributeField> attribute_fields() {
  return field_table;
}

void AttributeBuilder::set(const AttributeField& field, std::string_view text) {
  net::Writer value;
  field.parse(text, value);
  if (!value.empty()) {
    values_[field.code] = net::copy_of(value.view());
  }
}

void AttributeBuilder::add_extended_communities(net::Bytes communities) {
  if (!communities.empty()) {
    net::Buffer& value = values_[AttributeCode::extended_communities];
    value.insert(value.end(), communities.begin(), communities.end());
    net::Writer distinct;
    write_distinct(distinct, value, extended_communities.size);
    value = net::copy_of(distinct.view());
  }
}

net::Buffer AttributeBuilder::build(const net::Prefix& prefix, bool may_be_group, size_t key_size) const {
  if (prefix.is_multicast() && !may_be_group) {
    throw net::InvalidValue(prefix.to_string(), "a unicast prefix; a group prefix needs a multicast 'family'");
  }
  AttributeList attributes;
  for (const auto& [code, value] : values_) {
    attributes.set(code, value);
  }
  if (const size_t size = attributes.most_encoded_size() + key_size; size > max_message_size - room_for_the_rest) {
    throw net::InvalidValue(fmt::format("the {}attributes take {} bytes, and an UPDATE has room for {}",
                                        key_size > 0 ? "route and its " : "", size,
                                        max_message_size - room_for_the_rest));
  }
  const auto next_hop = NextHop::decode(attributes.value(AttributeCode::next_hop));
  if (next_hop && next_hop->address.version != prefix.version()) {
    throw net::InvalidValue(next_hop->address.to_string(), "a next hop of the same IP version as the prefix");
  }
  net::Writer out;
  attributes.write(out);
  return net::copy_of(out.view());
}

}  // namespace peregrine::wire
