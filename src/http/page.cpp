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
  const control::Request request = request_for({{"command", "neighbors"}});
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

std::optional<net::Prefix> prefix_parameter(const Call& call, std::string_view name) {
  return call.query.contains(name) ? std::optional(net::Prefix::parse(call.required(name))) : std::nullopt;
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
  return answer_with({{"asn", call.services.config.router.public_asn()},
                      {"router_id", speaker.router().id.to_string()},
                      {"restarting", speaker.deferral().is_restarting()},
                      {"rpki", describe_rpki(call.services)}});
}

// Much less than `neighbors` says, since every open page asks again and again.
std::string describe_session(const session::Neighbor& neighbor) {
  const config::Neighbor& config = neighbor.config();
  const RouteCounts counts = RouteCounts::of(neighbor);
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
  if (!call.query.contains("neighbor")) {
    return list_neighbors(call.services, frame, describe_session);
  }
  const session::Neighbor& neighbor = require_protocol(call.services.speaker, call.required("neighbor"));
  return Response::of(200, json_type, frame.head + describe_session(neighbor) + frame.tail + '\n');
}

json::object describe_listed(const control::Services& services, const ListedRoute& route) {
  json::object described{{"prefix", route.table.prefix(route.id).to_string()}};
  control::describe_path(services, route.table, route.id, *route.path, false, described);
  apply_to_route(RejectCommunities(services.config), described);
  return described;
}

template <RouteKind Kind>
Response route_page(const Call& call) {
  PageSelection selection{.routes = {.kind = Kind},
                          .reason = parameter(call, "reason"),
                          .after = prefix_parameter(call, "after"),
                          .before = prefix_parameter(call, "before")};
  if (call.query.contains("neighbor")) {
    selection.routes.neighbor = require_protocol(call.services.speaker, call.required("neighbor")).config().key();
  }
  const std::optional<net::Prefix> within = prefix_parameter(call, "within");
  if (within) {
    selection.routes.families = net::FamilySet{net::unicast_family(within->version())};
  }
  const net::Asn origin = call.query.contains("origin") ? net::parse_asn(call.required("origin")) : 0;
  selection.routes.filter = [within, origin,
                             ours = call.services.config.router.public_asn()](const ListedRoute& route) {
    if (within && !within->contains(route.table.prefix(route.id))) {
      return false;
    }
    return origin == 0 ||
           wire::origin_as(attribute_value(route.attributes, wire::AttributeCode::as_path), ours) == origin;
  };
  return page_of_routes(call.services, std::move(selection),
                        std::bind_front(describe_listed, std::cref(call.services)));
}

json::object explain(const Call& call, control::PathRange range) {
  json::object fields{{"command", "explain"}, {"prefix", call.required("prefix")}};
  if (call.query.contains("to")) {
    fields["to"] = call.required("to");
  }
  json::object explanation = control::explain_range(call.services, request_for(fields), range);
  if (fields.contains("to") && !explanation.contains("to")) {
    throw net::InvalidValue(call.required("to"), "a single neighbor");
  }
  apply_reject_communities(call.services, explanation);
  return explanation;
}

Response path_page(const Call& call) {
  const size_t offset = call.query.contains("offset") ? net::parse_number(call.required("offset"), 0, UINT32_MAX) : 0;
  // Only attributes that need extended messages make a page shorter.
  json::object explanation = explain(call, {offset, rows_per_page, rows_per_page * 4096});

  const auto prefix = net::Prefix::parse(explanation.at("prefix").as_string());
  const rib::Table& table = call.services.rib->table(net::unicast_family(prefix.version()));
  const auto id = table.find(prefix);
  explanation["total"] = id ? table.paths(*id).size() : 0;
  explanation["offset"] = offset;
  return answer_with(explanation);
}

constexpr auto endpoints = std::to_array<Endpoint>({
    {"status", status},
    {"sessions", sessions, "neighbor"},
    {"routes/accepted", route_page<RouteKind::accepted>, "neighbor origin within after before"},
    {"routes/filtered", route_page<RouteKind::filtered>, "neighbor origin within after before reason"},
    {"paths", path_page, "prefix to offset"},
    // These are not paged, and are for scripts.
    {"neighbors", neighbors},
    {"explain", [](const Call& call) { return answer_with(explain(call, {}), lines_type); }, "prefix to"},
    {"accepted", routes<RouteKind::accepted>, "neighbor"},
    {"filtered", routes<RouteKind::filtered>, "neighbor"},
});

}  // namespace
}  // namespace page

Api page_api() {
  return {page::endpoints};
}

}  // namespace peregrine::http
