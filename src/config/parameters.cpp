#include "parameters.hpp"

#include <algorithm>
#include <string>
#include <vector>

#include "neighbor_checks.hpp"
#include "peregrine/net/digest.hpp"
#include "policy_lists.hpp"

namespace peregrine::config {
namespace {

// What is kept of a value, since a neighbor from a range is bound long after the file has been read.
struct WrittenValue {
  std::string key;
  std::string file;
  size_t line;
  size_t column;
  bool is_list;
  std::vector<std::string> items;
  WidePeerAs wide_peer_as;
  std::shared_ptr<Sets> sets;
};

constexpr auto keys_that_name_sets = std::to_array<std::string_view>(
    {"prefix-set", "covered-by", "origin-as", "first-as", "any-as", "later-as", "neighbor", "community-set",
     "remove-as", "remove-community-set", "call", "route-target"});

// A set may have a `$` in its name.
bool holds_variables(const Sets& sets, std::string_view text) {
  return policy::has_variables(text) && !sets.prefix_sets.contains(net::trim(text)) &&
         !sets.as_sets.contains(net::trim(text)) && !sets.community_sets.contains(net::trim(text));
}

bool needs_wide_peer_as(std::string_view text, policy::Variables variables) {
  const auto peer_as = variables.find("peer-as");
  if (peer_as == variables.end() || !peer_as->second || net::parse_asn(*peer_as->second) <= UINT16_MAX) {
    return false;
  }
  peer_as->second.reset();
  return !policy::substitute(text, variables);
}

// Null if a variable has no value yet.
const Node* fill_in(Context& context, const WrittenValue& value, const Location& location,
                    const policy::Variables& variables) {
  Node list{Node::Kind::list, location};
  for (const std::string& item : value.items) {
    const auto text = holds_variables(*value.sets, item) ? policy::substitute(item, variables) : item;
    if (!text) {
      return nullptr;
    }
    if (value.wide_peer_as == WidePeerAs::refused || !needs_wide_peer_as(item, variables)) {
      list.items.push_back(&context.documents.add({Node::Kind::scalar, location, *text}));
    }
  }
  return value.is_list || list.items.empty() ? &context.documents.add(list) : list.items.front();
}

using ReadArgument = std::function<policy::Argument(Context&, const Node&)>;

std::shared_ptr<const policy::Argument> read_value(const WrittenValue& value, const policy::Variables& variables,
                                                   const ReadArgument& read) {
  Context context{.definitions = {.sets = value.sets}};
  const Node place{.location = {value.file, value.line, value.column}};
  std::shared_ptr<const policy::Argument> argument;
  const bool is_good = context.attempt(place, {}, [&] {
    if (const Node* node = fill_in(context, value, place.location, variables)) {
      argument = std::make_shared<const policy::Argument>(read(context, *node));
    }
  });
  if (!is_good) {
    constexpr size_t longest_quote = 100;
    const std::string written = fmt::format("{}", fmt::join(value.items, ", ")).substr(0, longest_quote);
    throw net::InvalidValue(
        fmt::format("{} (in '{}: {}')", context.problems.errors().front(), value.key, net::printable(written)));
  }
  return argument;
}

// Finds the mistakes that do not depend on the neighbor's AS or address, by trying the ends of their ranges.
void check_with_examples(WrittenValue value, policy::Variables variables, const ReadArgument& read) {
  if (std::ranges::count(keys_that_name_sets, value.key) > 0) {
    std::erase_if(value.items, [&](const std::string& item) {
      return holds_variables(*value.sets, item) && !policy::substitute(item, variables);
    });
    if (value.items.empty()) {
      return;
    }
    value.is_list = true;
  }
  try {
    variables["peer-as"] = "1";
    variables["peer-address"] = "192.0.2.1";
    read_value(value, variables, read);
  } catch (const net::InvalidValue& error) {
    try {
      variables["peer-as"] = "65534";
      variables["peer-address"] = "2001:db8::1";
      read_value(value, variables, read);
    } catch (const net::InvalidValue&) {
      throw net::InvalidValue(error.what());
    }
  }
}

std::shared_ptr<const policy::Argument> bind_value(const WrittenValue& value, const policy::Variables& variables,
                                                   const ReadArgument& read) {
  auto argument = read_value(value, variables, read);
  const auto is_left_out = [&](const std::string& item) { return needs_wide_peer_as(item, variables); };
  if (!argument || (value.wide_peer_as == WidePeerAs::left_out && std::ranges::any_of(value.items, is_left_out))) {
    check_with_examples(value, variables, read);
  }
  return argument;
}

}  // namespace

std::optional<Parameter> add_parameter(Context& context, std::string_view key, const Node& value,
                                       std::function<policy::Argument(Context&, const Node&)> read,
                                       WidePeerAs wide_peer_as) {
  const std::vector<const Node*> items = items_of(value);
  if (std::ranges::none_of(items,
                           [&](const Node* item) { return holds_variables(*context.definitions.sets, item->text); })) {
    return std::nullopt;
  }
  WrittenValue written{.key = std::string(key),
                       .file = std::string(value.location.file),
                       .line = value.location.line,
                       .column = value.location.column,
                       .is_list = value.kind == Node::Kind::list,
                       .wide_peer_as = wide_peer_as,
                       .sets = context.definitions.sets};
  uint64_t digest = net::digest(key, written.is_list ? 1 : 0);
  for (const Node* item : items) {
    digest = net::digest(written.items.emplace_back(text_of(*item)), digest);
    if (std::ranges::count(keys_that_name_sets, key) > 0 && policy::has_variables(item->text)) {
      context.definitions.set_name_stems.emplace(net::trim(item->text.substr(0, item->text.find('$'))));
    }
    std::ranges::copy(policy::possible_variables_in(item->text),
                      std::inserter(context.definitions.variables, context.definitions.variables.end()));
  }
  context.binders.emplace_back(
      [written = std::move(written), read = std::move(read)](const policy::Variables& variables) {
        return bind_value(written, variables, read);
      });
  return Parameter{context.binders.size() - 1, digest};
}

void read_vars(Context& context, const Node& node, Neighbor& neighbor) {
  for (const Node::Entry& entry : entries_of(node)) {
    const std::string& name = entry.key->text;
    context.attempt(*entry.key, "vars", [&] {
      if (!policy::is_variable_name(name)) {
        throw net::InvalidValue(name, "the name of a variable: a letter, and then letters, digits, '-' and '_'");
      }
      if (std::ranges::count(policy::built_in_variables, name) > 0) {
        throw net::InvalidValue(fmt::format("'${}' is built in; choose another name", name));
      }
      context.definitions.vars.emplace_back(name, entry.key->location);
    });
    context.attempt(*entry.value, net::printable(name),
                    [&] { neighbor.vars[name] = net::trim(text_of(*entry.value)); });
  }
}

Schema vars_schema() {
  return schema::named(schema::scalar());
}

policy::Policy bind_without_neighbor(const Context& context, const policy::Policy& policy, std::string_view advice) {
  try {
    return policy.bind({{"local-as", std::to_string(context.definitions.public_asn)}});
  } catch (const net::InvalidValue& error) {
    throw net::InvalidValue(fmt::format("{}; {}", error.what(), advice));
  }
}

void bind_policies(Context& context, const Node& node, Neighbor& neighbor, const Router& router) {
  if (neighbor.import_policy.is_bound() && neighbor.export_policy.is_bound()) {
    return;
  }
  std::vector<std::string> errors;
  const policy::Variables variables = neighbor.variables(router);
  neighbor.import_policy = neighbor.import_policy.bind(variables, &errors);
  neighbor.export_policy = neighbor.export_policy.bind(variables, &errors);
  for (const auto& argument : neighbor.import_policy.arguments()) {
    if (argument && !argument->changes.empty() && argument->changes.front().only_for_export) {
      errors.push_back(fmt::format("a variable makes its import set '{}', which is only for export",
                                   argument->changes.front().export_key()));
    }
  }
  try {  // of the policies that variables have named
    check_use(context, neighbor.import_policy, PolicyUse::for_import);
    check_use(context, neighbor.export_policy, PolicyUse::for_export);
  } catch (const net::InvalidValue& error) {
    errors.emplace_back(error.what());
  }
  const std::string title =
      neighbor.name.empty() ? title_of(neighbor) : fmt::format("{} ({})", neighbor.name, title_of(neighbor));
  for (const std::string& error : errors) {
    context.problems.error(node.location, fmt::format("neighbor {}: {}", title, error));
  }
}

}  // namespace peregrine::config
