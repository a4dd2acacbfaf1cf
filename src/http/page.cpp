// What our own looking glass asks for.

#include <boost/json.hpp>

#include "bird_json.hpp"
#include "bird_names.hpp"
#include "peregrine/control/request.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::http {
namespace page {
namespace {

namespace json = boost::json;

// The lines that the control socket would answer with, each after `amend` has seen it.
Response run_command(const Call& call, std::string_view command, void (*amend)(control::Services&, json::object&)) {
  json::object fields{{"command", command}};
  for (const auto& [name, value] : call.query) {
    fields[name] = value;
  }
  const control::Request request(serialize(fields));
  return {200, "application/x-ndjson",
          [&services = call.services, amend, reply = request.command().run(call.services, request)](std::string& out) {
            json::object line;
            const bool has_more = reply.next(line) != control::Reply::Status::finished;
            amend(services, line);
            out += net::as_utf8(serialize(line)) + '\n';
            return has_more;
          }};
}

void add_filtered_counts(control::Services& services, json::object& line) {
  for (json::value& each : line.at("neighbors").as_array()) {
    json::object& fields = each.as_object();
    const session::Neighbor* neighbor = find_protocol(services.speaker, fields.at("name").as_string());
    fields["filtered"] = neighbor != nullptr ? RouteCounts::of(*neighbor).filtered : 0;
  }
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
  explanation.erase("forwarding");  // the host's own routes and interfaces are not for visitors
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

constexpr auto endpoints = std::to_array<Endpoint>({
    {"neighbors", [](const Call& call) { return run_command(call, "neighbors", add_filtered_counts); }},
    {"explain", [](const Call& call) { return run_command(call, "explain", apply_reject_communities); }, "prefix to"},
    {"accepted", routes<RouteKind::accepted>, "neighbor"},
    {"filtered", routes<RouteKind::filtered>, "neighbor"},
});

}  // namespace
}  // namespace page

Api page_api() {
  return {page::endpoints};
}

}  // namespace peregrine::http
