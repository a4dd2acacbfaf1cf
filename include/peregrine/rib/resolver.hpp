// Resolves next hops against the host's routes and the Loc-RIB (RFC 4271 5.1.3, 9.1.2.1), and keeps them resolved.
//
// The longest match counts, and the host's route at equal length. An address on a connected subnet is always
// reached there. Each instance has its own host routes, Loc-RIB and options.
//
// The next hop of a labeled or VPN route needs a label switched path (RFC 4364 5): a connected subnet, a labeled route
// of the host, or a labeled unicast route to that very address. Failing those, a route to that very address will do,
// since the last hop of an LSP has no label.
//
// That of an EVPN route needs the devices of its VNI, and any route to the VTEP, even a default route.
#pragma once

#include <map>
#include <set>
#include <utility>

#include "peregrine/rib/rib.hpp"

namespace peregrine::rib {

class Resolver {
 public:
  struct Options {
    bool decides = false;  // whether reachability and cost count in the decision
    bool via_default = false;
    size_t most_paths = 1;  // of a BGP route that a next hop is reached through

    bool operator==(const Options&) const = default;
  };

  explicit Resolver(Rib& rib);
  Resolver(const Resolver&) = delete;
  Resolver& operator=(const Resolver&) = delete;
  ~Resolver();

  void configure(const Options& options, InstanceId instance = default_instance);
  // Without one, nothing can be reached. It must be told of each change of the host.
  void set_host(const HostView* host, InstanceId instance = default_instance) { scopes_[instance].host = host; }
  void note_host_route(const net::Prefix& prefix, InstanceId instance = default_instance);
  void note_interface(uint32_t index);
  // Of the layer-3 VNIs that can be used.
  void set_tunnel_ends(std::map<net::Vni, TunnelEnd> ends);

  // One bounded step of resolving again and of evaluating the paths concerned. True while there is more.
  bool step();
  bool has_work() const { return rib_.next_hops().has_outdated() || any_changed_ || is_revisiting_; }

  // Those of an instance's paths whose forwarding has changed since the last call. Some may have gone.
  std::set<NextHopId> take_moved(InstanceId instance = default_instance) {
    return std::exchange(scopes_[instance].moved, {});
  }
  // The same, of those that a label of ours leads to.
  std::set<NextHopId> take_moved_swaps() { return std::exchange(moved_swaps_, {}); }
  bool has_moved_swaps() const { return !moved_swaps_.empty(); }
  // One that has become unreachable since the last call, for the log.
  std::optional<NextHopKey> take_lost() { return std::exchange(lost_, std::nullopt); }

 private:
  struct Scope {
    const HostView* host = nullptr;
    Options options;
    std::set<NextHopId> moved;
  };

  // The state of resolving one next hop.
  struct Walk {
    NextHop& hop;
    std::vector<net::Address> chain;  // the addresses that the present one is a step towards
    size_t branches_left;             // so that a tangle of equal paths takes a bounded time
    bool is_on_best_paths = true;
  };

  const Scope& scope_of(InstanceId instance) const;
  void resolve(NextHop& hop) const;
  Forwarding follow(const NextHopKey& key, Walk& walk) const;
  Forwarding follow_bgp(const NextHopKey& key, unsigned least_length, Walk& walk) const;
  void follow_equal_paths(const Table& table, PrefixId id, Walk& walk, Forwarding& forwarding) const;
  Forwarding follow_leak(const NextHopKey& key, Walk& walk) const;
  Forwarding follow_host_route(const NextHopKey& key) const;
  Forwarding follow_vxlan(const NextHopKey& key, Walk& walk) const;
  Forwarding follow_lsp(const NextHopKey& key, Walk& walk) const;
  Forwarding follow_labeled_unicast(const net::Address& address, Walk& walk) const;
  Forwarding follow_adjacent(const net::Address& address, Walk& walk) const;
  void note_transit(const net::Address& address, Walk& walk) const;
  std::optional<std::pair<net::Prefix, HostRoute>> longest_host_route(const NextHopKey& key) const;
  void update(NextHopId id);
  void revisit_covering(const net::Address& address, InstanceId instance);
  void outdate_recursive();
  void outdate_instance(InstanceId instance);

  Rib& rib_;
  std::map<InstanceId, Scope> scopes_;
  std::map<net::Vni, TunnelEnd> tunnel_ends_;
  Vrfs::Watch vrf_watch_;
  std::set<NextHopId> moved_swaps_;
  std::optional<NextHopKey> lost_;
  bool any_changed_ = false;  // since the recursive ones were last outdated
  size_t updates_until_recursion_ = 0;
  bool is_revisiting_ = false;
};

}  // namespace peregrine::rib
