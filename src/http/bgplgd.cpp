// The requests of OpenBGPD's bgplgd that Alice-LG makes.

#include <boost/json.hpp>
#include <fmt/format.h>

#include "neighbor_listing.hpp"
#include "peregrine/control/validity.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"
#include "route_listing.hpp"

namespace peregrine::http {
namespace bgplgd {
namespace {

using wire::AttributeCode;

std::string format_age(int64_t seconds) {
  const int64_t minutes = seconds / 60;
  const int64_t hours = minutes / 60;
  const int64_t days = hours / 24;
  if (days >= 7) {
    return fmt::format("{:02}w{}d{:02}h", days / 7, days % 7, hours % 24);
  }
  return days > 0 ? fmt::format("{}d{:02}h{:02}m", days, hours % 24, minutes % 60)
                  : fmt::format("{:02}:{:02}:{:02}", hours, minutes % 60, seconds % 60);
}

// `received` counts every route that /rib lists, since Alice-LG counts the filtered ones there.
boost::json::object describe_neighbor(const session::Neighbor& neighbor) {
  const session::Session* session = neighbor.session();
  const RouteCounts counts = RouteCounts::of(neighbor);
  const int64_t age = net::seconds_since(neighbor.peering().last_change());
  return {
      {"remote_as", std::to_string(neighbor.asn())},
      {"description", neighbor.config().description},
      {"remote_addr", neighbor.address().to_string()},
      {"bgpid", net::Address::v4(session != nullptr ? session->source().bgp_identifier : 0).to_string()},
      {"state", bgp_state(neighbor)},
      {"last_updown", neighbor.peering().sessions_established() > 0 ? format_age(age) : "Never"},
      {"last_updown_sec", age},
      {"stats", {{"prefixes", {{"sent", counts.exported}, {"received", counts.accepted + counts.filtered}}}}},
  };
}

boost::json::array list_communities(net::Bytes values, const wire::CommunityKind& kind) {
  boost::json::array list;
  for (net::Reader reader(values); !reader.empty();) {
    std::string text = kind.format(reader.take(kind.size));
    if (text.starts_with("rt:") || text.starts_with("ro:")) {
      text.replace(0, 3, text[1] == 't' ? "rt " : "soo ");
    }
    list.emplace_back(text);
  }
  return list;
}

boost::json::object describe_route(control::Services& services, const ListedRoute& listed) {
  const rib::Rib& rib = *services.rib;
  const rib::Path& path = *listed.path;
  const rib::Source& source = listed.source;
  const rib::AttributeSet& set = rib.attributes()[path.attributes];
  const session::Neighbor* neighbor = neighbor_of(services.speaker, source);
  const net::Prefix prefix = listed.table.prefix(listed.id);
  const std::string next_hop = listed.next_hop().to_string();
  const auto validity = control::Validity::of(rib, services.config.router.public_asn(), prefix, path);
  const int64_t age = rib.read_arrival_clock().age_seconds(listed.table.arrival(listed.id, path), source.recorded);
  boost::json::object route{
      {"prefix", prefix.to_string()},
      {"aspath", wire::format_path(attribute_value(set.bytes(), AttributeCode::as_path))},
      {"exit_nexthop", next_hop},
      {"true_nexthop", next_hop},
      {"neighbor",
       {{"description", neighbor != nullptr ? neighbor->config().description : ""},
        {"remote_addr", source.address.to_string()},
        {"bgp_id", net::Address::v4(source.bgp_identifier).to_string()}}},
      {"valid", path.is_eligible()},
      {"source", source.kind == rib::SourceKind::external ? "external" : "internal"},
      {"ovs", validity.origin},
      {"avs", validity.aspa},
      {"origin", listed.origin("incomplete")},
      {"metric", set.med},
      {"localpref", set.local_pref},
      {"last_update", format_age(age)},
      {"last_update_sec", age},
  };
  for (const auto& [field, kind] : {std::pair("communities", &wire::standard_communities),
                                    std::pair("extended_communities", &wire::extended_communities)}) {
    route[field] = list_communities(attribute_value(set.bytes(), kind->code), *kind);
  }
  boost::json::array& large = route["large_communities"].emplace_array();
  for (const LargeCommunity& community : listed.large_communities) {
    large.emplace_back(format_community(community));
  }
  for (const auto& [mark, holds] : {std::pair("best", listed.is_best()), std::pair("filtered", !path.is_eligible()),
                                    std::pair("stale", source.stale), std::pair("announced", source.is_local())}) {
    if (holds) {
      route[mark] = true;
    }
  }
  if (path.path_id() != 0) {
    route["path_id"] = path.path_id();
  }
  if (!listed.reason.empty()) {
    route["reason_code"] = listed.reason;
  }
  return route;
}

Response neighbors(const Call& call) {
  return list_neighbors(call.services, {R"({"neighbors":[)", "]}"},
                        [](const session::Neighbor& neighbor) { return serialize(describe_neighbor(neighbor)); });
}

Response routes(const Call& call) {
  RouteSelection selection;
  if (call.query.contains("neighbor")) {
    selection.address = net::Address::parse(call.required("neighbor"));
  }
  return list_routes(call.services, std::move(selection), {R"({"rib":[)", "]}"},
                     std::bind_front(describe_route, std::ref(call.services)));
}

constexpr auto endpoints = std::to_array<Endpoint>({
    {"neighbors", neighbors},
    {"summary", neighbors},
    {"rib", routes, "neighbor"},
});

}  // namespace
}  // namespace bgplgd

Api bgplgd_api() {
  return {bgplgd::endpoints};
}

}  // namespace peregrine::http
