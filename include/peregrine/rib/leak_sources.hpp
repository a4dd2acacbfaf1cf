// The way of leaked routes into one instance, and how a leaked path says where it came from.
#pragma once

#include <map>

#include "peregrine/net/vpn.hpp"
#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {

// It is recorded in the path ID. Those from our own instances are lower, and so win a tie.
struct LeakOrigin {
  // Of one VPN or labeled route, this many paths with different next hops are leaked.
  static constexpr size_t most_paths = 4;

  InstanceId instance = default_instance;  // if it is from a unicast table
  std::optional<PrefixId> id;              // otherwise, in the VPN, EVPN or labeled table
  uint8_t rank = 0;
  bool is_evpn = false;

  static LeakOrigin of(uint32_t path_id);
  uint32_t path_id() const;
};

// The table that a leaked path of this one is from.
TableId origin_table(const Source& source, const Path& path, net::IpVersion version);

// Where the traffic of a labeled, VPN or EVPN route goes. Nothing unless a neighbor has sent it.
std::optional<NextHopKey> tunnel_of(const Rib& rib, const Table& table, PrefixId id, const Path& path);

// A source for each kind of route, so that policies and the decision treat a leaked route as they do its original.
// They stand for one peer, and so replace each other's paths.
class LeakSources {
 public:
  // The import policy reads RDs through `keys`.
  LeakSources(Rib& rib, InstanceId instance, Leak leak, const policy::RouteKeys& keys, ImportRules rules)
      : rib_(rib), instance_(instance), leak_(leak), keys_(keys), rules_(std::move(rules)) {}

  static ImportRules rules_for(const policy::Policy& policy, net::Asn local_asn) {
    return {.local_asn = local_asn, .trusts_rpki_community = true, .policy = policy};
  }

  void set_rules(ImportRules rules);
  void announce(SourceKind kind, policy::Item route, AttributesId attributes, Arrival arrival);
  void withdraw(const policy::Item& route);
  bool has_paths() const;
  size_t weight() const { return rules_.policy.weight(); }

 private:
  Rib& rib_;
  InstanceId instance_;
  Leak leak_;
  const policy::RouteKeys& keys_;
  ImportRules rules_;
  std::map<SourceKind, AdjRibIn> sources_;
};

}  // namespace peregrine::rib
