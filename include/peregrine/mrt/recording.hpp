// The routes of an MRT file in the RIB, each recorded peer a source of its own. Destroying it takes them out.
#pragma once

#include <map>

#include "peregrine/mrt/decoder.hpp"
#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::mrt {

class Recording {
 public:
  Recording(rib::Rib& rib, rib::ImportRules rules) : rib_(rib), rules_(std::move(rules)) {}

  // Without a timestamp, the routes arrive now. Throws BadFile if there are too many peers.
  void apply(const Peer& peer, const wire::Routes& routes, uint32_t timestamp);
  void remove_peer(const net::Address& address);

  size_t peer_count() const { return peers_.size(); }
  rib::PathCounts counts() const;

 private:
  rib::Rib& rib_;
  rib::ImportRules rules_;
  std::map<std::pair<net::Address, net::Asn>, rib::AdjRibIn> peers_;
};

}  // namespace peregrine::mrt
