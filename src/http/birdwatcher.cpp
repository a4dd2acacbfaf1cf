// birdwatcher's API, for Alice-LG.
//
// As a multi_table source, Alice-LG expects each neighbor NAME to have a table TNAME, and a pipe MNAME from that to the
// main table. `/protocols` shows them so. Such a pipe filters nothing, since import has done that.

#include <boost/json.hpp>

#include "bird_json.hpp"
#include "bird_names.hpp"

namespace peregrine::http {
namespace birdwatcher {
namespace {

namespace json = boost::json;

constexpr char peer_table_prefix = 'T';
constexpr char pipe_prefix = 'M';

// How every answer begins. Alice-LG keeps an answer until its `ttl`, which spares us most of a public site's requests.
std::string head() {
  constexpr std::chrono::seconds time_to_live{10};
  const net::WallTime now = std::chrono::system_clock::now();
  json::object cache;
  cache["cached_at"] = {{"date", format_time(now, iso_time)}, {"timezone_type", "UTC"}, {"timezone", "UTC"}};
  const json::object api{{"Version", PEREGRINE_VERSION}, {"result_from_cache", false}, {"cache_status", cache}};
  return '{' + json_member("api", api) + R"(,"ttl":")" + format_time(now + time_to_live, iso_time) + R"(",)";
}

Response status(const Call& call) {
  json::object fields = bird_status(call, bird_time);
  fields["current_server"] = format_time(net::Clock::now(), bird_time);
  return Response::of(200, json_type, head() + json_member("status", fields) + "}\n");
}

json::object describe_counts(const RouteCounts& counts) {
  return {{"imported", counts.accepted}, {"filtered", counts.filtered}, {"exported", counts.exported}};
}

json::object describe_protocol(control::Services& services, const session::Neighbor& neighbor) {
  json::object protocol = bird_protocol(services, neighbor, bird_time);
  protocol["routes"] = describe_counts(RouteCounts::of(neighbor));
  protocol["last_error"] = neighbor.diagnosis().last_error();
  json::object& channels = protocol["channels"].emplace_object();
  for (const net::Family family : (neighbor.config().families & listed_families).members()) {
    json::object& channel = channels[facts(family).version == net::IpVersion::v4 ? "ipv4" : "ipv6"].emplace_object();
    channel["routes_count"] = describe_counts(RouteCounts::of(neighbor, {family}));
  }
  return protocol;
}

std::string bgp_member(control::Services& services, const session::Neighbor& neighbor) {
  return json_member(protocol_name(services.speaker, neighbor), describe_protocol(services, neighbor));
}

std::string short_member(control::Services& services, const session::Neighbor& neighbor) {
  return json_member(protocol_name(services.speaker, neighbor),
                     {{"proto", "BGP"},
                      {"table", table_name(neighbor.config().families)},
                      {"state", bird_state(neighbor)},
                      {"since", format_time(neighbor.peering().last_change(), bird_time)},
                      {"info", bgp_state(neighbor)}});
}

// Its session and its pipe. If another neighbor has the pipe's name, that one keeps it.
std::string members_with_pipe(control::Services& services, const session::Neighbor& neighbor) {
  const std::string name = protocol_name(services.speaker, neighbor);
  json::object protocol = describe_protocol(services, neighbor);
  protocol["table"] = peer_table_prefix + name;
  if (find_protocol(services.speaker, pipe_prefix + name) != nullptr) {
    return json_member(name, protocol);
  }
  RouteCounts passed = RouteCounts::of(neighbor);
  passed.filtered = 0;
  const json::object pipe{{"protocol", pipe_prefix + name},
                          {"bird_protocol", "Pipe"},
                          {"table", table_name(neighbor.config().families)},
                          {"peer_table", peer_table_prefix + name},
                          {"state", "up"},
                          {"routes", describe_counts(passed)}};
  return json_member(name, protocol) + ",\n" + json_member(pipe_prefix + name, pipe);
}

template <std::string (*Describe)(control::Services&, const session::Neighbor&)>
Response protocols(const Call& call) {
  return list_neighbors(call.services, {head() + R"("protocols":{)", "}}"},
                        std::bind_front(Describe, std::ref(call.services)));
}

Response routes(const Call& call, RouteSelection selection) {
  return list_routes(
      call.services, std::move(selection), {head() + R"("routes":[)", "]}"},
      [&services = call.services](const ListedRoute& route) { return bird_route(services, route, bird_time); });
}

Response count(const Call& call, RouteSelection selection) {
  return count_routes(call.services, std::move(selection), {head() + R"("routes":)", "}"});
}

// By the name of its session or of its pipe.
config::NeighborName neighbor_named(const Call& call, std::string_view name) {
  session::Speaker& speaker = call.services.speaker;
  const bool is_pipe = name.starts_with(pipe_prefix) && find_protocol(speaker, name) == nullptr &&
                       find_protocol(speaker, name.substr(1)) != nullptr;
  return require_protocol(speaker, name.substr(is_pipe ? 1 : 0)).config().key();
}

template <RouteKind Kind, Response (*Answer)(const Call&, RouteSelection) = routes>
Response of_protocol(const Call& call) {
  return Answer(call, {.kind = Kind, .neighbor = neighbor_named(call, call.arguments[0])});
}

template <RouteKind Kind, Response (*Answer)(const Call&, RouteSelection) = routes>
Response of_table(const Call& call) {
  return Answer(call, {.kind = Kind, .families = require_table(call.arguments[0])});
}

// The address is the last argument, after any table.
Response of_peer(const Call& call) {
  return routes(call, {.kind = RouteKind::accepted,
                       .families = call.arguments.size() > 1 ? require_table(call.arguments[0]) : listed_families,
                       .address = net::Address::parse(call.arguments.back())});
}

template <Response (*Answer)(const Call&, RouteSelection)>
Response filtered_by_pipe(const Call& call) {
  return Answer(call, {.families = {}, .neighbor = neighbor_named(call, call.required("pipe"))});
}

Response exact_match(const Call& call) {
  return routes(
      call,
      {.kind = RouteKind::accepted, .prefix = net::Prefix::parse_or_host(call.required("prefix")), .is_exact = true});
}

// The arguments are an address, its length if it has one, and any table.
template <bool HasLength>
Response longest_match(const Call& call) {
  const std::vector<std::string>& arguments = call.arguments;
  const bool has_table = arguments.size() > (HasLength ? 2 : 1);
  return routes(call,
                {.kind = RouteKind::accepted,
                 .families = has_table ? require_table(arguments.back()) : listed_families,
                 .prefix = net::Prefix::parse_or_host(HasLength ? arguments[0] + '/' + arguments[1] : arguments[0])});
}

constexpr auto endpoints = std::to_array<Endpoint>({
    {"version", [](const Call&) { return Response::of(200, text_type, PEREGRINE_VERSION); }},
    {"status", status},
    {"protocols", protocols<members_with_pipe>},
    {"protocols/bgp", protocols<bgp_member>},
    {"protocols/short", protocols<short_member>},
    {"symbols", [](const Call& call) { return list_symbols(call.services, head()); }},
    {"symbols/tables", [](const Call&) { return list_table_names(head()); }},
    {"symbols/protocols", [](const Call& call) { return list_protocol_names(call.services, head()); }},
    {"routes/protocol/*", of_protocol<RouteKind::accepted>},
    {"routes/filtered/*", of_protocol<RouteKind::filtered>},
    {"routes/export/*", of_protocol<RouteKind::exported>},
    {"routes/noexport/*", of_protocol<RouteKind::not_exported>},
    {"routes/peer/*", of_peer},
    {"routes/table/*", of_table<RouteKind::accepted>},
    {"routes/table/*/filtered", of_table<RouteKind::filtered>},
    {"routes/table/*/peer/*", of_peer},
    {"routes/count/protocol/*", of_protocol<RouteKind::accepted, count>},
    {"routes/count/primary/*", of_protocol<RouteKind::best, count>},
    {"routes/count/table/*", of_table<RouteKind::accepted, count>},
    {"routes/pipe/filtered", filtered_by_pipe<routes>, "table pipe protocol"},
    {"routes/pipe/filtered/count", filtered_by_pipe<count>, "table pipe address"},
    {"routes/prefix", exact_match, "prefix"},
    {"route/net/*", longest_match<false>},
    {"route/net/*/table/*", longest_match<false>},
    {"route/net/*/mask/*", longest_match<true>},
    {"route/net/*/mask/*/table/*", longest_match<true>},
});

}  // namespace
}  // namespace birdwatcher

Api birdwatcher_api() {
  return {birdwatcher::endpoints, "uncached"};
}

}  // namespace peregrine::http
