// Holds each distinct next hop once, with how it is reached, so that a million routes share one resolution.
#pragma once

#include <algorithm>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <ranges>
#include <set>
#include <tuple>

#include "peregrine/rib/host_view.hpp"
#include "peregrine/rib/rejection.hpp"
#include "peregrine/rib/table_id.hpp"
#include "peregrine/wire/aigp.hpp"
#include "peregrine/wire/attributes.hpp"

namespace peregrine::rib {

enum class NextHopId : uint32_t {};

// Of routes that need none resolved: our own, and recorded ones.
inline constexpr NextHopId no_next_hop{0};

// Where next hops are resolved.
struct NextHopPlace {
  uint32_t interface = 0;  // that link-local ones are on, or zero
  InstanceId instance = default_instance;
  NextHopId given = no_next_hop;  // in place of the attribute's, for a leaked route that is not reached by address
};

// Absent if next hops are not to be resolved.
// It goes by reference: in a register its fields are read as one, which waits for all to reach memory.
using NextHopScope = std::optional<NextHopPlace>;

// The same address in two instances is two next hops.
struct NextHopKey : wire::NextHop {
  // All but the first are for routes that are leaked, or whose label we swap.
  enum class Via : uint8_t {
    address,
    lsp,         // with `labels`, over a label switched path to the address
    vxlan,       // in `vni`, to `router_mac` behind the VTEP with the address
    vrf_device,  // by a lookup in the instance's table
    host_route,  // the way that the host sends the prefix of the address and `length`
    discard,
  };

  uint32_t interface = 0;  // only if there is a link-local address
  InstanceId instance = default_instance;
  Via via = Via::address;
  uint8_t length = 0;
  net::IpVersion payload{};  // of the packets in the tunnel
  net::LabelStack labels;
  net::Vni vni = 0;
  net::MacAddress router_mac;

  // Whether a route has named `address` as its next hop.
  bool is_address() const { return via == Via::address || is_tunnel(); }
  bool is_tunnel() const { return via == Via::lsp || via == Via::vxlan; }

  // Of a VXLAN tunnel. The kernel has a neighbor entry for it, and takes no IPv4 gateway for an IPv6 route.
  net::Address gateway() const {
    return payload == net::IpVersion::v6 && address.is_v4() ? address.mapped_to_v6() : address;
  }

  // Those of one instance are together, by address.
  auto order() const {
    return std::tie(instance, static_cast<const wire::NextHop&>(*this), interface, via, length, payload, labels, vni,
                    router_mac);
  }
  bool operator==(const NextHopKey& other) const { return order() == other.order(); }
  auto operator<=>(const NextHopKey& other) const { return order() <=> other.order(); }
};

// What a next hop means for the decision.
struct Reachability {
  // A route that covers `address` with at least this length carries the next hop's traffic, or would take it over.
  struct Lookup {
    net::Address address;
    unsigned least_length = 0;

    bool operator==(const Lookup&) const = default;
  };

  bool is_reachable = true;
  bool is_local = false;  // the host has this very address
  uint32_t cost = 0;
  std::vector<Lookup> lookups;

  // RFC 7311 3.4.3: of the BGP routes that it is reached through.
  uint64_t aigp = 0;
  bool lacks_aigp = false;  // one of them does

  // RFC 7311 4.2.
  uint64_t interior_cost() const { return wire::add_metrics(aigp, cost); }

  // RFC 4271 9.1.2.1.
  Rejection evaluate(const net::Prefix& prefix) const {
    for (const Lookup& lookup : lookups) {
      if (prefix.length() >= lookup.least_length && prefix.contains(lookup.address)) {
        return Rejection::resolves_through_itself;
      }
    }
    return evaluate_reach();
  }
  Rejection evaluate_reach() const { return is_reachable ? Rejection::none : Rejection::unreachable_next_hop; }

  bool operator==(const Reachability&) const = default;
};

// Where traffic goes. With neither, it has nowhere to go.
struct Forwarding {
  bool discards = false;
  std::vector<Gateway> gateways;  // sorted

  bool exists() const { return discards || !gateways.empty(); }
  // For equal paths. Traffic is discarded only if none has a gateway.
  void merge(const Forwarding& other);
  bool operator==(const Forwarding&) const = default;
};

struct NextHop {
  NextHopKey key;
  size_t references = 0;
  Reachability reachability;
  Forwarding forwarding;
  std::optional<net::Prefix> host_prefix;  // of the host's route that gives its cost, unless it is on a link
  std::set<InstanceId> borrowers;          // the other instances whose paths have had it
  bool is_on_link = false;
  bool is_outdated = false;
  bool is_recursive = false;  // it depends on the next hop of a BGP route
  bool has_transit = false;   // its LSP depends on the next hop of another route
  bool has_swap = false;      // a label of ours leads to it
  bool has_changed = false;   // since the tables last looked at all their paths
};

class NextHops {
 public:
  using Index = std::map<NextHopKey, NextHopId>;

  NextHops() { hops_.push_back(std::make_unique<NextHop>()); }

  // Fills in each new next hop. Without one, all are reachable at no cost.
  void set_resolver(std::function<void(NextHop&)> resolve) { resolve_ = std::move(resolve); }

  // For the families whose next hops are not resolved: whether the host has this address in the default instance.
  void set_own_address_test(std::function<bool(const net::Address&)> test) { is_own_ = std::move(test); }
  bool is_own_address(const net::Address& address) const { return is_own_ && is_own_(address); }

  // It is told of each VXLAN next hop when it comes, and when it has gone. It may only take note.
  void set_vxlan_watcher(std::function<void(const NextHopKey&, NextHopId, bool is_used)> watcher) {
    vxlan_watcher_ = std::move(watcher);
  }

  // The caller must retain a new one.
  NextHopId intern(net::Bytes value, const NextHopPlace& place);
  NextHopId intern(const NextHopKey& key);
  void retain(NextHopId id) { ++(*this)[id].references; }
  void release(NextHopId id);

  NextHop& operator[](NextHopId id) { return *hops_[static_cast<size_t>(id)]; }
  const NextHop& operator[](NextHopId id) const { return *hops_[static_cast<size_t>(id)]; }
  const Index& index() const { return index_; }
  std::ranges::subrange<Index::const_iterator> of(InstanceId instance) const;
  void note_borrower(NextHopId id, InstanceId instance);

  // Each marks the next hops that such a change may concern as outdated.
  void note_host_route(const net::Prefix& prefix, InstanceId instance) { outdate_within(prefix, instance, true); }
  void note_best_path(const net::Prefix& prefix, InstanceId instance) { outdate_within(prefix, instance, false); }
  void note_interface(uint32_t index);
  // An LSP goes through this address of the default instance, which need not be a next hop itself.
  void note_transit(const net::Address& address) { transits_.insert(address); }
  void outdate(NextHopId id);
  bool has_outdated() const { return !outdated_.empty(); }
  // The one that has waited longest, so that a route that keeps flapping holds up no other.
  std::optional<NextHopId> take_outdated();

  // While all are on a link, no BGP route can matter to any, and the tables need not tell.
  bool follows_best_paths() const { return follows_best_paths_; }
  void follow_best_paths() { follows_best_paths_ = true; }
  // With ECMP, paths that are as good as the best matter too.
  bool follows_all_paths() const { return follows_all_paths_; }
  void follow_all_paths(bool follows) { follows_all_paths_ = follows; }

 private:
  void outdate_within(const net::Prefix& prefix, InstanceId instance, bool also_on_link);
  void outdate_transits();

  std::vector<std::unique_ptr<NextHop>> hops_;
  Index index_;
  std::vector<NextHopId> free_ids_;
  std::set<std::pair<uint32_t, NextHopId>> by_interface_;  // those with a link-local address
  std::deque<NextHopId> outdated_;                         // it may have some that have gone since
  std::set<net::Address> transits_;                        // the same
  NextHopId last_ = no_next_hop;
  std::function<void(NextHop&)> resolve_;
  std::function<bool(const net::Address&)> is_own_;
  std::function<void(const NextHopKey&, NextHopId, bool)> vxlan_watcher_;
  bool follows_best_paths_ = false;
  bool follows_all_paths_ = false;
};

}  // namespace peregrine::rib
