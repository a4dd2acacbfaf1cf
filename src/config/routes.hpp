// Routes written out in the configuration: to originate, to aggregate, or to test a policy with.
#pragma once

#include <vector>

#include "keys.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/wire/attribute_text.hpp"

namespace peregrine::config {

// Adds a key for each attribute that an operator can give, except those named.
template <typename Draft>
Keys<Draft> with_attribute_keys(Keys<Draft> keys, const std::vector<std::string_view>& except = {}) {
  for (const wire::AttributeField& field : wire::attribute_fields()) {
    if (std::ranges::find(except, field.name) == except.end()) {
      keys.push_back({field.name, field.help,
                      [&field](Context&, const Node& node, Draft& draft) {
                        draft.attributes.set(field, field.is_list ? joined_text_of(node) : text_of(node));
                      },
                      field.is_list ? schema::list(schema::scalar()) : schema::scalar()});
    }
  }
  return keys;
}

// A prefix, several, or a `match` with them.
Type<policy::RouteQuery> route_query();

// Adds `if-present` and `if-absent`, for the draft's `condition`.
template <typename Draft>
Keys<Draft> with_condition_keys(Keys<Draft> keys) {
  using policy::RouteCondition;
  const auto add = [&](std::string_view name, auto part, std::string_view help) {
    keys.push_back({name, help,
                    [part](Context& context, const Node& node, Draft& draft) {
                      draft.condition = draft.condition.value_or(RouteCondition());
                      (*draft.condition).*part = route_query().read(context, node);
                    },
                    route_query().schema});
  };
  add("if-present", &RouteCondition::present, "only while the table has such a route");
  add("if-absent", &RouteCondition::absent, "only while the table has no such route");
  return keys;
}

// Each is a prefix alone, or a mapping of `prefix` and more.
Type<std::vector<OriginatedRoute>> originated_routes();
Type<std::vector<policy::Aggregate>> aggregates();

// The routes that the summary-only ones stand for.
std::optional<policy::Condition> suppressed_by(const std::vector<policy::Aggregate>& aggregates);

}  // namespace peregrine::config
