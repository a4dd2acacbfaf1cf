#include "match.hpp"

#include <algorithm>
#include <numeric>

#include "netfilter.hpp"

namespace peregrine::nftables {
namespace {

using net::FlowComponent;
using net::FlowRule;
using net::FlowType;
using Base = Field::Base;

constexpr uint32_t ipv6_header_size = 40;

// `holds` must not change between one of the sorted points and the next.
template <typename Predicate>
Ranges ranges_where(const std::vector<uint32_t>& points, uint32_t highest, Predicate holds) {
  Ranges ranges;
  for (size_t index = 0; index < points.size(); ++index) {
    if (!holds(points[index])) {
      continue;
    }
    if (ranges.empty() || ranges.back().last + 1 != points[index]) {
      ranges.push_back({points[index]});
    }
    ranges.back().last = index + 1 < points.size() ? points[index + 1] - 1 : highest;
  }
  return ranges;
}

// The component is about the field's value plus `excess`.
Ranges numbers_of(const FlowComponent& component, uint32_t highest, uint32_t excess = 0) {
  std::vector<uint32_t> points{0};
  for (const net::FlowTerm& term : component.terms) {
    for (const uint64_t value : {term.value, term.value + 1}) {
      if (value >= excess && value - excess <= highest) {
        points.push_back(static_cast<uint32_t>(value - excess));
      }
    }
  }
  std::ranges::sort(points);
  points.erase(std::ranges::unique(points).begin(), points.end());
  return ranges_where(points, highest, [&](uint32_t value) { return component.matches(value + excess); });
}

Ranges other_ports(const Ranges& ports) {
  Ranges others;
  uint32_t next = 0;
  for (const Range& range : ports) {
    if (range.first > next) {
      others.push_back({next, range.first - 1});
    }
    next = range.last + 1;
  }
  if (next <= UINT16_MAX) {
    others.push_back({next, UINT16_MAX});
  }
  return others;
}

bool reads_transport(const FlowComponent& component) {
  return component.type >= FlowType::port && component.type <= FlowType::tcp_flags;
}

// RFC 8955 4.2.2.4 to 4.2.2.9: a component of the transport header implies its protocols.
bool allows_protocol(const FlowComponent& component, uint32_t protocol, net::IpVersion version) {
  switch (component.type) {
    case FlowType::protocol:
      return component.matches(protocol);
    case FlowType::port:
    case FlowType::destination_port:
    case FlowType::source_port:
      return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP;
    case FlowType::icmp_type:
    case FlowType::icmp_code:
      return protocol == (version == net::IpVersion::v4 ? uint32_t{IPPROTO_ICMP} : uint32_t{IPPROTO_ICMPV6});
    case FlowType::tcp_flags:
      return protocol == IPPROTO_TCP;
    default:
      return true;
  }
}

Test protocol_test(const FlowRule& rule) {
  std::vector<uint32_t> protocols(256);
  std::iota(protocols.begin(), protocols.end(), 0);
  return {{Base::protocol}, ranges_where(protocols, UINT8_MAX, [&](uint32_t protocol) {
            return std::ranges::all_of(rule.components, [&](const FlowComponent& component) {
              return allows_protocol(component, protocol, rule.version);
            });
          })};
}

// Tries each combination of the flags that the component names.
Test tcp_flags_test(const FlowComponent& component) {
  uint32_t mask = 0;
  for (const net::FlowTerm& term : component.terms) {
    mask |= static_cast<uint32_t>(term.value & 0x0fff);
  }
  std::vector<uint32_t> combinations{0};
  while (combinations.back() != mask) {
    combinations.push_back((combinations.back() - mask) & mask);
  }
  return {mask > UINT8_MAX ? Field{Base::transport, 12, 2, mask} : Field{Base::transport, 13, 1, mask},
          ranges_where(combinations, mask, [&](uint32_t flags) { return component.matches(flags); })};
}

Test dscp_test(const FlowComponent& component, bool is_v4) {
  const unsigned shift = is_v4 ? 2 : 6;
  Ranges ranges = numbers_of(component, 63);
  for (Range& range : ranges) {
    range = {range.first << shift, range.last << shift};
  }
  return {is_v4 ? Field{Base::network, 1, 1, 0xfc} : Field{Base::network, 0, 2, 0x0fc0}, ranges};
}

// The exclusion can fire only if both ports can be read.
void add_either_port(Match& match, const FlowComponent& component) {
  match.required.push_back({destination_port_field, {{0, UINT16_MAX}}});
  if (const Ranges others = other_ports(numbers_of(component, UINT16_MAX)); !others.empty()) {
    match.exclusions.push_back({{source_port_field, others}, {destination_port_field, others}});
  }
}

void add_component(Match& match, const FlowComponent& component, bool is_v4) {
  const auto require = [&](const Field& field, uint32_t highest, uint32_t excess = 0) {
    match.required.push_back({field, numbers_of(component, highest, excess)});
  };
  switch (component.type) {
    case FlowType::port:
      add_either_port(match, component);
      break;
    case FlowType::destination_port:
      require(destination_port_field, UINT16_MAX);
      break;
    case FlowType::source_port:
      require(source_port_field, UINT16_MAX);
      break;
    case FlowType::icmp_type:
      require(icmp_type_field, UINT8_MAX);
      break;
    case FlowType::icmp_code:
      require({Base::transport, 1, 1}, UINT8_MAX);
      break;
    case FlowType::tcp_flags:
      match.required.push_back(tcp_flags_test(component));
      break;
    case FlowType::packet_length:
      require({Base::network, is_v4 ? uint8_t{2} : uint8_t{4}, 2}, UINT16_MAX, is_v4 ? 0 : ipv6_header_size);
      break;
    case FlowType::dscp:
      match.required.push_back(dscp_test(component, is_v4));
      break;
    case FlowType::flow_label:
      require({Base::network, 1, 3, 0xfffff}, 0xfffff);
      break;
    default:  // the protocol and the fragment bits depend on other components too
      break;
  }
}

// Only a first fragment has a transport header. The kernel would read ports from any (nft_payload_fast_eval in
// net/netfilter/nf_tables_core.c).
bool allows_fragment(const FlowRule& rule, bool has_offset, bool has_more, bool is_unsplittable = false) {
  if (has_offset && std::ranges::any_of(rule.components, reads_transport)) {
    return false;
  }
  uint32_t bits = is_unsplittable ? net::flow_fragment::dont_fragment : 0;
  if (has_offset) {
    bits |= net::flow_fragment::is_fragment | (has_more ? 0 : net::flow_fragment::last_fragment);
  } else if (has_more) {
    bits |= net::flow_fragment::first_fragment;
  }
  const FlowComponent* component = rule.find(FlowType::fragment);
  return component == nullptr || component->matches(bits);
}

Test ipv4_fragment_test(const FlowRule& rule) {
  if (rule.find(FlowType::fragment) == nullptr) {
    return {{Base::network, 6, 2, 0x1fff}, {{0, 0}}};
  }
  return {{Base::network, 6, 2, 0x7fff},
          ranges_where({0, 1, 0x2000, 0x2001, 0x4000, 0x4001, 0x6000, 0x6001}, 0x7fff, [&](uint32_t field) {
            return allows_fragment(rule, (field & 0x1fff) != 0, (field & 0x2000) != 0, (field & 0x4000) != 0);
          })};
}

void exclude_ipv6_fragments(Match& match, const FlowRule& rule) {
  const auto offset = [](bool has_it) {
    return Test{{Base::fragment_header, 2, 2, 0xfff8}, {has_it ? Range{8, 0xfff8} : Range{0, 0}}};
  };
  if (!allows_fragment(rule, false, false)) {
    match.exclusions.push_back({{{Base::has_fragment_header}, {{0, 0}}}});
  }
  for (const bool has_offset : {false, true}) {
    const bool allows_more = allows_fragment(rule, has_offset, true);
    const bool allows_no_more = allows_fragment(rule, has_offset, false);
    if (!allows_more && !allows_no_more) {
      match.exclusions.push_back({offset(has_offset)});
    } else if (allows_more != allows_no_more) {
      const uint32_t excluded = allows_more ? 0 : 1;
      match.exclusions.push_back({offset(has_offset), {{Base::fragment_header, 3, 1, 1}, {{excluded, excluded}}}});
    }
  }
}

}  // namespace

Test is_version(net::IpVersion version) {
  const uint32_t family = version == net::IpVersion::v4 ? NFPROTO_IPV4 : NFPROTO_IPV6;
  return {{Base::ip_version}, {{family, family}}};
}

Test is_protocol(uint8_t protocol) {
  return {{Base::protocol}, {{protocol, protocol}}};
}

std::optional<Match> match_of(const FlowRule& rule) {
  const bool is_v4 = rule.version == net::IpVersion::v4;
  const bool needs_transport = std::ranges::any_of(rule.components, reads_transport);
  // The version is known by then, but without it `nft list` cannot name the fields.
  Match match{{is_version(rule.version)}};
  if (needs_transport || rule.find(FlowType::protocol) != nullptr) {
    match.required.push_back(protocol_test(rule));
  }
  for (const FlowComponent& component : rule.components) {
    add_component(match, component, is_v4);
  }
  if (!is_v4) {
    exclude_ipv6_fragments(match, rule);
  } else if (needs_transport || rule.find(FlowType::fragment) != nullptr) {
    match.required.push_back(ipv4_fragment_test(rule));
  }
  const bool is_possible = std::ranges::none_of(match.required, [](const Test& test) { return test.ranges.empty(); });
  return is_possible ? std::optional(std::move(match)) : std::nullopt;
}

}  // namespace peregrine::nftables
