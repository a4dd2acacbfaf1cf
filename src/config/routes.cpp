#include "routes.hpp"

#include <utility>

#include "policies.hpp"

namespace peregrine::config {
namespace {

struct RouteDraft {
  std::optional<net::Prefix> prefix;
  std::optional<std::string> family;
  bool summary_only = false;
  bool as_set = false;
  bool discard = false;
  wire::AttributeBuilder attributes;
  std::optional<policy::RouteCondition> condition;
};

Key<RouteDraft> prefix_key() {
  return key("prefix", &RouteDraft::prefix, scalar(net::Prefix::parse), "such as 203.0.113.0/24");
}

template <typename Route, typename Make>
Type<std::vector<Route>> route_list(const Keys<RouteDraft>& keys, Make make) {
  return {[mapping = mapping_of(keys, {"prefix"}), make](Context& context, const Node& node) {
            std::vector<Route> routes;
            for (const Node* item : items_of(node)) {
              context.attempt(*item, {}, [&] {
                const RouteDraft draft = item->kind == Node::Kind::scalar ? RouteDraft{net::Prefix::parse(item->text)}
                                                                          : mapping.read(context, *item);
                if (!draft.prefix) {
                  return;
                }
                if (const auto [first, is_new] = context.definitions.own_prefixes.emplace(
                        std::pair(net::family_for(*draft.prefix, draft.family), *draft.prefix), item->location);
                    !is_new) {
                  throw net::InvalidValue(fmt::format("{} is already originated at {}; keep one of them",
                                                      draft.prefix->to_string(), first->second.to_string()));
                }
                routes.push_back(make(*draft.prefix, draft));
              });
            }
            return routes;
          },
          schema::list(schema::either(schema::scalar(), schema_of(keys, {"prefix"})))};
}

policy::RouteQuery read_route_query(Context& context, const Node& node) {
  const Node* prefixes = node.kind == Node::Kind::mapping ? node.find("prefix") : &node;
  if (prefixes == nullptr || items_of(*prefixes).empty()) {
    throw net::InvalidValue("name the 'prefix' to look for");
  }
  Node rest = node;
  std::erase_if(rest.entries, [](const Node::Entry& entry) { return entry.key->text == "prefix"; });
  rest.kind = Node::Kind::mapping;
  policy::RouteQuery query{list_of(scalar(net::Prefix::parse)).read(context, *prefixes), read_match(context, rest)};
  if (!std::exchange(context.binders, {}).empty() || query.match.reads_rpki) {
    throw net::InvalidValue("it can use no variable, 'rpki' or 'aspa'; let an import policy tag the route instead");
  }
  return query;
}

}  // namespace

void OriginatedRoute::check() const {
  if (discard && !traits(family).is_installed) {
    throw net::InvalidValue("'discard' is for unicast routes, since no others are installed in the kernel");
  }
}

std::optional<policy::Condition> suppressed_by(const std::vector<policy::Aggregate>& aggregates) {
  std::vector<net::PrefixRange> ranges;
  for (const policy::Aggregate& aggregate : aggregates) {
    if (aggregate.summary_only) {
      ranges.push_back(net::PrefixRange::or_longer(aggregate.prefix));
      ++ranges.back().shortest;
    }
  }
  return ranges.empty() ? std::nullopt
                        : std::optional(policy::condition::prefix_in(
                              std::make_shared<const net::PrefixRanges>(std::move(ranges))));
}

Type<policy::RouteQuery> route_query() {
  return {read_route_query, schema::either(schema::list(schema::scalar()), schema::reference("match"))};
}

Type<std::vector<OriginatedRoute>> originated_routes() {
  return route_list<OriginatedRoute>(
      with_attribute_keys(with_condition_keys<RouteDraft>(
          {prefix_key(),
           key("family", &RouteDraft::family, text(), "ipv4-multicast or ipv6-multicast, for the multicast table"),
           key("discard", &RouteDraft::discard, boolean(), "drop its traffic, with a blackhole route in the kernel")})),
      [](const net::Prefix& prefix, const RouteDraft& draft) {
        const net::Family family = net::family_for(prefix, draft.family);
        OriginatedRoute route{prefix, draft.attributes.build(prefix, traits(family).has_group_prefixes), family,
                              draft.condition, draft.discard};
        route.check();
        return route;
      });
}

Type<std::vector<policy::Aggregate>> aggregates() {
  const Keys<RouteDraft> own{
      prefix_key(),
      key("summary-only", &RouteDraft::summary_only, boolean(), "advertise none of the more specific routes"),
      key("as-set", &RouteDraft::as_set, boolean(), "put the AS numbers of those routes into an AS_SET"),
  };
  return route_list<policy::Aggregate>(
      with_attribute_keys(own, {"origin", "as-path", "next-hop"}),
      [](const net::Prefix& prefix, const RouteDraft& draft) {
        if (prefix.is_one_host()) {
          throw net::InvalidValue(prefix.to_string(), "an aggregate: nothing is more specific");
        }
        return policy::Aggregate{prefix, draft.summary_only, draft.as_set, draft.attributes.build(prefix)};
      });
}

}  // namespace peregrine::config
