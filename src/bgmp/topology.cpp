#include "peregrine/bgmp/topology.hpp"

#include "peregrine/net/groups.hpp"

namespace peregrine::bgmp {

const Hop* Hops::to_root(const net::Prefix& group) const {
  if (is_source_specific(group)) {
    return nullptr;
  }
  const auto root = nominal_root(group);
  const Hop* hop = root && !root->is_multicast() ? by_prefix.longest_match(net::Prefix::of(*root)) : nullptr;
  // A default route is no group prefix.
  return hop != nullptr ? hop : by_prefix.longest_match(group, group.version() == net::IpVersion::v4 ? 4 : 8);
}

void Topology::add_peer(const PeerOrInterior& neighbor, const Peer& peer) {
  peers_[neighbor] = Known{peer};
  has_changed_ = true;
}

void Topology::remove_peer(const PeerOrInterior& neighbor) {
  has_changed_ |= peers_.erase(neighbor) > 0;
}

void Topology::set_route(const net::Prefix& prefix, const std::optional<Route>& route) {
  if (!route) {
    has_changed_ |= routes_.erase(prefix) > 0;
  } else if (const auto [entry, is_new] = routes_.try_emplace(prefix, *route); is_new || entry->second != *route) {
    entry->second = *route;
    has_changed_ = true;
  }
}

bool Topology::set_preference(const PeerOrInterior& peer, const net::Prefix& prefix, uint32_t preference) {
  std::map<net::Prefix, uint32_t>& heard = peers_.at(peer).heard;
  heard.erase(prefix);
  has_changed_ = true;
  return preference == 0 || (heard.size() < most_preferences_from_a_peer && heard.emplace(prefix, preference).second);
}

std::optional<Target> Topology::target_of(const PeerOrInterior& neighbor) const {
  const auto peer = peers_.find(neighbor);
  if (peer == peers_.end()) {
    return neighbor == interior ? std::optional(Target()) : std::nullopt;
  }
  return peer->second.port == interior_port ? Target() : Target{neighbor, peer->second.port};
}

void Topology::settle(const Send& send) {
  if (!std::exchange(has_changed_, false)) {
    return;
  }
  const auto hops = std::make_shared<Hops>();
  for (std::set<Port> seen; const auto& [neighbor, peer] : peers_) {
    if (peer.port != interior_port && !seen.insert(peer.port).second) {
      hops->shared_links.insert(peer.port);
    }
  }
  for (const auto& [prefix, route] : routes_) {
    const auto target = target_of(route.via);
    if (!target) {
      continue;
    }
    Hop& hop = hops->by_prefix[prefix] = {*target, route.via};
    for (const Port link : hops->shared_links) {
      const bool leads_there = link == target->port;
      hop.forwarders[link] = elect(link, prefix, leads_there ? 0 : route.preference).value_or(target->neighbor);
      if (leads_there) {
        hop.target.neighbor = hop.forwarders[link];
      }
    }
  }
  hops_ = hops;
  tell_preferences(send);
}

// The highest preference wins, and then the lowest identifier. The interior stands for this router.
std::optional<PeerOrInterior> Topology::elect(Port link, const net::Prefix& prefix, uint32_t own_preference) const {
  std::optional<PeerOrInterior> winner = own_preference > 0 ? std::optional(interior) : std::nullopt;
  std::pair best(~own_preference, identifier_);
  for (const auto& [neighbor, peer] : peers_) {
    const auto heard = peer.port == link ? peer.heard.find(prefix) : peer.heard.end();
    if (heard != peer.heard.end() && std::pair(~heard->second, peer.identifier) < best) {
      best = {~heard->second, peer.identifier};
      winner = neighbor;
    }
  }
  return winner;
}

void Topology::tell_preferences(const Send& send) {
  for (auto& [neighbor, peer] : peers_) {
    std::map<net::Prefix, uint32_t> before = std::exchange(peer.told, {});
    if (hops_->shared_links.contains(peer.port)) {
      for (const auto& [prefix, ours] : routes_) {
        if (const auto target = target_of(ours.via); target && target->port != peer.port) {
          peer.told.emplace(prefix, ours.preference);
          if (const auto old = before.extract(prefix); !old || old.mapped() != ours.preference) {
            send(neighbor, {Change::Kind::forwarder_preference, {prefix}, ours.preference});
          }
        }
      }
    }
    for (const auto& [prefix, preference] : before) {
      send(neighbor, {Change::Kind::forwarder_preference, {prefix}, 0});
    }
  }
}

}  // namespace peregrine::bgmp
