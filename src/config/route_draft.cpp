#include "peregrine/config/route_draft.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

#include "peregrine/net/flow_rule.hpp"
#include "peregrine/wire/flow_actions.hpp"

namespace peregrine::config {
namespace {

struct RuleText {
  std::string_view match;
  std::optional<std::string_view> actions;
};

RuleText split_at_then(std::string_view text) {
  for (const std::string_view word : net::split(text, " \t\r\n")) {
    if (net::lower_case(word) == "then") {
      const size_t at = word.data() - text.data();
      return {text.substr(0, at), text.substr(at + word.size())};
    }
  }
  return {text, std::nullopt};
}

net::RouteKey keyed_route(net::Family family, net::Bytes key) {
  return {family, facts(family).nlri->prefix_of(key, facts(family).version), net::copy_of(key)};
}

bool is_address(std::string_view text) try {
  net::Address::parse(text);
  return true;
} catch (const net::InvalidValue&) {
  return false;
}

std::optional<net::RouteKey> key_if_valid(net::Family family, std::string_view text) try {
  return net::RouteKey::parse(family, text);
} catch (const net::InvalidValue&) {
  return std::nullopt;
}

net::RouteKey key_of_membership(const net::RtMembership& membership, std::optional<net::Family> family) {
  // Without it, a mistyped route might ask for a VPN.
  if (family != net::Family::rt_constraint) {
    throw net::InvalidValue(membership.to_string(), "a prefix; as a membership it needs the family rt-constraint");
  }
  net::Writer key;
  membership.write(key);
  return keyed_route(*family, key.view());
}

net::RouteKey key_of_rule(std::string_view text, std::optional<net::Family> family) {
  if (family && !traits(*family).is_flowspec) {
    throw net::InvalidValue(facts(*family).name, "the family of a rule: ipv4-flowspec or ipv6-flowspec");
  }
  const auto rule =
      net::FlowRule::parse(split_at_then(text).match, family ? std::optional(facts(*family).version) : std::nullopt);
  net::Writer key;
  rule.encode(key);
  return keyed_route(flowspec_family(rule.version), key.view());
}

net::RouteKey key_of_prefix(const net::Prefix& prefix, net::Family family, std::optional<net::RouteDistinguisher> rd) {
  const net::FamilyTraits& kind = traits(family);
  if (kind.is_flowspec) {
    throw net::InvalidValue(prefix.to_string(),
                            fmt::format("a rule, such as 'destination {} then discard'", prefix.to_string()));
  }
  if (kind.is_evpn) {
    throw net::InvalidValue("a prefix gets into EVPN from a VRF that has a 'vni'; originate it there");
  }
  if (!kind.has_labels || facts(family).version != prefix.version()) {
    return {net::family_for(prefix, facts(family).name), prefix};
  }
  net::Writer key;
  if (!kind.has_rd) {
    write_labeled_key(key, prefix);
  } else if (rd) {
    write_vpn_key(key, *rd, prefix);
  } else {
    throw net::InvalidValue("a VPN route needs an 'rd', such as 64496:1");
  }
  return keyed_route(family, key.view());
}

// A rule without any would let its packets pass, which is seldom meant.
void add_actions(std::string_view rule, bool discard, wire::AttributeBuilder& attributes) {
  const auto text = split_at_then(rule).actions;
  if (attributes.has(wire::AttributeCode::next_hop)) {
    throw net::InvalidValue("a rule has no 'next-hop'");
  }
  if (!text && !discard && !attributes.has(wire::AttributeCode::extended_communities)) {
    throw net::InvalidValue(
        "a rule needs an action: end it with 'then discard', 'then rate-limit 10mbit' or 'then accept'");
  }
  const auto actions = wire::FlowActions::parse(text.value_or(discard ? "discard" : "accept"));
  if (discard && !actions.discards()) {
    throw net::InvalidValue("a rule with other actions after 'then' cannot also have 'discard'");
  }
  net::Writer communities;
  actions.write(communities);
  attributes.add_extended_communities(communities.view());
}

net::LabelStack labels_in(net::Family family, std::optional<net::Label> label) {
  if (label && !traits(family).has_labels) {
    throw net::InvalidValue("'label' is for labeled and VPN routes; give a 'family' or an 'rd'");
  }
  if (!label && traits(family).has_rd) {
    throw net::InvalidValue("a VPN route needs a 'label', such as 100");
  }
  return traits(family).has_labels ? net::LabelStack{label.value_or(net::implicit_null)} : net::LabelStack();
}

}  // namespace

RouteDraft RouteDraft::of(std::string_view text) {
  // One that begins with a misspelt word is better told so, than that it is no prefix.
  const std::string_view trimmed = net::trim(text);
  const bool begins_with_word =
      trimmed.find_first_of(" \t") < trimmed.find_first_of(".:/0123456789") && !trimmed.starts_with('-');
  if (begins_with_word || net::looks_like_flow_rule(text)) {
    return {.rule = std::string(text)};
  }
  try {
    return {.prefix = net::Prefix::parse(text)};
  } catch (const net::InvalidValue&) {
    if (is_address(trimmed.substr(0, trimmed.find('/')))) {
      throw;  // such as 2001:0:1::/32, which is not meant to have the RD 2001:0
    }
    for (const net::Family family : {net::Family::ipv4_vpn, net::Family::ipv6_vpn}) {
      if (const auto key = key_if_valid(family, text)) {
        return {.prefix = key->prefix, .rd = key->rd()};
      }
    }
    if (key_if_valid(net::Family::rt_constraint, text)) {
      return {.membership = net::RtMembership::parse(text)};
    }
    throw;
  }
}

net::RouteKey RouteDraft::key() const {
  // The commands that list routes take these for both IP versions.
  const bool is_implied = (rule && family == "flowspec") || (rd && family == "vpn");
  const auto named = family && !is_implied ? std::optional(net::parse_family(*family)) : std::nullopt;
  if (rd && (rule || membership || (named && !traits(*named).has_rd))) {
    throw net::InvalidValue("'rd' is for ipv4-vpn and ipv6-vpn routes");
  }
  if (membership) {
    return key_of_membership(*membership, named);
  }
  if (rule && !prefix) {
    return key_of_rule(*rule, named);
  }
  if (rule || !prefix) {
    throw net::InvalidValue("a route needs either a 'prefix' or a 'rule'");
  }
  const net::IpVersion version = prefix->version();
  return key_of_prefix(*prefix, named.value_or(rd ? vpn_family(version) : unicast_family(version)), rd);
}

OriginatedRoute RouteDraft::route() const {
  net::RouteKey route_key = key();
  const net::FamilyTraits& kind = traits(route_key.family);
  if (discard && !kind.is_installed && !kind.is_flowspec) {
    throw net::InvalidValue("'discard' is for unicast routes, since no others are installed in the kernel");
  }
  if (!targets.empty() && !kind.has_rd) {
    throw net::InvalidValue("'targets' is for VPN routes; give an 'rd'");
  }
  wire::AttributeBuilder all = attributes;
  if (rule) {
    add_actions(*rule, discard, all);
  }
  net::Writer communities;
  for (const net::RouteTarget target : targets) {
    communities.u64(target.value);
  }
  all.add_extended_communities(communities.view());
  return {.prefix = route_key.prefix,
          .attributes = all.build(route_key.prefix, kind.has_group_prefixes, route_key.bytes.size()),
          .family = route_key.family,
          .condition = condition,
          .discard = discard && !kind.is_flowspec,
          .key = std::move(route_key.bytes),
          .labels = labels_in(route_key.family, label)};
}

// RFC 3032 2.1.
net::Label parse_label(std::string_view text) {
  const auto label = static_cast<net::Label>(net::parse_number(text, 0, net::max_label));
  if (label == 1 || (label > net::implicit_null && label < net::first_unreserved_label)) {
    throw net::InvalidValue(text, "a label from 16 to 1048575, or a null label: 0, 2 or 3");
  }
  return label;
}

}  // namespace peregrine::config
