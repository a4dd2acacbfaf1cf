// Where joins go: the multicast RIB as BGMP needs it, with the designated forwarder in place of the next hop on a link
// that has several peers (RFC 3913 4.1 and 4.5).
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>

#include "peregrine/bgmp/prefix_map.hpp"
#include "peregrine/bgmp/update.hpp"

namespace peregrine::bgmp {

// A peer by its address, or the interior of our domain.
using PeerOrInterior = net::Address;
inline constexpr PeerOrInterior interior{};

// An interface by its index, or the interior as a whole.
using Port = uint32_t;
inline constexpr Port interior_port = 0;

// An internal peer is reached through the interior (RFC 3913 4.3.1).
struct Target {
  PeerOrInterior neighbor = interior;
  Port port = interior_port;

  bool is_interior() const { return port == interior_port; }
  auto operator<=>(const Target&) const = default;
};

using Send = std::function<void(const PeerOrInterior& peer, const Change& change)>;

struct Hop {
  Target target;
  PeerOrInterior via = interior;  // the peer that the route is from, also an internal one
  std::map<Port, PeerOrInterior>
      forwarders;  // the designated one of each shared link; the interior stands for this router

  bool is_forwarder_on(Port link) const { return forwarders.contains(link) && forwarders.at(link) == interior; }
};

// It never changes, so the forwarding thread can read it too.
struct Hops {
  PrefixMap<Hop> by_prefix;
  std::set<Port> shared_links;

  // Both are null without a route.
  const Hop* to_source(const net::Prefix& source) const { return by_prefix.longest_match(source); }
  const Hop* to_root(const net::Prefix& group) const;
};

class Topology {
 public:
  struct Peer {
    Port port = interior_port;
    net::Address identifier;
  };
  struct Route {
    PeerOrInterior via = interior;
    uint32_t preference = 1;  // as a forwarder; never zero
    bool operator==(const Route&) const = default;
  };

  static constexpr size_t most_preferences_from_a_peer = 65536;

  explicit Topology(const net::Address& identifier) : identifier_(identifier) {}

  void add_peer(const PeerOrInterior& neighbor, const Peer& peer);
  void remove_peer(const PeerOrInterior& neighbor);
  void set_route(const net::Prefix& prefix, const std::optional<Route>& route);
  // False if it is one too many.
  bool set_preference(const PeerOrInterior& peer, const net::Prefix& prefix, uint32_t preference);

  // Elects the forwarders, and tells the peers on shared links how our preferences have changed.
  void settle(const Send& send);
  const std::shared_ptr<const Hops>& hops() const { return hops_; }

  // Nothing for a peer that is not up.
  std::optional<Target> target_of(const PeerOrInterior& neighbor) const;

 private:
  struct Known : Peer {
    std::map<net::Prefix, uint32_t> heard;
    std::map<net::Prefix, uint32_t> told;
  };

  // Nothing if nobody has a preference.
  std::optional<PeerOrInterior> elect(Port link, const net::Prefix& prefix, uint32_t own_preference) const;
  void tell_preferences(const Send& send);

  net::Address identifier_;
  std::map<PeerOrInterior, Known> peers_;
  std::map<net::Prefix, Route> routes_;
  std::shared_ptr<const Hops> hops_ = std::make_shared<Hops>();
  bool has_changed_ = false;
};

}  // namespace peregrine::bgmp
