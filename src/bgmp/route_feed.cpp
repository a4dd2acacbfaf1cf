#include "peregrine/bgmp/route_feed.hpp"

namespace peregrine::bgmp {

RouteFeed::RouteFeed(rib::Reader rib, const Peers& peers) : rib_(*rib), peers_(peers) {
  for (const net::Family family : net::bgmp_families) {
    followers_[family].follow(rib, family, rib::Follower::Interest::all_paths);
  }
  revisit_all();
}

void RouteFeed::revisit_all() {
  for (const net::Family family : net::bgmp_families) {
    followers_[family].dirty.fill(rib_.table(family).id_limit());
  }
}

bool RouteFeed::has_changes() {
  bool has_any = false;
  for (const net::Family family : net::bgmp_families) {
    has_any |= followers_[family].poll();
  }
  return has_any;
}

bool RouteFeed::feed(Tree& tree) {
  constexpr size_t routes_per_step = 1024;
  for (const net::Family family : net::bgmp_families) {
    const rib::Table& table = rib_.table(family);
    rib::Follower& follower = followers_[family];
    follower.step(routes_per_step, [&](rib::PrefixId id) {
      // An ID that is not in use may still show the prefix that it once stood for.
      if (const auto route = route_to(table, id); route || follower.kept.contains(id)) {
        tree.set_route(table.prefix(id), route);
        follower.kept.set(id, route.has_value());
      }
      return 1;
    });
  }
  return has_changes();
}

std::optional<Topology::Route> RouteFeed::route_to(const rib::Table& table, rib::PrefixId id) const {
  std::vector<rib::RankedPath> ranked;
  table.rank(id, ranked);
  for (const rib::RankedPath& each : ranked) {
    if (const auto neighbor = neighbor_behind(each.path)) {
      // The nearer to the prefix, the better a forwarder.
      return Topology::Route{*neighbor, UINT16_MAX - uint32_t{rib_.attributes()[each.path.attributes].path_length}};
    }
  }
  return std::nullopt;
}

// One session of BGMP serves both IP versions, while BGP often has one for each.
std::optional<PeerOrInterior> RouteFeed::neighbor_behind(const rib::Path& path) const {
  const rib::Source& source = rib_.sources()[path.source];
  if (source.is_local() || source.recorded || source.retired) {
    return source.is_local() ? std::optional(interior) : std::nullopt;
  }
  for (const net::Address& address : {rib_.attributes().next_hop_of(path.attributes).key.address, source.address}) {
    if (const auto peer = peers_.find(address); peer != peers_.end()) {
      return peer->second.place() ? std::optional(address) : std::nullopt;
    }
  }
  for (const auto& [address, peer] : peers_) {
    const auto& place = peer.place();
    if (place && peer.config().asn == source.asn && place->identifier == net::Address::v4(source.bgp_identifier) &&
        (peer.is_internal() || place->port == source.interface)) {
      return address;
    }
  }
  return std::nullopt;
}

}  // namespace peregrine::bgmp
