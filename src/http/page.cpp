// What our own looking glass asks for.

#include <boost/json.hpp>

#include "bird_json.hpp"
#include "bird_names.hpp"
#include "peregrine/control/paths.hpp"
#include "peregrine/control/request.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"
#include "route_page.hpp"

namespace peregrine::http {
namespace page {
namespace {

namespace json = boost::json;

constexpr std::string_view lines_type = "application/x-ndjson";

control::Request request_for(const json::object& fields) {
  return control::Request(serialize(fields));
}

void add_filtered_counts(control::Services& services, json::object& line) {
  for (json::value& each : line.at("neighbors").as_array()) {
    json::object& fields = each.as_object();
    const session::Neighbor* neighbor = find_protocol(services.speaker, fields.at("name").as_string());
    fields["filtered"] = neighbor != nullptr ? RouteCounts::of(*neighbor).filtered : 0;
  }
}

// The lines that the control socket would answer with.
Response neighbors(const Call& call) {
  const control::Request request = request_for({{"command", "neighbors"}, {"vrf", "default"}});
  return {200, lines_type,
          [&services = call.services, reply = request.command().run(call.services, request)](std::string& out) {
            json::object line;
            const bool has_more = reply.next(line) != control::Reply::Status::finished;
            if (!line.empty()) {
              add_filtered_counts(services, line);
              out += net::as_utf8(serialize(line)) + '\n';
            }
            return has_more;
          }};
}

void apply_to_route(const RejectCommunities& communities, json::object& route) {
  net::Writer carried;
  if (const json::value* texts = route.if_contains("large_communities")) {
    for (const json::value& text : texts->as_array()) {
      wire::large_communities.parse(text.as_string(), carried);
    }
  }
  const json::value* reason = route.if_contains("reason_code");
  json::array shown;
  for (const LargeCommunity& community :
       communities.apply(carried.view(), reason != nullptr ? std::string_view(reason->as_string()) : "")) {
    shown.emplace_back(format_community(community));
  }
  if (shown.empty()) {
    route.erase("large_communities");
  } else {
    route["large_communities"] = std::move(shown);
  }
}

void apply_reject_communities(control::Services& services, json::object& explanation) {
  const RejectCommunities communities(services.config);
  for (json::value& route : explanation.at("paths").as_array()) {
    apply_to_route(communities, route.as_object());
  }
  if (json::value* to = explanation.if_contains("to")) {
    for (json::value& route : to->as_object().at("sent").as_array()) {
      apply_to_route(communities, route.as_object());
    }
  }
}

template <RouteKind Kind>
Response routes(const Call& call) {
  constexpr size_t most_rows = 1000;
  const session::Neighbor& neighbor = require_protocol(call.services.speaker, call.required("neighbor"));
  return list_routes(call.services, {.kind = Kind, .neighbor = neighbor.config().key(), .limit = most_rows},
                     {R"({"routes":[)", "]}"}, [&services = call.services](const ListedRoute& route) {
                       json::object described = bird_route(services, route, iso_time);
                       const net::Bytes path = attribute_value(route.attributes, wire::AttributeCode::as_path);
                       described["as_path"] = wire::format_path(path);
                       if (!route.reason.empty()) {
                         described["rejected"] = net::as_utf8(rib::describe(route.path->rejection, route.source));
                       }
                       return described;
                     });
}

json::object ask(control::Services& services, std::string_view command) {
  const control::Request request = request_for({{"command", command}});
  json::object line;
  request.command().run(services, request).next(line);
  return line;
}

Response answer_with(const json::object& fields, std::string_view type = json_type) {
  return Response::of(200, type, net::as_utf8(serialize(fields)) + '\n');
}

std::string parameter(const Call& call, std::string_view name) {
  return call.query.contains(name) ? call.required(name) : std::string();
}

net::FamilySet other_families(const control::Services& services) {
  return services.config.http ? services.config.http->other_families : net::FamilySet();
}

control::RouteQuery::Text text_parameter(const Call& call, std::string_view name) {
  return call.query.contains(name) ? control::RouteQuery::Text(call.required(name)) : std::nullopt;
}

std::optional<net::Prefix> prefix_parameter(const Call& call, std::string_view name) {
  return call.query.contains(name) ? std::optional(net::Prefix::parse(call.required(name))) : std::nullopt;
}

// Nothing for unicast, which a page shows in both versions together. The others may tell of customers' private networks
// and of attacks, so the operator must name each.
std::optional<net::Family> other_family(const Call& call) {
  if (!call.query.contains("family")) {
    return std::nullopt;
  }
  const net::Family family = net::parse_family(call.required("family"));
  if (listed_families.contains(family)) {
    return std::nullopt;
  }
  if (!other_families(call.services).contains(family)) {
    throw NotFound("this looking glass does not show " + std::string(facts(family).name));
  }
  return family;
}

net::RouteKey key_parameter(const Call& call, std::string_view name) {
  if (const auto family = other_family(call)) {
    return net::RouteKey::parse(*family, call.required(name));
  }
  const auto prefix = net::Prefix::parse(call.required(name));
  return {unicast_family(prefix.version()), prefix};
}

// A neighbor may have spent more octets on a rule than its text needs, and then the key is known only after a search.
Response for_stored_key(control::Services& services, const net::RouteKey& key,
                        std::function<Response(const net::RouteKey&)> respond) {
  Response response = respond(key);
  const rib::Table& table = services.rib->table(key.family);
  if (const auto id = table.find(key); !traits(key.family).is_flowspec || (id && !table.paths(*id).empty())) {
    return response;
  }
  const control::RouteQuery query(key.to_string(), facts(key.family).name, std::nullopt);
  return {response.status, response.content_type,
          [search = std::optional(control::KeySearch({&table}, query)), response,
           respond = std::move(respond)](std::string& out) mutable {
            if (!search) {
              return response.next(out);
            }
            if (!search->step()) {
              try {
                const auto found = search->next();
                response = found ? respond(found->front()) : response;
              } catch (const net::InvalidValue&) {  // NOLINT(bugprone-empty-catch): the first answer stands.
              }
              search.reset();
            }
            return true;
          }};
}

// Null without the RPKI. The age is that of the newest data, and null if no source has any.
json::value describe_rpki(control::Services& services) {
  const json::object rpki = ask(services, "rpki");
  const json::array& sources = rpki.at("sources").as_array();
  if (sources.empty()) {
    return nullptr;
  }
  int64_t newest = INT64_MAX;
  for (const json::value& source : sources) {
    if (const json::value* age = source.as_object().if_contains("age_seconds")) {
      newest = std::min(newest, age->to_number<int64_t>());
    }
  }
  return json::object{{"vrps", rpki.at("vrps")},
                      {"age_seconds", newest != INT64_MAX ? json::value(newest) : json::value()}};
}

Response status(const Call& call) {
  const session::Speaker& speaker = call.services.speaker;
  json::array families;
  for (const net::Family family : other_families(call.services).members()) {
    if (!listed_families.contains(family)) {
      families.emplace_back(facts(family).name);
    }
  }
  return answer_with({{"asn", call.services.config.router.public_asn()},
                      {"router_id", speaker.router().id.to_string()},
                      {"restarting", speaker.deferral().is_restarting()},
                      {"rpki", describe_rpki(call.services)},
                      {"other_families", std::move(families)}});
}

// Much less than `neighbors` says, since every open page asks again and again.
std::string describe_session(net::FamilySet families, const session::Neighbor& neighbor) {
  const config::Neighbor& config = neighbor.config();
  const RouteCounts counts = RouteCounts::of(neighbor, families);
  json::object fields{{"id", neighbor.name()},
                      {"address", config.key().to_string()},
                      {"asn", neighbor.asn()},
                      {"state", bgp_state(neighbor)},
                      {"seconds_since_change", net::seconds_since(neighbor.peering().last_change())},
                      {"accepted", counts.accepted},
                      {"filtered", counts.filtered},
                      {"advertised", counts.exported}};
  const std::string why_down = neighbor.diagnosis().why_down();
  for (const auto& [field, text] : {std::pair("name", &config.name), std::pair("description", &config.description),
                                    std::pair("why_down", &why_down)}) {
    if (!text->empty()) {
      fields[field] = *text;
    }
  }
  if (const size_t stale = neighbor.peering().stale_routes().route_count()) {
    fields["stale"] = stale;
  }
  if (neighbor.peering().admin().is_draining()) {
    fields["draining"] = true;
  }
  return net::as_utf8(serialize(fields));
}

Response sessions(const Call& call) {
  const Frame frame{R"({"sessions":[)", "]}"};
  const auto family = other_family(call);
  const net::FamilySet families = family ? net::FamilySet{*family} : listed_families;
  if (!call.query.contains("neighbor")) {
    return list_neighbors(call.services, frame, std::bind_front(describe_session, families));
  }
  const session::Neighbor& neighbor = require_protocol(call.services.speaker, call.required("neighbor"));
  return Response::of(200, json_type, frame.head + describe_session(families, neighbor) + frame.tail + '\n');
}

json::object describe_listed(const control::Services& services, const ListedRoute& route) {
  json::object described;
  const net::RouteKey key = route.table.route_key(route.id);
  control::describe_key(key, described);
  if (!listed_families.contains(key.family)) {
    described["key"] = key.to_string();
  }
  control::describe_path(services, route.table, route.id, *route.path, false, described);
  apply_to_route(RejectCommunities(services.config), described);
  return described;
}

std::function<bool(const ListedRoute&)> route_filter(const Call& call, std::optional<net::Family> family) {
  const std::optional<net::Prefix> within = prefix_parameter(call, "within");
  const net::Asn origin = call.query.contains("origin") ? net::parse_asn(call.required("origin")) : 0;
  const control::RouteQuery query(text_parameter(call, "find"), family ? facts(*family).name : "unicast",
                                  text_parameter(call, "rd"));
  const auto target =
      call.query.contains("target") ? std::optional(net::RouteTarget::parse(call.required("target"))) : std::nullopt;
  return [within, origin, query, target, ours = call.services.config.router.public_asn()](const ListedRoute& route) {
    const rib::Table& table = route.table;
    const net::Prefix prefix = table.prefix(route.id);
    const auto value_of = [&](wire::AttributeCode code) { return attribute_value(route.attributes, code); };
    return (!within || within->contains(prefix)) &&
           query.matches(table.family(), prefix, table.has_plain_prefixes() ? net::Bytes() : table.key(route.id)) &&
           (origin == 0 || wire::origin_as(value_of(wire::AttributeCode::as_path), ours) == origin) &&
           (!target ||
            std::ranges::count(net::route_targets(value_of(wire::AttributeCode::extended_communities)), *target) > 0);
  };
}

template <RouteKind Kind>
Response route_page(const Call& call) {
  const auto family = other_family(call);
  PageSelection selection{.routes = {.kind = Kind, .filter = route_filter(call, family)},
                          .reason = parameter(call, "reason")};
  if (call.query.contains("neighbor")) {
    selection.routes.neighbor = require_protocol(call.services.speaker, call.required("neighbor")).config().key();
  }
  if (const std::optional<net::Prefix> within = prefix_parameter(call, "within"); within || family) {
    selection.routes.families = net::FamilySet{family ? *family : unicast_family(within->version())};
  }
  const auto respond = [&services = call.services](PageSelection page) {
    return page_of_routes(services, std::move(page), std::bind_front(describe_listed, std::cref(services)));
  };
  const bool is_after = call.query.contains("after");
  if (!is_after && !call.query.contains("before")) {
    return respond(std::move(selection));
  }
  return for_stored_key(call.services, key_parameter(call, is_after ? "after" : "before"),
                        [selection, respond, is_after](const net::RouteKey& key) mutable {
                          (is_after ? selection.after : selection.before) = key;
                          return respond(selection);
                        });
}

control::Request request_to_explain(const Call& call) {
  json::object fields{{"command", "explain"}, {"prefix", call.required("prefix")}};
  if (call.query.contains("to")) {
    fields["to"] = call.required("to");
  }
  return request_for(fields);
}

// Without a key, it is for the request's unicast prefix or address.
json::object explain(control::Services& services, const control::Request& request, const net::RouteKey* key,
                     control::PathRange range) {
  json::object explanation = key != nullptr ? control::explain_key(services, request, *key, range)
                                            : control::explain_range(services, request, range);
  if (request.find("to") && !explanation.contains("to")) {
    throw net::InvalidValue(request.required("to"), "a single neighbor");
  }
  apply_reject_communities(services, explanation);
  return explanation;
}

Response path_page(const Call& call) {
  const size_t offset = call.query.contains("offset") ? net::parse_number(call.required("offset"), 0, UINT32_MAX) : 0;
  // Only attributes that need extended messages make a page shorter.
  const control::PathRange range{offset, rows_per_page, rows_per_page * 4096};
  const auto with_total = [&services = call.services, offset](json::object explanation, const net::RouteKey& key) {
    const rib::Table& table = services.rib->table(key.family);
    const auto id = table.find(key);
    explanation["total"] = id ? table.paths(*id).size() : 0;
    explanation["offset"] = offset;
    return answer_with(explanation);
  };
  const control::Request request = request_to_explain(call);
  if (other_family(call)) {
    return for_stored_key(call.services, key_parameter(call, "prefix"),
                          [&services = call.services, request, range, with_total](const net::RouteKey& key) {
                            return with_total(explain(services, request, &key, range), key);
                          });
  }
  const json::object explanation = explain(call.services, request, nullptr, range);
  const auto prefix = net::Prefix::parse(explanation.at("prefix").as_string());
  return with_total(explanation, {unicast_family(prefix.version()), prefix});
}

Response all_paths(const Call& call) {
  return answer_with(explain(call.services, request_to_explain(call), nullptr, {}), lines_type);
}

constexpr auto endpoints = std::to_array<Endpoint>({
    {"status", status},
    {"sessions", sessions, "neighbor family"},
    {"routes/accepted", route_page<RouteKind::accepted>, "family neighbor origin within find rd target after before"},
    {"routes/filtered", route_page<RouteKind::filtered>,
     "family neighbor origin within find rd target after before reason"},
    {"paths", path_page, "family prefix to offset"},
    // These are not paged, and are for scripts.
    {"neighbors", neighbors},
    {"explain", all_paths, "prefix to"},
    {"accepted", routes<RouteKind::accepted>, "neighbor"},
    {"filtered", routes<RouteKind::filtered>, "neighbor"},
});

}  // namespace
}  // namespace page

Api page_api() {
  return {page::endpoints};
}

}  // namespace peregrine::http
