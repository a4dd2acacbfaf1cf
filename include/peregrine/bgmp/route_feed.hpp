// Tells the tree of the multicast RIB (RFC 3913 4.3.3): for each prefix, the best path that has a BGMP peer behind it.
#pragma once

#include <map>

#include "peregrine/bgmp/peer.hpp"
#include "peregrine/bgmp/tree.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::bgmp {

class RouteFeed {
 public:
  using Peers = std::map<net::Address, Peer>;

  RouteFeed(rib::Reader rib, const Peers& peers);

  // For when peers have come or gone.
  void revisit_all();
  bool has_changes();
  // One step. True while there is more.
  bool feed(Tree& tree);

 private:
  std::optional<Topology::Route> route_to(const rib::Table& table, rib::PrefixId id) const;
  std::optional<PeerOrInterior> neighbor_behind(const rib::Path& path) const;

  const rib::Rib& rib_;
  const Peers& peers_;
  net::PerFamily<rib::Follower> followers_{};  // each keeps the prefixes that the tree has a route to
};

}  // namespace peregrine::bgmp
