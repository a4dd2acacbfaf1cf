#include "parameters.hpp"
#include "policies.hpp"

namespace peregrine::config {
namespace {

namespace change = policy::change;
using policy::Change;
using Changes = std::vector<Change>;

constexpr size_t most_prepends = 32;

Change parse_med(std::string_view text) {
  text = net::trim(text);
  if (net::lower_case(text) == "remove") {
    return change::remove_med();
  }
  if (text.starts_with('+') || text.starts_with('-')) {
    const auto amount = static_cast<int64_t>(net::parse_number(text.substr(1), 0, UINT32_MAX));
    return change::add_to_med(text[0] == '+' ? amount : -amount);
  }
  return change::med(static_cast<uint32_t>(net::parse_number(text, 0, UINT32_MAX)));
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

Change add_communities(const wire::CommunityKind& kind, const Node& node) {
  net::Writer distinct;
  wire::parse_distinct(distinct, joined_text_of(node), kind);
  return change::add_communities(kind, net::copy_of(distinct.view()));
}

Key<Changes> communities_row(std::string_view name, const wire::CommunityKind& kind) {
  const Type<Change> added{[&kind](Context&, const Node& node) { return add_communities(kind, node); },
                           schema::list(schema::scalar())};
  Key<Changes> replace = row("replace", added, "the only ones to have");
  replace.read = [&kind, add = replace.read](Context& context, const Node& node, Changes& all) {
    all.push_back(change::drop_attributes(wire::AttributeCodeSet().set(static_cast<size_t>(kind.code))));
    add(context, node, all);
  };
  const Keys<Changes> keys{
      replace,
      row("remove", converted(community_patterns(kind), change::remove_communities), "those to remove, with wildcards",
          &kind == &wire::standard_communities ? WidePeerAs::left_out : WidePeerAs::refused),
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

// In the order in which they are applied.
const Keys<Changes>& change_keys() {
  static const Keys<Changes> keys{
      row("drop-attributes", converted(attribute_codes(), change::drop_attributes), "attribute codes to remove"),
      row("local-pref", converted(number<uint32_t>(0, UINT32_MAX), change::local_pref), "the local preference"),
      row("med", scalar(parse_med), "a number, +N, -N or remove"),
      row("origin", converted(choice<wire::Origin>(wire::origin_names), change::origin), "ORIGIN"),
      row("next-hop", Type<Change>{read_next_hop, schema::list(schema::scalar())},
          "self, or an address of each IP version"),
      row("remove-private-as", read_remove_private_as, schema::scalar(), "remove private AS numbers from the path"),
      row("prepend", Type<Change>{read_prepend, schema::list(schema::scalar())}, "a count, or a list of AS numbers"),
      communities_row("communities", wire::standard_communities),
      communities_row("extended-communities", wire::extended_communities),
      communities_row("large-communities", wire::large_communities),
  };
  return keys;
}

}  // namespace

Changes read_changes(Context& context, const Node& node) {
  return mapping_of(change_keys()).read(context, node);
}

Schema changes_schema() {
  return schema_of(change_keys());
}

}  // namespace peregrine::config
