// Bird's Eye's API, for IXP Manager.
//
// IXP Manager has BIRD accept a filtered route into the member's table, with a community for the reason, and keeps it
// out of the main table. So here a protocol's routes include the filtered ones, and a table's do not.

#include <algorithm>

#include <boost/json.hpp>
#include <fmt/format.h>

#include "bird_json.hpp"
#include "bird_names.hpp"

namespace peregrine::http {
namespace birdseye {
namespace {

namespace json = boost::json;

// IXP Manager reads a whole listing into memory. It links to a neighbor's routes only if they are fewer than this, but
// to a table whatever its size, and then expects a refusal.
constexpr size_t max_routes = 20000;

// How every answer begins.
std::string head() {
  const json::object api{{"version", PEREGRINE_VERSION}, {"from_cache", false}, {"max_routes", max_routes}};
  return '{' + json_member("api", api) + ',';
}

Response status(const Call& call) {
  json::object fields = bird_status(call, iso_time);
  fields["server_time"] = format_time(net::Clock::now(), iso_time);
  return Response::of(200, json_type, head() + json_member("status", fields) + "}\n");
}

// IXP Manager puts these fields into its pages as markup, so none may have a neighbor's words, as the last error can.
json::object describe_protocol(control::Services& services, const session::Neighbor& neighbor) {
  const RouteCounts counts = RouteCounts::of(neighbor);
  json::object fields = bird_protocol(services, neighbor, iso_time);
  fields["routes"] = {
      {"imported", counts.accepted + counts.filtered}, {"filtered", counts.filtered}, {"exported", counts.exported}};
  return fields;
}

Response protocols(const Call& call) {
  return list_neighbors(call.services, {head() + R"("protocols":{)", "}}"},
                        [&services = call.services](const session::Neighbor& neighbor) {
                          return json_member(protocol_name(services.speaker, neighbor),
                                             describe_protocol(services, neighbor));
                        });
}

Response protocol(const Call& call) {
  const session::Neighbor& neighbor = require_protocol(call.services.speaker, call.arguments[0]);
  return Response::of(200, json_type,
                      head() + json_member("protocol", describe_protocol(call.services, neighbor)) + "}\n");
}

Response routes(const Call& call, RouteSelection selection) {
  return list_routes(call.services, std::move(selection), {head() + R"("routes":[)", "]}"},
                     [&services = call.services](const ListedRoute& route) {
                       json::object described = bird_route(services, route, iso_time);
                       if (const auto med = find_attribute(route.attributes, wire::AttributeCode::med)) {
                         described["bgp"].as_object()["med"] = net::Reader(*med).u32();  // a number only here
                       }
                       return described;
                     });
}

// A path names a table, or a neighbor as the sender or the receiver.
using Select = RouteSelection (*)(const Call& call, std::string_view name);

RouteSelection in_table(const Call& /*call*/, std::string_view name) {
  return {.kind = RouteKind::accepted, .families = require_table(name)};
}

RouteSelection from_protocol(const Call& call, std::string_view name) {
  return {.neighbor = require_protocol(call.services.speaker, name).config().key()};
}

RouteSelection to_protocol(const Call& call, std::string_view name) {
  return {.kind = RouteKind::exported, .neighbor = require_protocol(call.services.speaker, name).config().key()};
}

template <Select Where>
Response listing(const Call& call) {
  return routes(call, Where(call, call.arguments[0]));
}

Response whole_table(const Call& call) {
  size_t size = 0;
  for (const net::Family family : require_table(call.arguments[0]).members()) {
    size += call.services.rib->table(family).counts().accepted;
  }
  if (size > max_routes) {
    return Response::of(403, text_type,
                        fmt::format("the table has {} routes, and at most {} are listed\n", size, max_routes));
  }
  return listing<in_table>(call);
}

template <Select Where>
Response count(const Call& call) {
  return count_routes(call.services, Where(call, call.arguments[0]), {head() + R"("count":{"routes":)", "}}"});
}

template <Select Where>
Response longest_match(const Call& call) {
  RouteSelection selection = Where(call, call.arguments.size() > 1 ? call.arguments[1] : table_names.front());
  selection.prefix = net::Prefix::parse_or_host(call.arguments[0]);
  return routes(call, std::move(selection));
}

// Those with any large community X:Y:*.
Response with_community(const Call& call) {
  RouteSelection selection = from_protocol(call, call.arguments[0]);
  selection.filter = [x = net::parse_number(call.arguments[1], 0, UINT32_MAX),
                      y = net::parse_number(call.arguments[2], 0, UINT32_MAX)](const ListedRoute& route) {
    return std::ranges::any_of(route.large_communities,
                               [&](const LargeCommunity& each) { return each[0] == x && each[1] == y; });
  };
  return routes(call, std::move(selection));
}

constexpr auto endpoints = std::to_array<Endpoint>({
    {"status", status},
    {"protocols/bgp", protocols},
    {"protocol/*", protocol},
    {"symbols", [](const Call& call) { return list_symbols(call.services, head()); }},
    {"symbols/tables", [](const Call&) { return list_table_names(head()); }},
    {"symbols/protocols", [](const Call& call) { return list_protocol_names(call.services, head()); }},
    {"routes/table/*", whole_table},
    {"routes/protocol/*", listing<from_protocol>},
    {"routes/export/*", listing<to_protocol>},
    {"routes/count/table/*", count<in_table>},
    {"routes/count/protocol/*", count<from_protocol>},
    {"routes/count/export/*", count<to_protocol>},
    {"routes/lc-zwild/protocol/*/*/*", with_community},
    {"route/*", longest_match<in_table>},
    {"route/*/table/*", longest_match<in_table>},
    {"route/*/protocol/*", longest_match<from_protocol>},
    {"route/*/export/*", longest_match<to_protocol>},
});

}  // namespace
}  // namespace birdseye

Api birdseye_api() {
  return {birdseye::endpoints, "use_cache"};
}

}  // namespace peregrine::http
