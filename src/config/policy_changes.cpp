#include <charconv>
#include <cmath>

#include "parameters.hpp"
#include "policies.hpp"

namespace peregrine::config {
namespace {

namespace change = policy::change;
using policy::Change;
using Changes = std::vector<Change>;

constexpr size_t most_prepends = 32;

// A number, or one with a sign to add.
Change parse_relative(std::string_view text, Change (*set)(uint32_t), Change (*add)(int64_t)) {
  text = net::trim(text);
  if (text.starts_with('+') || text.starts_with('-')) {
    const auto amount = static_cast<int64_t>(net::parse_number(text.substr(1), 0, UINT32_MAX));
    return add(text[0] == '+' ? amount : -amount);
  }
  return set(static_cast<uint32_t>(net::parse_number(text, 0, UINT32_MAX)));
}

Change parse_local_pref(std::string_view text) {
  return parse_relative(text, change::local_pref, change::add_to_local_pref);
}

Change parse_med(std::string_view text) {
  return net::lower_case(net::trim(text)) == "remove" ? change::remove_med()
                                                      : parse_relative(text, change::med, change::add_to_med);
}

// "10G", "2.5G non-transitive" or "remove".
Change parse_link_bandwidth(std::string_view text) {
  const std::string lower = net::lower_case(text);
  const std::vector<std::string_view> words = net::words(lower);
  if (words.size() == 1 && words[0] == "remove") {
    return change::link_bandwidth(0, true);
  }
  constexpr std::string_view units = "kmgt";
  const std::string_view first = words.empty() ? "" : words[0];
  double bits = 0;
  const std::string_view unit(std::from_chars(first.begin(), first.end(), bits, std::chars_format::fixed).ptr,
                              first.end());
  const bool has_unit = unit.size() == 1 && units.find(unit) != std::string_view::npos;
  bits *= has_unit ? std::pow(1000, 1 + units.find(unit)) : 0;
  if (std::isnan(bits) || bits < 1e3 || bits > 1e15 || words.size() > 2 ||
      (words.size() == 2 && words[1] != "non-transitive")) {
    throw net::InvalidValue(text, "'remove', or bits a second from 1k to 1000T, such as 10G or '2.5G non-transitive'");
  }
  return change::link_bandwidth(static_cast<uint64_t>(bits / 8), words.size() == 1);
}

Change read_next_hop(Context& context, const Node& node) {
  if (node.kind == Node::Kind::scalar && net::lower_case(net::trim(node.text)) == "self") {
    return change::next_hop_self();
  }
  return change::next_hop(one_address_of_each_version().read(context, node));
}

Change read_prepend(Context& context, const Node& node) {
  if (node.kind == Node::Kind::list && node.items.size() <= most_prepends) {
    return change::prepend(list_of(asn()).read(context, node));
  }
  try {
    return change::prepend_times(net::parse_number(text_of(node), 0, most_prepends));
  } catch (const net::InvalidValue&) {
    throw net::InvalidValue(fmt::format(
        "expected a count up to {0}, or a list of up to {0} AS numbers, such as [64496, 64496]", most_prepends));
  }
}

using ReadChanges = std::function<Changes(Context&, const Node&)>;

Key<Changes> row(std::string_view name, const ReadChanges& read, const Schema& shape, std::string_view help,
                 WidePeerAs wide_peer_as = WidePeerAs::refused) {
  const auto read_argument = [read](Context& context, const Node& value) {
    return policy::Argument{.changes = read(context, value)};
  };
  return {name, help,
          [=](Context& context, const Node& node, Changes& all) {
            if (const auto parameter = add_parameter(context, name, node, read_argument, wide_peer_as)) {
              all.push_back(change::parameter(parameter->index, parameter->digest));
            } else {
              std::ranges::move(read(context, node), std::back_inserter(all));
            }
          },
          schema::or_variable(shape)};
}

Key<Changes> row(std::string_view name, const Type<Change>& type, std::string_view help,
                 WidePeerAs wide_peer_as = WidePeerAs::refused) {
  const auto read = [read = type.read](Context& context, const Node& node) { return Changes{read(context, node)}; };
  return row(name, read, type.schema, help, wide_peer_as);
}

Changes read_remove_private_as(Context& context, const Node& node) {
  return boolean().read(context, node) ? Changes{change::remove_private_asns()} : Changes();
}

Changes replacing(const std::vector<policy::NumberSet>& sets, net::Asn with) {
  Changes changes(sets.size());
  std::ranges::transform(sets, changes.begin(), [with](const auto& set) { return change::replace_asns(set, with); });
  return changes;
}

// Each key is what is replaced, and its value what with.
void read_replace_as(Context& context, const Node& node, Changes& all) {
  if (node.kind != Node::Kind::mapping) {
    throw net::InvalidValue("say which AS numbers become which, as in {64512-65534: 64496}");
  }
  for (const Node::Entry& entry : node.entries) {
    const auto read = [](Context& bound, const Node& pair) {
      return policy::Argument{.changes =
                                  replacing(as_sets().read(bound, *pair.items[0]), asn().read(bound, *pair.items[1]))};
    };
    const Node pair{Node::Kind::list, entry.key->location, {}, {entry.key, entry.value}};
    if (const auto parameter = add_parameter(context, "replace-as", pair, read)) {
      all.push_back(change::parameter(parameter->index, parameter->digest));
    } else {
      std::ranges::move(read(context, pair).changes, std::back_inserter(all));
    }
  }
}

// To remove NO_EXPORT by name is to mean it, which a wildcard need not be.
Changes removing(const policy::CommunityPatterns& patterns) {
  Changes changes{change::remove_communities(patterns)};
  if (patterns.names(wire::community::no_export)) {
    changes.push_back(change::lift_no_export());
  }
  return changes;
}

Changes read_removed_sets(Context& context, const Node& node) {
  Changes changes;
  for (const policy::CommunitySet& set : list_of(community_set()).read(context, node)) {
    for (const policy::CommunityPatterns& patterns : set.by_kind()) {
      std::ranges::move(removing(patterns), std::back_inserter(changes));
    }
  }
  return changes;
}

Change add_communities(const wire::CommunityKind& kind, const Node& node) {
  net::Writer distinct;
  wire::parse_distinct(distinct, joined_text_of(node), kind);
  return change::add_communities(kind, net::copy_of(distinct.view()));
}

// A mapping of `replace`, `remove` and `add`.
Key<Changes> list_row(std::string_view name, const Change& remove_all, const Type<policy::CommunityPatterns>& removed,
                      const std::function<Change(Context&, const Node&)>& read_added,
                      WidePeerAs wide_peer_as = WidePeerAs::refused) {
  const Type<Change> added{read_added, schema::list(schema::scalar())};
  Key<Changes> replace = row("replace", added, "the only ones to have");
  replace.read = [remove_all, add = replace.read](Context& context, const Node& node, Changes& all) {
    all.push_back(remove_all);
    add(context, node, all);
  };
  const Keys<Changes> keys{
      replace,
      row("remove", converted(removed, removing).read, schema::list(schema::scalar()),
          "those to remove, with wildcards", wide_peer_as),
      row("add", added, "those to add"),
  };
  return {name, "those to add, remove or replace",
          [keys](Context& context, const Node& node, Changes& all) {
            if (node.kind != Node::Kind::mapping) {
              throw net::InvalidValue("say what to do with them: {add: ...}, {remove: ...} or {replace: ...}");
            }
            Given given;
            read_keys(context, node, keys, all, given);
          },
          schema_of(keys)};
}

Key<Changes> communities_row(std::string_view name, const wire::CommunityKind& kind) {
  return list_row(
      name, change::drop_attributes(wire::AttributeCodeSet().set(static_cast<size_t>(kind.code))),
      community_patterns(kind), [&kind](Context&, const Node& node) { return add_communities(kind, node); },
      &kind == &wire::standard_communities ? WidePeerAs::left_out : WidePeerAs::refused);
}

// The other extended communities stay.
Key<Changes> targets_row() {
  policy::CommunityPatterns all(wire::extended_communities);
  all.add_targets("*");
  return list_row("route-targets", change::remove_communities(all), target_patterns(), [](Context&, const Node& node) {
    return change::add_communities(wire::extended_communities, parse_targets(joined_text_of(node)));
  });
}

// It is marked here, so that the mark is there even while its value is a variable.
Key<Changes> rd_row() {
  Key<Changes> rd = row("rd", converted(scalar(net::RouteDistinguisher::parse), change::rd),
                        "in a VRF's export: the route distinguisher to use instead of its own");
  rd.read = [read = rd.read](Context& context, const Node& node, Changes& all) {
    read(context, node, all);
    all.back().only_for_vrf_export = true;
  };
  return rd;
}

// In the order in which they are applied.
const Keys<Changes>& change_keys() {
  static const Keys<Changes> keys{
      row("drop-attributes", converted(attribute_codes(), change::drop_attributes), "attribute codes to remove"),
      row("weight", converted(number<uint16_t>(0, UINT16_MAX), change::weight),
          "a preference that stays on this router"),
      row("local-pref", scalar(parse_local_pref), "a number, +N or -N"),
      row("med", scalar(parse_med), "a number, +N, -N or remove"),
      row("aigp", converted(number<uint32_t>(0, UINT32_MAX), change::aigp), "the accumulated IGP metric"),
      row("origin", converted(choice<wire::Origin>(wire::origin_names), change::origin), "ORIGIN"),
      row("next-hop", Type<Change>{read_next_hop, schema::list(schema::scalar())},
          "self, or an address of each IP version"),
      row("remove-private-as", read_remove_private_as, schema::scalar(), "remove private AS numbers from the path"),
      row("remove-as", converted(as_sets(), [](const auto& sets) { return replacing(sets, 0); }).read, as_sets().schema,
          "AS numbers to remove from the path"),
      {"replace-as", "AS numbers in the path, each with what it becomes", read_replace_as,
       schema::named(schema::scalar())},
      row("prepend", Type<Change>{read_prepend, schema::list(schema::scalar())}, "a count, or a list of AS numbers"),
      row("remove-community-set", read_removed_sets, schema::list(schema::scalar()), "the community sets to remove"),
      communities_row("communities", wire::standard_communities),
      communities_row("extended-communities", wire::extended_communities),
      targets_row(),
      communities_row("large-communities", wire::large_communities),
      row("link-bandwidth", scalar(parse_link_bandwidth), "bits a second, such as 10G, or remove"),
      rd_row(),
  };
  return keys;
}

}  // namespace

net::Buffer parse_targets(std::string_view words) {
  net::Writer all;
  for (const std::string_view word : net::words(words)) {
    all.u64(net::RouteTarget::parse(word).value);
  }
  net::Writer distinct;
  wire::write_distinct(distinct, all.view(), wire::extended_communities.size);
  return net::copy_of(distinct.view());
}

Changes read_changes(Context& context, const Node& node) {
  return mapping_of(change_keys()).read(context, node);
}

Schema changes_schema() {
  return schema_of(change_keys());
}

}  // namespace peregrine::config
