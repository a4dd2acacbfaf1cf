// How the configuration is declared: a Type reads one value, and a Key puts it into one field of a struct.
//
// A Type throws InvalidValue; the list or mapping around it records that at the value's place and goes on.
#pragma once

#include <algorithm>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string_view>
#include <vector>

#include <fmt/core.h>

#include "document.hpp"
#include "peregrine/config/config.hpp"
#include "schema.hpp"

namespace peregrine::config {

enum class PolicyUse : uint8_t { for_import, for_export, for_kernel, for_vrf_export, for_test };

// What a term can name. It outlasts the reading, for the values that only a session can fill in.
struct Sets {
  Named<policy::SharedRanges> prefix_sets;
  Named<policy::NumberSet> as_sets;
  Named<policy::CommunitySet> community_sets;
  Named<policy::Condition> neighbors;  // each matches the routes from that neighbor or group

  std::set<const void*> used;  // those of the above that have been looked up

  // A suggestion compares a name with all that are defined, and a generator can get every name wrong.
  size_t suggestions_left = 20;
};

// How routes can leave a definition.
struct Flow {
  bool may_accept = false;
  bool may_return = true;  // by a term, or at its end
};

// What one section defines for those that are read after it.
struct Definitions {
  net::Asn own_asn = 0;
  net::Asn public_asn = 0;
  std::shared_ptr<Sets> sets = std::make_shared<Sets>();
  Named<policy::Policy> policies;
  Named<policy::Policy> inline_policies;  // by where they stand, such as "192.0.2.2/import"
  // Those that a variable may name. None of them calls by a variable, so there can be no cycle.
  std::shared_ptr<Named<policy::SharedDefinition>> callable = std::make_shared<Named<policy::SharedDefinition>>();
  std::map<policy::SharedDefinition, std::vector<const Node*>> term_nodes;
  std::map<const policy::Definition*, Flow> flows;
  std::set<std::string> variables;                     // that they may be using
  std::vector<std::pair<std::string, Location>> vars;  // that neighbors and groups define
  Named<Location> rejecting_lists;                     // by their places; a group's goes once `$group` has built on it
  std::set<std::string> set_name_stems;                // what stands before the first variable in the name of a set
  std::set<std::pair<const policy::Definition*, PolicyUse>> checked_uses;
  std::map<net::RouteKey, Location> own_prefixes;
  Named<std::shared_ptr<const Vrf>> vrfs;
};

// What has been learned from outside the YAML, or must not be shown as it is written there.
struct Externals {
  std::string_view main_file;
  std::filesystem::path folder;  // of its relative paths, and of those of added neighbors
  std::map<const Node*, std::filesystem::path> paths;
  std::set<const Node*> secrets;
  Named<std::map<std::filesystem::path, std::string>> passwords;  // by the file that names theirs, and by theirs
};

// The YAML files, as they were saved, and what each pattern of `include` has matched.
struct Texts {
  std::map<std::string, std::string> files;
  std::map<std::string, std::vector<std::string>> matches;
};

struct Files;

struct Context {
  Definitions definitions;
  Problems problems;
  Documents documents;
  RpkiFile known_rpki;
  Externals externals;
  const Source* earlier = nullptr;  // if only the added neighbors differ from it, so that no file is read again
  const Files* replayed = nullptr;  // if its texts and sets stand in for the files
  Texts texts;
  std::vector<policy::Binder> binders;  // of the policy that is being read
  std::string group;                    // that is being read

  // Runs `read`, and returns whether it went well.
  bool attempt(const Node& node, std::string_view what, const std::function<void()>& read);
};

template <typename Value>
const Value& look_up(Context& context, const Named<Value>& defined, std::string_view name, std::string_view what) {
  if (const auto found = defined.find(net::trim(name)); found != defined.end()) {
    context.definitions.sets->used.insert(&found->second);
    return found->second;
  }
  std::string message = fmt::format("there is no {} '{}'", what, net::printable(name));
  if (size_t& left = context.definitions.sets->suggestions_left; left > 0) {
    --left;
    std::vector<std::string_view> names;
    for (const auto& entry : defined) {
      names.push_back(entry.first);
    }
    message += "; " + net::suggest(name, names);
  }
  throw net::InvalidValue(message);
}

template <typename Value>
struct Type {
  std::function<Value(Context&, const Node&)> read;
  Schema schema = schema::scalar();
};

template <typename Target>
struct Key {
  std::string_view name;
  std::string_view help;
  std::function<void(Context&, const Node&, Target&)> read;
  Schema schema = schema::scalar();
};

template <typename Target>
using Keys = std::vector<Key<Target>>;

template <typename Target>
Schema schema_of(const Keys<Target>& keys, const std::vector<std::string_view>& required = {}) {
  Schema properties;  // NOLINT(misc-const-correctness): it is misled by the template
  for (const Key<Target>& known : keys) {
    properties[known.name].emplace_object() = known.schema;
    properties[known.name].get_object()["description"] = known.help;
  }
  return schema::object(properties, required);
}

// The keys that a mapping had, each with its value's place and whether the value was good.
class Given {
 public:
  void note(std::string_view key, const Location& location, bool is_good) { values_[key] = {location, is_good}; }
  bool has(std::string_view key) const { return values_.contains(key); }
  bool is_good(std::string_view key) const { return has(key) && values_.at(key).second; }
  const Location& where(std::string_view key) const { return values_.at(key).first; }

 private:
  std::map<std::string_view, std::pair<Location, bool>> values_;
};

// These throw InvalidValue if the node is of another kind.
const std::string& text_of(const Node& node);
const std::vector<Node::Entry>& entries_of(const Node& node);

// The items of a list; or the node itself, since one value needs no brackets.
std::vector<const Node*> items_of(const Node& node);

// The text of a scalar, or of a list of them with spaces between.
std::string joined_text_of(const Node& node);

template <typename Parse>
auto scalar(const Parse& parse) {
  return Type<std::invoke_result_t<Parse, std::string_view>>{
      [parse = std::function(parse)](Context&, const Node& node) { return parse(text_of(node)); }};
}

template <typename Number>
Type<Number> number(uint64_t least, uint64_t most) {
  return {
      [=](Context&, const Node& node) { return static_cast<Number>(net::parse_number(text_of(node), least, most)); },
      schema::number(least, most)};
}

// `names` are in the order of the enumeration.
template <typename Enum>
Type<Enum> choice(const std::vector<std::string_view>& names) {
  return {[=](Context&, const Node& node) { return static_cast<Enum>(net::parse_choice(text_of(node), names)); },
          schema::words(names)};
}

template <typename Enum, size_t Count>
Type<Enum> choice(const std::array<std::string_view, Count>& names) {
  return choice<Enum>(std::vector<std::string_view>(names.begin(), names.end()));
}

template <typename Value>
Type<std::vector<Value>> list_of(const Type<Value>& item_type) {
  return {[=](Context& context, const Node& node) {
            std::vector<Value> values;
            for (const Node* item : items_of(node)) {
              context.attempt(*item, {}, [&] { values.push_back(item_type.read(context, *item)); });
            }
            return values;
          },
          schema::list(item_type.schema)};
}

// The same values in another form, or checked further.
template <typename Value, typename Convert>
auto converted(const Type<Value>& type, Convert convert) {
  return Type<std::invoke_result_t<Convert, Value>>{
      [=](Context& context, const Node& node) { return convert(type.read(context, node)); }, type.schema};
}

Type<bool> boolean();
Type<std::string> text();
Type<net::Asn> asn();
Type<net::Address> host_address();
Type<uint16_t> tcp_port();
Type<net::Duration> duration(net::Duration least, net::Duration most);

Type<std::vector<net::Address>> one_address_of_each_version();
Type<wire::AttributeCodeSet> attribute_codes();  // of those that may be dropped
Type<policy::CommunityPatterns> community_patterns(const wire::CommunityKind& kind);

// A relative one is relative to the file that names it.
Type<std::filesystem::path> path();
std::filesystem::path folder_of(const Context& context, const Node& node);

template <typename Target, typename Field, typename Value>
Key<Target> key(std::string_view name, Field Target::* field, const Type<Value>& type, std::string_view help) {
  return {name, help,
          [=](Context& context, const Node& node, Target& target) { target.*field = type.read(context, node); },
          type.schema};
}

void report_unknown_key(Context& context, const Node& key, std::span<const std::string_view> known);

// Reads in the order of `keys`, so that one key can rely on those before it.
template <typename Target>
void read_keys(Context& context, const Node& mapping, const Keys<Target>& keys, Target& target, Given& given) {
  for (const Node::Entry& entry : entries_of(mapping)) {
    if (std::ranges::find(keys, entry.key->text, &Key<Target>::name) == keys.end()) {
      std::vector<std::string_view> names(keys.size());
      std::ranges::transform(keys, names.begin(), &Key<Target>::name);
      report_unknown_key(context, *entry.key, names);
    }
  }
  for (const Key<Target>& known : keys) {
    if (const Node* value = mapping.find(known.name)) {
      const bool is_good = context.attempt(*value, known.name, [&] { known.read(context, *value, target); });
      given.note(known.name, value->location, is_good);
    }
  }
}

template <typename Target>
void require_keys(Context& context, const Node& mapping, const Keys<Target>& keys, const Given& given,
                  const std::vector<std::string_view>& required) {
  for (const Key<Target>& known : keys) {
    if (std::ranges::find(required, known.name) != required.end() && !given.has(known.name)) {
      context.problems.error(mapping.location, fmt::format("'{}' is missing: {}", known.name, known.help));
    }
  }
}

template <typename Target>
Type<Target> mapping_of(const Keys<Target>& keys, const std::vector<std::string_view>& required = {}) {
  return {[=](Context& context, const Node& node) {
            Target target{};
            Given given;
            read_keys(context, node, keys, target, given);
            require_keys(context, node, keys, given, required);
            return target;
          },
          schema_of(keys, required)};
}

// Sorted by `identity`, which no two may share.
template <typename Value, typename Identity>
Type<std::vector<Value>> list_of_distinct(const Type<Value>& item_type, Identity identity) {
  return converted(list_of(item_type), [identity](std::vector<Value> list) {
    std::ranges::sort(list, {}, identity);
    if (const auto twice = std::ranges::adjacent_find(list, {}, identity); twice != list.end()) {
      throw net::InvalidValue(std::invoke(identity, *twice).to_string() + " is there twice; keep one of them");
    }
    return list;
  });
}

// A value that is usually short, and a mapping when there is more to say.
template <typename Value>
Type<Value> short_or_long(const Type<Value>& brief, const Type<Value>& mapping) {
  return {[=](Context& context, const Node& node) {
            return (node.kind == Node::Kind::mapping ? mapping : brief).read(context, node);
          },
          schema::either(brief.schema, mapping.schema)};
}

// `false` for nothing, `true` for the defaults, or a mapping.
template <typename Value>
Type<std::optional<Value>> switch_or(const Type<Value>& mapping) {
  return short_or_long(converted(boolean(), [](bool is_on) { return is_on ? std::optional(Value()) : std::nullopt; }),
                       converted(mapping, [](const Value& value) { return std::optional(value); }));
}

}  // namespace peregrine::config
