#include "routes.hpp"

#include <utility>

#include "peregrine/config/route_draft.hpp"
#include "policies.hpp"

namespace peregrine::config {
namespace {

struct AggregateDraft {
  std::optional<net::Prefix> prefix;
  bool summary_only = false;
  bool as_set = false;
  wire::AttributeBuilder attributes;

  static AggregateDraft of(std::string_view text) { return {net::Prefix::parse(text)}; }
  net::RouteKey key() const {
    return {unicast_family(prefix.value_or(net::Prefix()).version()), prefix.value_or(net::Prefix())};
  }

  policy::Aggregate route() const {
    const net::Prefix whole = key().prefix;
    if (whole.is_one_host()) {
      throw net::InvalidValue(whole.to_string(), "an aggregate: nothing is more specific");
    }
    return {whole, summary_only, as_set, attributes.build(whole)};
  }
};

template <typename Draft>
Key<Draft> prefix_key() {
  return key("prefix", &Draft::prefix, scalar(net::Prefix::parse), "such as 203.0.113.0/24");
}

template <typename Draft, typename Route = decltype(Draft().route())>
Type<std::vector<Route>> route_list(const Keys<Draft>& keys, const std::vector<std::string_view>& required) {
  return {[mapping = mapping_of(keys, required)](Context& context, const Node& node) {
            std::vector<Route> routes;
            for (const Node* item : items_of(node)) {
              context.attempt(*item, {}, [&] {
                const size_t errors_before = context.problems.error_count();
                const Draft draft =
                    item->kind == Node::Kind::scalar ? Draft::of(item->text) : mapping.read(context, *item);
                if (!draft.prefix && context.problems.error_count() > errors_before) {
                  return;  // or a prefix that is wrong would be reported as missing too
                }
                if (const auto [first, is_new] = context.definitions.own_prefixes.emplace(draft.key(), item->location);
                    !is_new) {
                  throw net::InvalidValue(fmt::format("{} is already originated at {}; keep one of them",
                                                      first->first.to_string(), first->second.to_string()));
                }
                routes.push_back(draft.route());
              });
            }
            return routes;
          },
          schema::list(schema::either(schema::scalar(), schema_of(keys, required)))};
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
  const Keys<RouteDraft> own{
      prefix_key<RouteDraft>(),
      key("rule", &RouteDraft::rule, text(),
          "in place of a prefix, a FlowSpec rule: destination 192.0.2.1/32 then discard"),
      key("family", &RouteDraft::family, text(),
          "such as ipv4-multicast or ipv4-labeled; by default that of the route"),
      key("rd", &RouteDraft::rd, scalar(net::RouteDistinguisher::parse), "the route distinguisher of a VPN route"),
      key("label", &RouteDraft::label, scalar(parse_label), "the MPLS label of a labeled or VPN route"),
      key("targets", &RouteDraft::targets, list_of(scalar(net::RouteTarget::parse)),
          "the route targets of a VPN route"),
      key("discard", &RouteDraft::discard, boolean(), "drop its traffic, with a blackhole route in the kernel"),
  };
  return route_list(with_attribute_keys(with_condition_keys(own)), {});
}

Type<std::vector<policy::Aggregate>> aggregates() {
  const Keys<AggregateDraft> own{
      prefix_key<AggregateDraft>(),
      key("summary-only", &AggregateDraft::summary_only, boolean(), "advertise none of the more specific routes"),
      key("as-set", &AggregateDraft::as_set, boolean(), "put the AS numbers of those routes into an AS_SET"),
  };
  return route_list(with_attribute_keys(own, {"origin", "as-path", "next-hop"}), {"prefix"});
}

}  // namespace peregrine::config
