#include "bird_json.hpp"

#include <ctime>

#include <boost/json.hpp>
#include <fmt/format.h>

#include "bird_names.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::http {
namespace {

namespace json = boost::json;
using wire::AttributeCode;

// BIRD's default for BGP, which its clients call a route's metric.
constexpr int bgp_preference = 100;

// The clients take only numbers, so the members of a set are listed like any others.
json::array bird_as_path(net::Bytes path) {
  json::array list;
  for (net::Reader reader(path); !reader.empty();) {
    for (net::Reader asns(wire::Segment::read(reader).asns); !asns.empty();) {
      list.emplace_back(std::to_string(asns.u32()));
    }
  }
  return list;
}

json::array bird_communities(net::Bytes values) {
  json::array list;
  for (net::Reader reader(values); !reader.empty();) {
    list.emplace_back(json::array{reader.u16(), reader.u16()});
  }
  return list;
}

// Each is three strings.
json::array bird_extended_communities(net::Bytes values) {
  json::array list;
  for (net::Reader reader(values); !reader.empty();) {
    const net::Bytes community = reader.take(wire::extended_communities.size);
    const std::string text = wire::extended_communities.format(community);
    if (const auto parts = net::split(text, ":"); parts.size() == 3) {
      list.emplace_back(json::array{parts[0], parts[1], parts[2]});
    } else {
      list.emplace_back(
          json::array{"generic", "0x" + net::hex(community.first(4)), "0x" + net::hex(community.last(4))});
    }
  }
  return list;
}

json::object bird_attributes(const rib::Rib& rib, const ListedRoute& route) {
  json::array large;
  for (const LargeCommunity& community : route.large_communities) {
    large.emplace_back(json::array{community[0], community[1], community[2]});
  }
  json::object bgp;
  bgp["origin"] = route.origin("Incomplete");
  bgp["as_path"] = bird_as_path(attribute_value(route.attributes, AttributeCode::as_path));
  bgp["next_hop"] = route.next_hop().to_string();
  bgp["communities"] = bird_communities(attribute_value(route.attributes, AttributeCode::communities));
  bgp["large_communities"] = std::move(large);
  bgp["ext_communities"] =
      bird_extended_communities(attribute_value(route.attributes, AttributeCode::extended_communities));
  if (route.path != nullptr) {
    bgp["local_pref"] = std::to_string(rib.attributes()[route.path->attributes].local_pref);
  }
  for (const auto& [field, code] :
       {std::pair("local_pref", AttributeCode::local_pref), std::pair("med", AttributeCode::med),
        std::pair("otc", AttributeCode::only_to_customer)}) {
    if (const auto value = find_attribute(route.attributes, code)) {
      bgp[field] = std::to_string(net::Reader(*value).u32());
    }
  }
  if (find_attribute(route.attributes, AttributeCode::atomic_aggregate)) {
    bgp["atomic_aggr"] = "";
  }
  if (const auto value = find_attribute(route.attributes, AttributeCode::aggregator)) {
    net::Reader reader(*value);
    const net::Asn asn = reader.u32();
    bgp["aggregator"] = fmt::format("{} AS{}", net::Address::v4(reader.u32()).to_string(), asn);
  }
  return bgp;
}

// The clients take one limit for a neighbor, so it is that of the family that is nearest to its own.
void add_import_limit(const session::Neighbor& neighbor, json::object& protocol) {
  const config::Neighbor& config = neighbor.config();
  if (!config.max_prefix) {
    return;
  }
  double fullest = -1;
  for (const net::Family family : (config.families & listed_families).members()) {
    const uint32_t limit = config.max_prefix->limits[family];
    const size_t count = neighbor.session() != nullptr ? neighbor.session()->source().counts[family].received() : 0;
    const double share = static_cast<double>(count) / std::max(limit, 1U);
    if (limit != UINT32_MAX && share > fullest) {
      fullest = share;
      protocol["import_limit"] = limit;
      protocol["route_limit_at"] = count;
      protocol["limit_action"] = config.max_prefix->restart_time ? "restart" : "disable";
    }
  }
}

void add_session(const session::Session& session, net::Duration hold_time, json::object& protocol) {
  const session::SessionParameters& parameters = session.parameters();
  json::array kind;
  kind.emplace_back(parameters.is_internal() ? "internal" : "external");
  if (parameters.is_client()) {
    kind.emplace_back(parameters.is_internal() ? "route-reflector" : "route-server");
  }
  if (parameters.negotiated.four_octet_as) {
    kind.emplace_back("AS4");
  }
  protocol["bgp_session"] = std::move(kind);
  protocol["neighbor_id"] = net::Address::v4(session.source().bgp_identifier).to_string();
  protocol["source_address"] = parameters.link.local_address.to_string();
  protocol["hold_timer"] = hold_time / std::chrono::seconds(1);
  protocol["keepalive"] = hold_time / std::chrono::seconds(3);
}

std::string table_names_as_json() {
  return serialize(json::array(table_names.begin(), table_names.end()));
}

Response list_names_in(control::Services& services, Frame frame) {
  return list_neighbors(services, std::move(frame), [&services](const session::Neighbor& neighbor) {
    return '"' + protocol_name(services.speaker, neighbor) + '"';
  });
}

}  // namespace

std::string format_time(net::WallTime time, const char* format) {
  const time_t seconds = net::unix_seconds(time);
  tm fields{};
  gmtime_r(&seconds, &fields);
  std::array<char, 40> text{};
  return {text.data(), strftime(text.data(), text.size(), format, &fields)};
}

std::string format_time(net::Time time, const char* format) {
  return format_time(std::chrono::system_clock::now() - (net::Clock::now() - time), format);
}

json::object bird_status(const Call& call, const char* time_format) {
  return {
      {"version", "Peregrine " PEREGRINE_VERSION},
      {"router_id", call.services.config.router.id.to_string()},
      {"last_reboot", format_time(call.services.started, time_format)},
      {"last_reconfig", format_time(call.configured_at, time_format)},
      {"message", call.services.speaker.deferral().is_restarting() ? "Graceful restart in progress" : "Running"},
  };
}

std::string_view bird_state(const session::Neighbor& neighbor) {
  if (neighbor.session() != nullptr) {
    return "up";
  }
  return neighbor.peering().admin().is_enabled() ? "start" : "down";
}

json::object bird_protocol(control::Services& services, const session::Neighbor& neighbor, const char* time_format) {
  const config::Neighbor& config = neighbor.config();
  json::object protocol{
      {"protocol", protocol_name(services.speaker, neighbor)},
      {"bird_protocol", "BGP"},
      {"table", table_name(config.families)},
      {"state", bird_state(neighbor)},
      {"state_changed", format_time(neighbor.peering().last_change(), time_format)},
      {"connection", bgp_state(neighbor)},
      {"bgp_state", bgp_state(neighbor)},
      {"description", config.description.empty() ? neighbor.name() : config.description},
      {"preference", bgp_preference},
      {"neighbor_address", neighbor.address().to_string()},
      {"neighbor_as", neighbor.asn()},
  };
  add_import_limit(neighbor, protocol);
  if (const session::Session* session = neighbor.session()) {
    add_session(*session, neighbor.peering().connections().hold_time(), protocol);
  }
  return protocol;
}

json::object bird_route(control::Services& services, const ListedRoute& route, const char* time_format) {
  const rib::Rib& rib = *services.rib;
  const rib::Source& source = route.source;
  const session::Neighbor* neighbor = neighbor_of(services.speaker, source);
  const rib::Arrival arrival = route.path != nullptr ? route.table.arrival(route.id, *route.path) : rib.arrival_now();
  json::object described;
  described["network"] = route.table.prefix(route.id).to_string();
  described["from_protocol"] = neighbor != nullptr
                                   ? protocol_name(services.speaker, *neighbor)
                                   : std::string(policy::source_type_names[static_cast<size_t>(source.type())]);
  described["gateway"] = route.next_hop().to_string();
  described["learnt_from"] = source.has_address() ? source.address.to_string() : "";
  described["interface"] = source.link;
  described["age"] = format_time(rib.read_arrival_clock().date(arrival, source.recorded), time_format);
  described["primary"] = route.is_best();
  described["metric"] = bgp_preference;
  described["type"] = json::array{source.is_local() ? "static" : "BGP", "univ"};
  described["bgp"] = bird_attributes(rib, route);
  if (!route.reason.empty()) {
    described["reason_code"] = route.reason;
  }
  return described;
}

std::string json_member(std::string_view name, const json::object& value) {
  return serialize(json::string(name)) + ':' + serialize(value);
}

Response list_protocol_names(control::Services& services, const std::string& head) {
  return list_names_in(services, {head + R"("symbols":[)", "]}"});
}

Response list_symbols(control::Services& services, const std::string& head) {
  return list_names_in(services,
                       {head + R"("symbols":{"routing table":)" + table_names_as_json() + R"(,"protocol":[)", "]}}"});
}

Response list_table_names(const std::string& head) {
  return Response::of(200, json_type, head + R"("symbols":)" + table_names_as_json() + "}\n");
}

}  // namespace peregrine::http
