#include "router_keys.hpp"

namespace peregrine::config {
namespace {

net::Endpoint parse_listen_endpoint(std::string_view text) {
  return net::Endpoint::parse(text, wire::bgp_port);
}

std::vector<net::Endpoint> without_overlaps(std::vector<net::Endpoint> endpoints) {
  std::ranges::sort(endpoints);
  for (auto first = endpoints.begin(); first != endpoints.end(); ++first) {
    for (const net::Endpoint& other : std::span(first + 1, endpoints.end())) {
      if (first->overlaps(other)) {
        throw net::InvalidValue(
            fmt::format("{} already covers {}; keep one of them", first->to_string(), other.to_string()));
      }
    }
  }
  return endpoints;
}

Type<Confederation> confederation() {
  return mapping_of<Confederation>(
      {
          key("asn", &Confederation::asn, asn(), "the AS number that the world knows the confederation by"),
          key("members", &Confederation::members, list_of(asn()), "the other member ASes"),
      },
      {"asn"});
}

void read_own_asn(Context& context, const Node& node, Router& router) {
  context.definitions.own_asn = context.definitions.public_asn = router.asn = asn().read(context, node);
}

void read_confederation(Context& context, const Node& node, Router& router) {
  router.confederation = confederation().read(context, node);
  context.definitions.public_asn = router.confederation->asn;
  if (router.confederation->asn == router.asn || router.is_other_member(router.confederation->asn)) {
    throw net::InvalidValue(
        "its 'asn' is the one that the world sees, and must differ from router.asn and from its members");
  }
}

}  // namespace

net::Address parse_router_id(std::string_view text) {
  // What is meant as an IPv4 address gets the parser's own advice.
  if (text.find('.') != std::string_view::npos) {
    if (const auto id = net::Address::parse(text); id.is_v4() && !id.is_unspecified()) {
      return id;
    }
  }
  throw net::InvalidValue(text, "a router ID: an IPv4 address other than 0.0.0.0, also on an IPv6-only router");
}

Type<Router> router_section() {
  const Keys<Router> keys{
      {"asn", "our AS number, such as 64496", read_own_asn},
      key("id", &Router::id, scalar(parse_router_id), "our router ID, such as 192.0.2.1"),
      key("listen", &Router::listen, converted(list_of(scalar(parse_listen_endpoint)), without_overlaps),
          "the addresses and ports to listen on"),
      key("cluster-id", &Router::cluster_id, scalar(parse_router_id),
          "the route reflector's cluster ID; by default the router ID"),
      {"confederation", "the confederation of which router.asn is a member", read_confederation,
       confederation().schema},
      key("selection-deferral-time", &Router::selection_deferral_time,
          duration(std::chrono::seconds(1), std::chrono::hours(1)),
          "how long to wait for the neighbors' routes after a graceful restart"),
  };
  return mapping_of(keys, {"asn", "id"});
}

}  // namespace peregrine::config
