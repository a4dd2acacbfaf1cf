// The tree state table (RFC 3913 4.3), without I/O.
//
// It keeps only what others have asked for, and what it has told them. What it should have told them is worked out
// afresh from that and the routes, so no order of events can leave a branch behind.
#pragma once

#include <map>
#include <set>

#include "peregrine/bgmp/alerts.hpp"
#include "peregrine/bgmp/forwarding.hpp"

namespace peregrine::bgmp {

class Tree : public Alerts {
 public:
  static constexpr size_t most_entries_from_a_neighbor = 4096;

  struct Entry {
    std::set<PeerOrInterior> joined;
    std::set<PeerOrInterior> pruned;       // off the shared tree, for (S,G)
    std::set<PeerOrInterior> poisoned_by;  // who has said that we are on the way from S to the root

    // What has followed from those.
    std::optional<Target> next_hop;
    bool has_joined = false;  // the next hop
    bool spt_bit = false;
    bool poison_reverse_bit = false;
    std::set<PeerOrInterior> poisoned;      // whom we have said it to
    PeerOrInterior joined_peer = interior;  // the internal one, if any
  };

  // Neither may call back into the tree, but with an alert.
  Tree(const net::Address& identifier, Send send, Alerts& inside)
      : topology_(identifier), send_(std::move(send)), inside_(inside) {}

  void add_peer(const PeerOrInterior& neighbor, const Topology::Peer& peer) { topology_.add_peer(neighbor, peer); }
  void remove_peer(const PeerOrInterior& neighbor);
  void set_route(const net::Prefix& prefix, const std::optional<Topology::Route>& route) {
    topology_.set_route(prefix, route);
  }

  // From a peer that is up, or the interior. False if it was ignored, as one too many.
  bool take(const PeerOrInterior& from, const Change& change);
  bool on_join(const Channel& channel) override { return take(interior, {Change::Kind::join, channel}); }
  void on_prune(const Channel& channel) override { take(interior, {Change::Kind::prune, channel}); }

  // Sends what follows from all of the above, and returns where packets go from now on.
  std::shared_ptr<const Forwarding> settle();

  const std::map<Channel, Entry>& entries() const { return entries_; }

 private:
  using List = std::set<PeerOrInterior> Entry::*;

  bool add(const Channel& channel, List list, const PeerOrInterior& neighbor);
  bool remove(const Channel& channel, List list, const PeerOrInterior& neighbor);
  void forget_sources(const net::Prefix& group, const PeerOrInterior& neighbor);
  void take_poison_reverse(const PeerOrInterior& from, const Channel& channel, bool is_set);

  std::set<Target> targets_of(const std::set<PeerOrInterior>& neighbors) const;
  void settle_shared(const Channel& channel, Entry& entry, Forwarding& forwarding);
  void settle_source(const Channel& channel, Entry& entry, Forwarding& forwarding);
  void set_next_hop(const Channel& channel, Entry& entry, const Hop* hop, bool joins);
  void join_internal_peer(const Channel& channel, Entry& entry, const Hop* upstream);
  void pass_on_poison(const Channel& channel, Entry& entry, const Hop* root);
  void tell(const Target& target, const Change& change);

  Topology topology_;
  Send send_;
  Alerts& inside_;
  std::map<Channel, Entry> entries_;
  std::map<PeerOrInterior, size_t> counts_;
  std::vector<std::pair<Target, Change>> outbox_;
};

}  // namespace peregrine::bgmp
