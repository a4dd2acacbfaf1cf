#include "parameters.hpp"
#include "peregrine/net/evpn.hpp"
#include "peregrine/net/family.hpp"
#include "policies.hpp"
#include "policy_warnings.hpp"

namespace peregrine::config {
namespace {

namespace condition = policy::condition;
using policy::Condition;
using policy::NumberRange;
using policy::NumberSet;
using Conditions = std::vector<Condition>;

Type<NumberSet> number_set(const Type<NumberRange>& range) {
  return converted(list_of(range), [](std::vector<NumberRange> ranges) { return NumberSet(std::move(ranges)); });
}

Type<NumberSet> numbers(uint32_t most) {
  return number_set(scalar([most](std::string_view text) { return NumberRange::parse(text, most); }));
}

// The positions of some of `names`.
Type<NumberSet> choices(std::span<const std::string_view> names) {
  return number_set(
      converted(choice<uint32_t>({names.begin(), names.end()}), [](uint32_t at) { return NumberRange{at, at}; }));
}

Type<NumberSet> family_numbers() {
  return number_set(scalar([](std::string_view text) {
    const std::string name = net::lower_case(net::trim(text));
    if (name == "ipv4" || name == "ipv6") {
      return condition::family_numbers(name == "ipv4" ? net::IpVersion::v4 : net::IpVersion::v6);
    }
    const uint32_t number = condition::family_number(net::parse_family(name));
    return NumberRange{number, number};
  }));
}

Type<NumberSet> evpn_types() {
  return number_set(scalar([](std::string_view text) {
    const auto number = static_cast<uint32_t>(net::parse_evpn_type(text));
    return NumberRange{number, number};
  }));
}

Type<policy::SharedRanges> as_ranges(const Type<net::PrefixRange>& range) {
  return converted(list_of(range), [](std::vector<net::PrefixRange> ranges) -> policy::SharedRanges {
    return std::make_shared<const net::PrefixRanges>(std::move(ranges));
  });
}

Type<policy::SharedRanges> addresses_or_prefixes() {
  return as_ranges(
      scalar([](std::string_view text) { return net::PrefixRange::or_longer(net::Prefix::parse_or_host(text)); }));
}

Type<Condition> any_of(const Type<Condition>& each) {
  return converted(list_of(each), condition::any_of);
}

// The name of a prefix set, or a prefix.
Type<policy::SharedRanges> prefix_set() {
  return {[](Context& context, const Node& node) {
    const auto& sets = context.definitions.sets->prefix_sets;
    if (!sets.contains(net::trim(text_of(node))) && node.text.find('/') != std::string::npos) {
      return std::make_shared<const net::PrefixRanges>(std::vector{net::PrefixRange::parse(node.text)});
    }
    return look_up(context, sets, node.text, "prefix set");
  }};
}

bool looks_like_asns(std::string_view text) {
  return net::lower_case(text).find_first_not_of("as0123456789.- ") == std::string::npos &&
         text.find_first_of("0123456789") != std::string_view::npos;
}

Type<Condition> asns(Condition (*make)(const NumberSet&)) {
  return converted(as_sets(), [make](const std::vector<NumberSet>& sets) {
    Conditions parts(sets.size());
    std::ranges::transform(sets, parts.begin(), make);
    return condition::any_of(std::move(parts));
  });
}

Type<Condition> path_expression() {
  return {[](Context& context, const Node& node) {
    const std::string text(net::trim(text_of(node)));
    const std::string advice = advice_on_path_syntax(text);
    try {
      Condition condition = condition::path_matches(text);
      if (!advice.empty()) {
        context.problems.warn(node.location, "as-path: " + advice);
      }
      return condition;
    } catch (const net::InvalidValue& error) {
      throw net::InvalidValue(advice.empty() ? error.what() : fmt::format("{}; {}", error.what(), advice));
    }
  }};
}

Type<policy::RdPatterns> rd_patterns() {
  return {[](Context& context, const Node& node) {
            policy::RdPatterns patterns;
            for (const Node* item : items_of(node)) {
              context.attempt(*item, {}, [&] { patterns.add(text_of(*item)); });
            }
            return patterns;
          },
          schema::list(schema::scalar())};
}

// A target, or the name of a community set.
void add_target_patterns(Context& context, const Node& item, policy::CommunityPatterns& patterns) {
  const std::string_view text = net::trim(text_of(item));
  if (!context.definitions.sets->community_sets.contains(text) && !is_neighbor_name(text)) {
    patterns.add_targets(text);
    return;
  }
  const policy::CommunitySet set = community_set().read(context, item);
  for (const policy::CommunityPatterns& others : set.by_kind()) {
    if (!others.has_only_targets()) {
      throw net::InvalidValue(fmt::format(
          "the set '{}' has more than route targets, such as rt:64496:1; match it with 'community-set' instead",
          net::printable(text)));
    }
    patterns.add(others);
  }
}

// The names of neighbors, groups, addresses and prefixes.
Type<Condition> senders() {
  return {[](Context& context, const Node& node) {
            const auto& neighbors = context.definitions.sets->neighbors;
            Conditions parts;
            Node addresses{Node::Kind::list, node.location};
            for (const Node* item : items_of(node)) {
              const bool is_link_local = item->text.find('%') != std::string::npos;
              if (neighbors.contains(net::trim(item->text)) || is_neighbor_name(net::trim(item->text)) ||
                  is_link_local || item->text.starts_with("group:")) {
                context.attempt(*item, {}, [&] {
                  const std::string name = is_link_local ? NeighborName::parse(item->text).to_string() : item->text;
                  parts.push_back(look_up(context, neighbors, name, "neighbor"));
                });
              } else {
                addresses.items.push_back(item);
              }
            }
            if (!addresses.items.empty()) {
              parts.push_back(condition::neighbor(addresses_or_prefixes().read(context, addresses)));
            }
            return condition::any_of(std::move(parts));
          },
          schema::list(schema::scalar())};
}

Condition read_condition(Context& context, std::string_view key, const Node& node, const Type<Condition>& type) {
  // An empty list matches nothing; a value that was left out is more likely a slip.
  if (node.kind == Node::Kind::empty) {
    throw net::InvalidValue("a value is missing");
  }
  const auto parameter = add_parameter(
      context, key, node,
      [read = type.read](Context& bound, const Node& value) { return policy::Argument{read(bound, value)}; },
      key == "community" ? WidePeerAs::left_out : WidePeerAs::refused);
  if (!parameter) {
    return type.read(context, node);
  }
  Condition condition = condition::parameter(parameter->index, parameter->digest);
  condition.limits_prefixes = key == "prefix" || key == "prefix-set" || key == "covered-by";
  condition.reads_prefix =
      condition.limits_prefixes || key == "prefix-length" || key == "rpki" || key == "rd" || key == "evpn-type";
  return condition;
}

Key<Conditions> row(std::string_view name, const Type<Condition>& type, std::string_view help) {
  return {name, help,
          [name, type](Context& context, const Node& node, Conditions& all) {
            all.push_back(read_condition(context, name, node, type));
          },
          schema::or_variable(type.schema)};
}

template <typename Operand>
Key<Conditions> row(std::string_view name, const Type<Operand>& type, Condition (*make)(const Operand&),
                    std::string_view help) {
  return row(name, converted(type, make), help);
}

const Keys<Conditions>& match_keys() {
  static const Type<Condition> any_match = any_of({read_match, schema::reference("match")});
  static const Keys<Conditions> keys{
      row("prefix", as_ranges(scalar(net::PrefixRange::parse)), condition::prefix_in, "prefixes, with any lengths"),
      row("prefix-set", any_of(converted(prefix_set(), condition::prefix_in)), "the names of prefix sets"),
      row("covered-by", any_of(converted(prefix_set(), condition::covered_by)), "prefix sets that it lies within"),
      row("prefix-length", numbers(128), condition::prefix_length, "lengths"),
      row("family", family_numbers(), condition::family, "ipv4, ipv6, or a family such as ipv4-vpn"),
      row("rd", rd_patterns(), condition::rd, "route distinguishers"),
      row("route-target", target_patterns(), condition::route_target, "route targets, or community sets of them"),
      row("evpn-type", evpn_types(), condition::evpn_type, "types of EVPN routes, by name or number"),
      row("vni", numbers(net::max_vni), condition::vni, "the VNIs of EVPN routes"),
      row("as-path", any_of(path_expression()), "regular expressions"),
      row("path-length", numbers(UINT16_MAX), condition::path_length, "lengths of the AS path"),
      row("origin-as", asns(condition::origin_as), "the last AS of the path"),
      row("first-as", asns(condition::first_as), "the first AS of the path"),
      row("any-as", asns(condition::any_as), "any AS of the path"),
      row("later-as", asns(condition::later_as), "any AS of the path but the first"),
      row("community", community_patterns(wire::standard_communities), condition::community, "communities"),
      row("extended-community", community_patterns(wire::extended_communities), condition::community,
          "extended communities"),
      row("large-community", community_patterns(wire::large_communities), condition::community, "large communities"),
      row("community-set", any_of(converted(community_set(), condition::community_in)), "the names of community sets"),
      row("community-count", numbers(UINT16_MAX), condition::community_count, "how many communities it has"),
      row("extended-community-count", numbers(UINT16_MAX), condition::extended_community_count,
          "how many extended communities it has"),
      row("large-community-count", numbers(UINT16_MAX), condition::large_community_count,
          "how many large communities it has"),
      row("next-hop", addresses_or_prefixes(), condition::next_hop, "addresses or prefixes"),
      row("med", numbers(UINT32_MAX), condition::med, "values of MED"),
      row("local-pref", numbers(UINT32_MAX), condition::local_pref, "local preferences"),
      row("origin", choices(wire::origin_names), condition::origin, "values of ORIGIN"),
      row("neighbor", senders(), "whom the route came from"),
      row("source", choices(policy::source_type_names), condition::source, "the kind of source"),
      row("rpki", choices(policy::origin_state_names), condition::rpki, "the state of origin validation"),
      row("aspa", choices(policy::aspa_state_names), condition::aspa, "the state of ASPA verification"),
      row("not", converted(any_match, condition::negation), "a match, or several, that must not hold"),
      row("any-of", any_match, "matches of which one must hold"),
      row("all-of", converted(list_of<Condition>({read_match, schema::reference("match")}), condition::all_of),
          "matches that must all hold"),
  };
  return keys;
}

}  // namespace

Type<std::vector<NumberSet>> as_sets() {
  return {[](Context& context, const Node& node) {
            const auto& defined = context.definitions.sets->as_sets;
            std::vector<NumberSet> sets;
            std::vector<NumberRange> written;
            for (const Node* item : items_of(node)) {
              context.attempt(*item, {}, [&] {
                if (!defined.contains(net::trim(text_of(*item))) && looks_like_asns(item->text)) {
                  written.push_back(NumberRange::parse_asns(item->text));
                } else {
                  sets.push_back(look_up(context, defined, item->text, "AS set"));
                }
              });
            }
            if (!written.empty()) {
              sets.emplace_back(std::move(written));
            }
            return sets;
          },
          schema::list(schema::scalar())};
}

Type<policy::CommunitySet> community_set() {
  return {[](Context& context, const Node& node) {
    return look_up(context, context.definitions.sets->community_sets, text_of(node), "community set");
  }};
}

Type<policy::CommunityPatterns> target_patterns() {
  return {[](Context& context, const Node& node) {
            policy::CommunityPatterns patterns(wire::extended_communities);
            for (const Node* item : items_of(node)) {
              context.attempt(*item, {}, [&] { add_target_patterns(context, *item, patterns); });
            }
            return patterns;
          },
          schema::list(schema::scalar())};
}

Condition read_match(Context& context, const Node& node) {
  Conditions all;
  Given given;
  read_keys(context, node, match_keys(), all, given);
  return condition::all_of(std::move(all));
}

Schema match_schema() {
  return schema_of(match_keys());
}

}  // namespace peregrine::config
