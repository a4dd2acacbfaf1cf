#include "peregrine/bgmp/route_feed.hpp"

namespace peregrine::bgmp {

RouteFeed::RouteFeed(rib::Rib& rib, const Peers& peers) : rib_(rib), peers_(peers) {
  for (const net::Family family : net::bgmp_families) {
    rib_.table(family).subscribe_to_all(followers_[family].changes);
    rib_.table(family).keep_ids(followers_[family].kept);
  }
  revisit_all();
}

void RouteFeed::revisit_all() {
  for (auto& [family, follower] : followers_) {
    follower.changes.fill(rib_.table(family).id_limit());
  }
}

bool RouteFeed::has_changes() {
  bool has_any = false;
  for (auto& [family, follower] : followers_) {
    rib_.table(family).publish_changes();
    has_any |= !follower.changes.empty();
  }
  return has_any;
}

bool RouteFeed::feed(Tree& tree) {
  constexpr size_t words_per_step = 16;
  for (auto& [family, follower] : followers_) {
    rib::Table& table = rib_.table(family);
    size_t words = 0;
    for (auto index = follower.changes.next_word(0); index && words < words_per_step;
         index = follower.changes.next_word(*index), ++words) {
      rib_.settle(family, *index, follower.changes.word(*index));
      rib::for_each_bit(follower.changes.word(*index), [&, &kept = follower.kept](size_t bit) {
        const rib::PrefixId id = rib::PrefixBitmap::id_at(*index, bit);
        // An ID that is not in use may still show the prefix that it once stood for.
        if (const auto route = route_to(table, id); route || kept.contains(id)) {
          tree.set_route(table.prefix(id), route);
          route ? kept.insert(id) : kept.erase(id);
        }
      });
      follower.changes.set_word(*index, 0);
    }
  }
  return has_changes();
}

std::optional<Topology::Route> RouteFeed::route_to(rib::Table& table, rib::PrefixId id) const {
  std::vector<rib::RankedPath> ranked;
  table.rank(id, ranked);
  for (const rib::RankedPath& each : ranked) {
    if (const auto party = party_behind(each.path)) {
      // The nearer to the prefix, the better a forwarder.
      return Topology::Route{*party, UINT16_MAX - uint32_t{rib_.attributes()[each.path.attributes].path_length}};
    }
  }
  return std::nullopt;
}

// One session of BGMP serves both IP versions, while BGP often has one for each.
std::optional<Party> RouteFeed::party_behind(const rib::Path& path) const {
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
