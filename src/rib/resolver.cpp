#include "peregrine/rib/resolver.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/rib/leak_sources.hpp"

namespace peregrine::rib {
namespace {

constexpr size_t deepest_recursion = 8;
constexpr size_t next_hops_per_step = 128;

constexpr size_t most_branches = 256;

// A discarded address is the usual way to blackhole routes, and so are the blocks of RFC 6666 and RFC 5635 2. Any other
// discard route only stands for an aggregate.
bool is_for_blackholing(const net::Prefix& prefix) {
  static const auto ipv4_block = net::Prefix::parse("192.0.2.0/24");
  static const auto ipv6_block = net::Prefix::parse("100::/64");
  return prefix.is_one_host() || ipv4_block.contains(prefix) || ipv6_block.contains(prefix);
}

Forwarding forwarding_by(const net::Prefix& prefix, const HostRoute& route, const net::Address& address) {
  Forwarding forwarding{route.action == HostRoute::Action::discard && is_for_blackholing(prefix), route.gateways};
  for (Gateway& gateway : forwarding.gateways) {
    if (gateway.address.is_unspecified()) {
      gateway.address = address;
    }
  }
  forwarding.merge({});  // which sorts them
  return forwarding;
}

void add_aigp(const AttributeSet& route, Reachability& reachability) {
  const auto metric = wire::aigp_metric(attribute_value(route.bytes(), wire::AttributeCode::aigp));
  reachability.aigp = wire::add_metrics(reachability.aigp, metric.value_or(0));
  reachability.lacks_aigp |= !metric;
}

// Linux takes an IPv4 gateway for an IPv6 route only in the mapped form, and only under a label (mpls_xmit in
// net/mpls/mpls_iptunnel.c). A gateway whose labels do not fit is left out.
Forwarding with_labels(const Forwarding& transport, const net::LabelStack& labels, net::IpVersion payload) {
  Forwarding labeled{transport.discards};
  for (Gateway gateway : transport.gateways) {
    bool fits = true;
    for (size_t index = 0; index < labels.size() && fits; ++index) {
      fits = gateway.labels.size() < net::LabelStack::capacity;
      if (fits && labels[index] != net::implicit_null) {
        gateway.labels.push_back(labels[index]);
      }
    }
    const bool needs_mapping = payload == net::IpVersion::v6 && gateway.address.is_v4();
    gateway.address = needs_mapping ? gateway.address.mapped_to_v6() : gateway.address;
    if (fits && !(needs_mapping && gateway.labels.empty())) {
      labeled.gateways.push_back(gateway);
    }
  }
  labeled.merge({});
  return labeled;
}

}  // namespace

Resolver::Resolver(Rib& rib)
    : rib_(rib), vrf_watch_(rib.vrfs(), [this](const Vrf& vrf, Vrfs::Change) { outdate_instance(vrf.instance); }) {
  rib_.next_hops().set_resolver([this](NextHop& hop) { resolve(hop); });
  rib_.next_hops().set_own_address_test([this](const net::Address& address) {
    const HostView* host = scope_of(default_instance).host;
    return host != nullptr && host->is_own(address, 0);
  });
}

Resolver::~Resolver() {
  rib_.next_hops().set_resolver(nullptr);
  rib_.next_hops().set_own_address_test(nullptr);
}

void Resolver::configure(const Options& options, InstanceId instance) {
  if (std::exchange(scopes_[instance].options, options) == options) {
    return;
  }
  rib_.next_hops().follow_all_paths(
      std::ranges::any_of(scopes_, [](const auto& each) { return each.second.options.most_paths > 1; }));
  outdate_instance(instance);
}

void Resolver::outdate_instance(InstanceId instance) {
  NextHops& hops = rib_.next_hops();
  for (const auto& [key, id] : hops.of(instance)) {
    hops.outdate(id);
  }
  rib_.wake();
}

const Resolver::Scope& Resolver::scope_of(InstanceId instance) const {
  static const Scope unknown;
  const auto entry = scopes_.find(instance);
  return entry != scopes_.end() ? entry->second : unknown;
}

void Resolver::note_host_route(const net::Prefix& prefix, InstanceId instance) {
  rib_.next_hops().note_host_route(prefix, instance);
  rib_.wake();
}

void Resolver::note_interface(uint32_t index) {
  rib_.next_hops().note_interface(index);
  rib_.wake();
}

void Resolver::set_tunnel_ends(std::map<net::Vni, TunnelEnd> ends) {
  if (ends != tunnel_ends_) {
    tunnel_ends_ = std::move(ends);
    outdate_instance(default_instance);
  }
}

// Neither half waits for the other to finish, since next hops may go on changing for ever.
bool Resolver::step() {
  NextHops& hops = rib_.next_hops();
  const bool had_work = has_work();
  for (size_t done = 0; done < next_hops_per_step; ++done) {
    if (any_changed_ && (!hops.has_outdated() || updates_until_recursion_ == 0)) {
      any_changed_ = false;
      updates_until_recursion_ = hops.index().size();
      outdate_recursive();
    }
    const auto id = hops.take_outdated();
    if (!id) {
      break;
    }
    updates_until_recursion_ -= updates_until_recursion_ > 0 ? 1 : 0;
    update(*id);
  }
  if (is_revisiting_ && !rib_.revisit_next_hops()) {
    is_revisiting_ = false;
    for (const auto& [key, id] : hops.index()) {
      hops[id].has_changed = false;
    }
  }
  return had_work;
}

void Resolver::update(NextHopId id) {
  NextHop& hop = rib_.next_hops()[id];
  const Forwarding forwarding_before = hop.forwarding;
  const Reachability reachability_before = hop.reachability;
  resolve(hop);
  const auto for_each_user = [&hop](auto call) {
    call(hop.key.instance);
    std::ranges::for_each(hop.borrowers, call);
  };
  if (hop.forwarding != forwarding_before) {
    for_each_user([&](InstanceId instance) {
      scopes_[instance].moved.insert(id);
      rib_.note_activity(instance);
    });
    if (hop.has_swap) {
      moved_swaps_.insert(id);
    }
    any_changed_ = true;
  }
  if (reachability_before.is_reachable && !hop.reachability.is_reachable && hop.key.is_address()) {
    lost_ = hop.key;
  }
  if (hop.reachability != reachability_before) {
    hop.has_changed = is_revisiting_ = any_changed_ = true;
    for_each_user([this](InstanceId instance) { rib_.begin_revisit(instance); });
    // Two routes that resolve through each other would both be dropped and come back for ever, unless the loss of
    // the first is seen before the second is evaluated.
    for (const Reachability::Lookup& lookup : std::vector(hop.reachability.lookups)) {
      revisit_covering(lookup.address, hop.key.instance);
    }
  }
}

void Resolver::revisit_covering(const net::Address& address, InstanceId instance) {
  Table& table = rib_.table({instance, unicast_family(address.version)});
  for (unsigned length = 0; length <= address_bits(address.version); ++length) {
    if (const auto id = table.find({address, length})) {
      table.revisit(*id);
    }
  }
}

void Resolver::resolve(NextHop& hop) const {
  const Scope& scope = scope_of(hop.key.instance);
  hop.reachability = {};
  hop.host_prefix.reset();
  hop.is_recursive = hop.has_transit = false;
  const bool is_plain = hop.key.via == NextHopKey::Via::address;
  Walk walk{hop, {}, most_branches};
  hop.forwarding = follow(hop.key, walk);
  hop.is_on_link = is_plain && hop.forwarding.exists() && hop.reachability.lookups.empty();
  hop.reachability.is_reachable = hop.forwarding.exists();
  if (!hop.is_on_link) {
    rib_.next_hops().follow_best_paths();
  }
  if (!hop.reachability.is_reachable) {
    hop.reachability.lookups.clear();
  }
  if (!scope.options.decides && !hop.key.is_tunnel()) {
    hop.reachability = {};
  }
  hop.reachability.is_local =
      hop.key.is_address() && scope.host != nullptr && scope.host->is_own(hop.key.address, hop.key.interface);
}

// A leaked route leads on into the instance that it came from. What is looked up there says nothing of the first one.
Forwarding Resolver::follow(const NextHopKey& key, Walk& walk) const {
  if (key.via != NextHopKey::Via::address) {
    return follow_leak(key, walk);
  }
  const Scope& scope = scope_of(key.instance);
  if (scope.host == nullptr) {
    return {};
  }
  const net::Address& address = key.address;
  const auto host = address.is_v6_link_local() ? std::nullopt : longest_host_route(key);
  if (host && host->second.kind == HostRoute::Kind::connected) {
    return forwarding_by(host->first, host->second, address);
  }
  // A discard route is the operator's word, and goes before a link-local address.
  const bool discards = host && forwarding_by(host->first, host->second, address).discards;
  if ((key.interface != 0 && !discards) || address.is_v6_link_local()) {
    return scope.host->interfaces().is_up(key.interface)
               ? Forwarding{.gateways = {{key.link_local.value_or(address), key.interface}}}
               : Forwarding();
  }
  const unsigned shortest = scope.options.via_default ? 0 : 1;
  const unsigned least_length = host ? host->first.length() + 1 : shortest;
  Forwarding forwarding = follow_bgp(key, least_length, walk);
  if (!host.has_value() || forwarding.exists()) {
    return forwarding;
  }
  if (key.instance == walk.hop.key.instance) {
    walk.hop.reachability.lookups.push_back({address, least_length});
  }
  if (walk.is_on_best_paths) {
    walk.hop.reachability.cost = host->second.cost;
    walk.hop.host_prefix = host->first;
  }
  return forwarding_by(host->first, host->second, address);
}

Forwarding Resolver::follow_bgp(const NextHopKey& key, unsigned least_length, Walk& walk) const {
  const net::Address& address = key.address;
  const Table& table = rib_.table({key.instance, unicast_family(address.version)});
  auto& lookups = walk.hop.reachability.lookups;
  const size_t lookups_before = lookups.size();
  Forwarding forwarding;
  walk.chain.push_back(address);
  for (unsigned length = address_bits(address.version) + 1;
       length-- > least_length && walk.chain.size() <= deepest_recursion;) {
    const auto id = table.find({address, length});
    if (!id) {
      continue;
    }
    const Path* best = table.best(*id);
    if (best == nullptr || rib_.attributes()[best->attributes].next_hop == no_next_hop) {
      continue;
    }
    const NextHopKey& next = rib_.attributes().next_hop_of(best->attributes).key;
    walk.hop.is_recursive = true;
    if (std::ranges::count(walk.chain, next.address) > 0) {
      continue;
    }
    if (key.instance == walk.hop.key.instance) {
      lookups.push_back({address, length});
    }
    forwarding = follow(next, walk);
    if (!forwarding.exists()) {
      lookups.resize(lookups_before);
      break;
    }
    if (walk.is_on_best_paths) {
      add_aigp(rib_.attributes()[best->attributes], walk.hop.reachability);
    }
    if (scope_of(key.instance).options.most_paths > 1) {
      follow_equal_paths(table, *id, walk, forwarding);
    }
    break;  // trying every shorter match at every depth could take for ever
  }
  walk.chain.pop_back();
  return forwarding;
}

void Resolver::follow_equal_paths(const Table& table, PrefixId id, Walk& walk, Forwarding& forwarding) const {
  const size_t most_paths = scope_of(table.id().instance).options.most_paths;
  std::vector<NextHopId> hops;
  for (const Path* path : table.equal_cost_paths(id)) {
    const NextHopId hop = rib_.attributes()[path->attributes].next_hop;
    if (hops.size() < most_paths && hop != no_next_hop && std::ranges::count(hops, hop) == 0) {
      hops.push_back(hop);
    }
  }
  const bool was_on_best_paths = std::exchange(walk.is_on_best_paths, false);
  for (size_t index = 1; index < hops.size() && walk.branches_left > 0; ++index) {
    --walk.branches_left;
    if (const NextHopKey& next = rib_.next_hops()[hops[index]].key; std::ranges::count(walk.chain, next.address) == 0) {
      forwarding.merge(follow(next, walk));
    }
  }
  walk.is_on_best_paths = was_on_best_paths;
}

Forwarding Resolver::follow_leak(const NextHopKey& key, Walk& walk) const {
  using enum NextHopKey::Via;
  if (key.via == discard) {
    return {.discards = true};
  }
  if (key.via == vrf_device) {
    const Vrf* vrf = rib_.vrfs().find(key.instance);
    return vrf != nullptr && vrf->is_up ? Forwarding{.gateways = {{.interface = vrf->device}}} : Forwarding();
  }
  if (scope_of(key.instance).host == nullptr) {
    return {};
  }
  if (key.via == vxlan) {
    return follow_vxlan(key, walk);
  }
  return key.via == lsp ? with_labels(follow_lsp(key, walk), key.labels, key.payload) : follow_host_route(key);
}

Forwarding Resolver::follow_host_route(const NextHopKey& key) const {
  for (unsigned length = key.length + 1U; length-- > 0;) {
    if (auto route = scope_of(key.instance).host->route_to({key.address, length})) {
      Forwarding forwarding{route->action != HostRoute::Action::forward, std::move(route->gateways)};
      forwarding.merge({});
      return forwarding;
    }
  }
  return {};
}

// RFC 9136 3.2: there must be a route to the VTEP. The kernel finds it by itself.
Forwarding Resolver::follow_vxlan(const NextHopKey& key, Walk& walk) const {
  const auto end = tunnel_ends_.find(key.vni);
  if (end == tunnel_ends_.end() || end->second.vtep.version != key.address.version) {
    return {};
  }
  const Scope& scope = scope_of(default_instance);
  NextHopKey vtep;
  vtep.address = key.address;
  const bool has_route = !scope.options.decides || !follow(vtep, walk).gateways.empty() ||
                         !scope.host->route_to({key.address, 0}).value_or(HostRoute()).gateways.empty() ||
                         !follow_bgp(vtep, 0, walk).gateways.empty();
  return has_route ? Forwarding{.gateways = {{key.gateway(), end->second.interface}}} : Forwarding();
}

// Without the key's own labels.
Forwarding Resolver::follow_lsp(const NextHopKey& key, Walk& walk) const {
  const net::Address& address = key.address;
  const auto host = address.is_v6_link_local() ? std::nullopt : longest_host_route(key);
  if (host && host->second.kind == HostRoute::Kind::connected) {
    return forwarding_by(host->first, host->second, address);
  }
  if (key.interface != 0 && scope_of(key.instance).host->interfaces().is_up(key.interface) && !address.is_v4()) {
    return {.gateways = {{key.link_local.value_or(address), key.interface}}};
  }
  const auto has_labels = [](const Gateway& gateway) { return !gateway.labels.empty(); };
  const bool is_host_labeled = host && std::ranges::any_of(host->second.gateways, has_labels);
  if (Forwarding forwarding = is_host_labeled ? Forwarding() : follow_labeled_unicast(address, walk);
      forwarding.exists()) {
    return forwarding;
  }
  if (!host.has_value() || (!is_host_labeled && !host->first.is_one_host())) {
    return follow_adjacent(address, walk);
  }
  if (walk.is_on_best_paths) {
    walk.hop.reachability.cost = host->second.cost;
    walk.hop.host_prefix = host->first;
  }
  return forwarding_by(host->first, host->second, address);
}

// The best path whose own next hop has an LSP, and any that are as good.
Forwarding Resolver::follow_labeled_unicast(const net::Address& address, Walk& walk) const {
  const Table& table = rib_.table(labeled_family(address.version));
  net::Writer key;
  net::write_labeled_key(key, net::Prefix::of(address));
  const auto id = table.find(key.view());
  // A router that is its own next hop must be reached by some other route.
  if (!id || walk.chain.size() >= deepest_recursion || std::ranges::count(walk.chain, address) > 0) {
    return {};
  }
  std::vector<RankedPath> ranked;
  table.rank(*id, ranked);
  const bool was_on_best_paths = walk.is_on_best_paths;
  Forwarding forwarding;
  size_t paths = 0;
  walk.chain.push_back(address);
  for (const RankedPath& each : ranked) {
    const bool has_enough = !each.is_equal_cost || paths == scope_of(default_instance).options.most_paths;
    if ((paths > 0 && has_enough) || walk.branches_left == 0) {
      break;
    }
    const auto next = tunnel_of(rib_, table, *id, each.path);
    if (!next) {
      continue;
    }
    --walk.branches_left;
    note_transit(next->address, walk);
    if (const Forwarding found = follow_leak(*next, walk); found.exists()) {
      forwarding.merge(found);
      walk.is_on_best_paths = false;
      ++paths;
    }
  }
  walk.chain.pop_back();
  walk.is_on_best_paths = was_on_best_paths;
  return forwarding;
}

// By the unicast route of a neighbor on a link, such as a PE that advertises its loopback.
Forwarding Resolver::follow_adjacent(const net::Address& address, Walk& walk) const {
  const Table& table = rib_.table(unicast_family(address.version));
  const auto id = table.find(net::Prefix::of(address));
  const Path* best = id ? table.best(*id) : nullptr;
  if (best == nullptr || rib_.sources()[best->source].leak != Leak::none) {
    return {};
  }
  const NextHop& next = rib_.attributes().next_hop_of(best->attributes);
  walk.hop.is_recursive = true;
  return next.is_on_link ? next.forwarding : Forwarding();
}

void Resolver::note_transit(const net::Address& address, Walk& walk) const {
  walk.hop.has_transit = true;
  rib_.next_hops().note_transit(address);
}

std::optional<std::pair<net::Prefix, HostRoute>> Resolver::longest_host_route(const NextHopKey& key) const {
  const Scope& scope = scope_of(key.instance);
  const net::Address& address = key.address;
  for (unsigned length = address_bits(address.version) + 1; length-- > (scope.options.via_default ? 0U : 1U);) {
    if (auto route = scope.host->route_to({address, length})) {
      return std::pair(net::Prefix(address, length), std::move(*route));
    }
  }
  return std::nullopt;
}

void Resolver::outdate_recursive() {
  NextHops& hops = rib_.next_hops();
  for (const auto& [key, id] : hops.index()) {
    if (hops[id].is_recursive) {
      hops.outdate(id);
    }
  }
  rib_.wake();
}

}  // namespace peregrine::rib
