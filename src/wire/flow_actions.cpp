#include "peregrine/wire/flow_actions.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <limits>
#include <vector>

#include <fmt/format.h>

#include "peregrine/net/text.hpp"
#include "peregrine/net/vpn.hpp"
#include "peregrine/wire/attributes.hpp"

namespace peregrine::wire {
namespace {

// The first two octets of an extended community.
namespace flow_community {
constexpr uint64_t rate_in_bytes = 0x8006;
constexpr uint64_t traffic_action = 0x8007;
constexpr uint64_t redirect = 0x8008;  // and 0x8108 and 0x8208, as a route target has 0x0002, 0x0102 and 0x0202
constexpr uint64_t marking = 0x8009;
constexpr uint64_t rate_in_packets = 0x800c;
constexpr uint64_t redirect_to_next_hop = 0x0800;
constexpr uint64_t redirect_to_ipv4 = 0x010c;
// Of RFC 5701's attribute.
constexpr uint64_t redirect_to_ipv6 = 0x000c;
constexpr uint64_t redirect_by_ipv6_target = 0x000d;
}  // namespace flow_community

constexpr AttributeCode ipv6_extended_communities{25};
constexpr uint64_t redirect_less_target = (flow_community::redirect - 0x0002) << 48;
constexpr uint64_t terminal_bit = 1;
constexpr uint64_t sample_bit = 2;
constexpr uint8_t most_dscp = 0x3f;

// RFC 8955 7.1: a negative rate is zero. One that is infinite or no number limits nothing.
void lower_rate(std::optional<float>& rate, uint64_t community) {
  const auto value = std::bit_cast<float>(static_cast<uint32_t>(community));
  if (value < rate.value_or(std::numeric_limits<float>::infinity())) {
    rate = value > 0 ? value : 0;
  }
}

template <typename T>
void keep_first(std::optional<T>& action, const T& value) {
  if (!action) {
    action = value;
  }
}

void read_flow_community(FlowActions& actions, uint64_t community) {
  switch (community >> 48) {
    case flow_community::rate_in_bytes:
      lower_rate(actions.bytes_per_second, community);
      break;
    case flow_community::rate_in_packets:
      lower_rate(actions.packets_per_second, community);
      break;
    case flow_community::traffic_action:
      actions.continues |= (community & terminal_bit) != 0;
      actions.samples |= (community & sample_bit) != 0;
      break;
    case flow_community::redirect:
    case flow_community::redirect | 0x0100:
    case flow_community::redirect | 0x0200:
      keep_first(actions.redirect, community - redirect_less_target);
      break;
    case flow_community::marking:
      keep_first(actions.dscp, static_cast<uint8_t>(community & most_dscp));
      break;
    case flow_community::redirect_to_ipv4:
      keep_first(actions.redirect_to_ip, net::Address::v4(static_cast<uint32_t>(community >> 16)));
      break;
    default:
      break;
  }
}

void read_ipv6_flow_communities(FlowActions& actions, net::Bytes communities) {
  for (net::Reader reader(communities); !reader.empty();) {
    const uint16_t type = reader.u16();
    const net::Address address = net::Address::read(reader, net::IpVersion::v6);
    const uint16_t number = reader.u16();
    if (reader.ok() && type == flow_community::redirect_by_ipv6_target) {
      keep_first(actions.redirect_ipv6, net::Endpoint{address, number});
    } else if (reader.ok() && type == flow_community::redirect_to_ipv6) {
      keep_first(actions.redirect_to_ip, address);
    }
  }
}

struct RateUnit {
  std::string_view name;
  double size;  // in bytes or packets
};

// "mbps" is left out, since it means bits to some and bytes to others.
constexpr auto bit_units =
    std::to_array<RateUnit>({{"bit", 0.125}, {"kbit", 125}, {"mbit", 125e3}, {"gbit", 125e6}, {"tbit", 125e9}});
constexpr auto byte_units = std::to_array<RateUnit>({{"byte", 1}, {"kbyte", 1e3}, {"mbyte", 1e6}, {"gbyte", 1e9}});
constexpr auto packet_units = std::to_array<RateUnit>({{"pps", 1}, {"kpps", 1e3}, {"mpps", 1e6}});

std::optional<float> parse_rate_in(std::span<const RateUnit> units, std::string_view text) {
  double count = 0;
  const char* const end = std::to_address(text.end());
  const auto [stop, error] = std::from_chars(std::to_address(text.begin()), end, count, std::chars_format::fixed);
  const auto unit = std::ranges::find(units, std::string_view(stop, end), &RateUnit::name);
  if (error != std::errc() || unit == units.end() || std::signbit(count) ||
      !std::islessequal(count * unit->size, double{std::numeric_limits<float>::max()})) {
    return std::nullopt;
  }
  return static_cast<float>(count * unit->size);
}

// With as few digits as will read back the same.
std::string format_rate(std::span<const RateUnit> units, float rate) {
  constexpr int most_decimals = 60;
  const RateUnit* unit = units.data();
  for (const RateUnit& larger : units) {
    unit = rate >= static_cast<float>(larger.size) ? &larger : unit;
  }
  std::string text;
  for (int decimals = 0; decimals <= most_decimals && parse_rate_in(units, text) != rate; ++decimals) {
    text = fmt::format("{:.{}f}{}", rate / unit->size, decimals, unit->name);
  }
  return text;
}

template <typename T>
void set_once(std::optional<T>& action, const T& value, std::string_view what) {
  if (action) {
    throw net::InvalidValue(fmt::format("a rule can have only one {}", what));
  }
  action = value;
}

void parse_rate_limit(FlowActions& actions, std::string_view text) {
  const auto in_bits = parse_rate_in(bit_units, text);
  if (const auto bytes = in_bits ? in_bits : parse_rate_in(byte_units, text)) {
    set_once(actions.bytes_per_second, *bytes, "'discard' or rate limit in bits or bytes");
  } else if (const auto packets = parse_rate_in(packet_units, text)) {
    set_once(actions.packets_per_second, *packets, "rate limit in packets");
  } else {
    throw net::InvalidValue(text, "a rate with its unit, such as 10mbit, 1.5gbit, 500kbyte or 1000pps");
  }
}

struct ActionSyntax {
  std::string_view name;
  std::string_view example;  // of its value, if it has one
  void (*parse)(FlowActions& actions, std::string_view value);
};

constexpr auto action_syntax = std::to_array<ActionSyntax>({
    {"accept", "", [](FlowActions& /*actions*/, std::string_view /*value*/) {}},
    {"discard", "", [](FlowActions& actions, std::string_view /*value*/) { parse_rate_limit(actions, "0bit"); }},
    {"rate-limit", "10mbit", parse_rate_limit},
    {"mark", "8",
     [](FlowActions& actions, std::string_view value) {
       set_once(actions.dscp, static_cast<uint8_t>(net::parse_number(value, 0, most_dscp)), "'mark'");
     }},
    {"redirect", "64496:1",
     [](FlowActions& actions, std::string_view value) {
       set_once(actions.redirect, net::RouteTarget::parse(value).value, "'redirect'");
     }},
    {"sample", "", [](FlowActions& actions, std::string_view /*value*/) { actions.samples = true; }},
    {"continue", "", [](FlowActions& actions, std::string_view /*value*/) { actions.continues = true; }},
});

const ActionSyntax& find_action(std::string_view word) {
  std::string name(word);
  std::ranges::replace(name, '_', '-');
  const auto* found = std::ranges::find(action_syntax, name, &ActionSyntax::name);
  if (found == action_syntax.end()) {
    std::array<std::string_view, action_syntax.size()> names;
    std::ranges::transform(action_syntax, names.begin(), &ActionSyntax::name);
    throw net::InvalidValue(word, fmt::format("an action; {}", net::suggest(word, names)));
  }
  return *found;
}

}  // namespace

FlowActions FlowActions::read(net::Bytes attributes) {
  FlowActions actions;
  const net::Bytes communities = attribute_value(attributes, AttributeCode::extended_communities);
  for (net::Reader reader(communities); !reader.empty();) {
    read_flow_community(actions, reader.u64());
  }
  read_ipv6_flow_communities(actions, attribute_value(attributes, ipv6_extended_communities));
  if (redirects_to_next_hop(communities)) {
    const auto next_hop = NextHop::decode(attribute_value(attributes, AttributeCode::next_hop));
    keep_first(actions.redirect_to_ip, next_hop ? next_hop->address : net::Address());
  }
  return actions;
}

FlowActions FlowActions::parse(std::string_view text) {
  const std::string lower = net::lower_case(text);
  std::vector<std::string_view> all = net::split(lower, " \t\r\n,");
  std::erase(all, "");
  if (all.empty()) {
    throw net::InvalidValue(text, "a list of actions, such as 'discard', 'accept' or 'rate-limit 10mbit mark 8'");
  }
  FlowActions actions;
  for (auto word = all.begin(); word != all.end(); ++word) {
    const ActionSyntax& syntax = find_action(*word);
    if (!syntax.example.empty() && ++word == all.end()) {
      throw net::InvalidValue(fmt::format("'{0}' needs a value, as in '{0} {1}'", syntax.name, syntax.example));
    }
    syntax.parse(actions, *word);
  }
  if (actions.discards() && std::ranges::count(all, "accept") > 0) {
    throw net::InvalidValue("a rule cannot both accept and discard");
  }
  return actions;
}

void FlowActions::write(net::Writer& communities) const {
  if (bytes_per_second) {
    communities.u64(flow_community::rate_in_bytes << 48 | std::bit_cast<uint32_t>(*bytes_per_second));
  }
  if (samples || continues) {
    communities.u64(flow_community::traffic_action << 48 | (samples ? sample_bit : 0) | (continues ? terminal_bit : 0));
  }
  if (redirect) {
    communities.u64(*redirect + redirect_less_target);
  }
  if (dscp) {
    communities.u64(flow_community::marking << 48 | *dscp);
  }
  if (packets_per_second) {
    communities.u64(flow_community::rate_in_packets << 48 | std::bit_cast<uint32_t>(*packets_per_second));
  }
}

std::string FlowActions::to_string() const {
  std::vector<std::string> parts;
  if (bytes_per_second) {
    parts.push_back(*bytes_per_second == 0 ? "discard" : "rate-limit " + format_rate(bit_units, *bytes_per_second));
  }
  if (packets_per_second) {
    parts.push_back("rate-limit " + format_rate(packet_units, *packets_per_second));
  }
  if (dscp) {
    parts.push_back(fmt::format("mark {}", *dscp));
  }
  if (redirect) {
    parts.push_back("redirect " + net::RouteTarget{*redirect}.to_string());
  }
  if (redirect_ipv6) {
    parts.push_back("redirect " + redirect_ipv6->to_string());
  }
  if (redirect_to_ip) {
    parts.push_back("redirect-to-ip " + redirect_to_ip->to_string());
  }
  if (parts.empty()) {
    parts.emplace_back("accept");
  }
  return fmt::format("{}{}{}", fmt::join(parts, " "), samples ? " sample" : "", continues ? " continue" : "");
}

bool redirects_to_next_hop(net::Bytes communities) {
  for (net::Reader reader(communities); !reader.empty();) {
    if (reader.u64() >> 48 == flow_community::redirect_to_next_hop) {
      return true;
    }
  }
  return false;
}

}  // namespace peregrine::wire
