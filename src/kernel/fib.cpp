#include "peregrine/kernel/fib.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/config/vrf.hpp"
#include "peregrine/kernel/weights.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::kernel {
namespace {

using rib::PrefixBitmap;
using rib::PrefixId;

constexpr size_t routes_per_step = 1024;

// Empty if there is none.
std::string_view obstacle_to(const rib::Rib& rib, const config::Kernel& config, const Host::Conflicts& conflicts,
                             const rib::Path& path) {
  const rib::Source& source = rib.sources()[path.source];
  const bool discards = source.kind == rib::SourceKind::aggregate ||
                        (source.is_local() && rib.attributes()[path.attributes].discards != 0);
  if (!source.next_hop_scope() && !discards && source.leak == rib::Leak::none) {
    return source.recorded ? "it is from an MRT file" : "it is originated here";
  }
  if (config.prefer_igp && conflicts.has_igp && source.kind == rib::SourceKind::internal) {
    return "an IGP has the prefix, and kernel.prefer-igp is on";
  }
  return conflicts.bars_ours ? "the prefix is connected, or another program has it at our metric" : "";
}

policy::PolicyContext export_context(const rib::Rib& rib, net::Asn local_asn, rib::SourceId source,
                                     rib::AttributesId attributes, net::Family family) {
  const rib::AttributeStore& store = rib.attributes();
  policy::PolicyContext context =
      rib.sources()[source].context(store.as_received(attributes).bytes(), rib.rpki().get());
  context.family = family;
  context.local_asn = context.prepended_asn = local_asn;
  return context;
}

}  // namespace

Fib::Fib(rib::Reader rib, rib::Resolver& resolver, const HostTable& host, rib::InstanceId instance)
    : rib_(rib), resolver_(resolver), host_(host), instance_(instance), installed_(rib, host, instance) {}

void Fib::configure(const config::Kernel& config, const std::optional<TableAndMetric>& place, bool uses_objects) {
  const bool changes_style = place && (!installs_ || config.preferred_source != config_.preferred_source ||
                                       config.nexthop_objects != config_.nexthop_objects);
  if (changes_style) {
    table_and_metric_ = *place;
    installed_.targets().set_style(
        {table_and_metric_, uses_objects && config.nexthop_objects, config.preferred_source});
  }
  if (changes_style || installs_ != place.has_value() || config.export_policy != config_.export_policy ||
      config.ecmp != config_.ecmp || config.weighted_ecmp != config_.weighted_ecmp ||
      config.prefer_igp != config_.prefer_igp) {
    mark_all();
  }
  config_ = config;
  installs_ = place.has_value();
  subscribe();
}

void Fib::subscribe() {
  using enum rib::Follower::Interest;
  follows_all_paths_ = config_.ecmp > 1 || installed_.has_refusals();
  const auto interest = follows_all_paths_ ? all_paths : best_paths;
  for (const net::Family family : net::installed_families) {
    rib_.publish_changes({instance_, family});
    installed_[family].follower.follow(rib_, {instance_, family}, installs_ ? interest : nothing);
  }
}

void Fib::set_local_asn(net::Asn asn) {
  if (std::exchange(local_asn_, asn) != asn && installs_) {
    mark_all();
  }
}

void Fib::note_host_route(const net::Prefix& prefix) {
  const net::Family family = unicast_family(prefix.version());
  if (const auto id = rib_->table({instance_, family}).find(prefix); id && installs_) {
    installed_[family].follower.dirty.insert(*id);
  }
}

size_t Fib::waiting_count() const {
  size_t count = installed_.leftover_count();
  for (const net::Family family : net::installed_families) {
    PrefixBitmap waiting = installed_[family].follower.dirty;
    waiting.insert_all(installed_[family].follower.deferred);
    count += waiting.count();
  }
  return count;
}

void Fib::mark_all() {
  for (const net::Family family : net::installed_families) {
    installed_[family].follower.deferred.fill(rib_->table({instance_, family}).id_limit());
  }
}

bool Fib::has_dirty() const {
  return std::ranges::any_of(net::installed_families, [this](net::Family family) {
    return !is_held(family) &&
           (!installed_[family].follower.dirty.empty() || !installed_[family].follower.deferred.empty());
  });
}

bool Fib::gather_work() {
  if (installs_ && config_.export_policy.reads_rpki() && rpki_.lock() != rib_->rpki()) {
    rpki_ = rib_->rpki();
    mark_all();
  }
  if (follows_all_paths_ != (config_.ecmp > 1 || installed_.has_refusals())) {
    subscribe();
  }
  follow_next_hops();
  for (const net::Family family : net::installed_families) {
    installed_[family].follower.poll();
  }
  return has_dirty() || installed_.has_requests() || installed_.has_sweep() || installed_.has_leftovers();
}

void Fib::follow_next_hops() {
  const std::set<rib::NextHopId> moved = resolver_.take_moved(instance_);
  if (moved.empty() || !installs_) {
    return;
  }
  // In compat mode the kernel looks at every IPv4 route for each group that changes (fib_info_notify_update in
  // net/ipv4/fib_trie.c). Writing one route costs it about as much as looking at this many.
  constexpr size_t routes_walked_per_write = 64;
  const size_t in_kernel = installed_.count() + host_.routes().prefix_count();
  installed_.targets().follow(moved, is_in_compat_mode_ ? in_kernel / routes_walked_per_write : 0);
  // While reachability does not count in the decision, no best path changes when a next hop becomes reachable.
  if (!config_.resolve_next_hops) {
    mark_all();
  }
  installed_.reconsider_refused();
}

net::Buffer Fib::step() {
  installed_.sweep_outdated();
  for (const net::Family family : net::installed_families) {
    if (!is_held(family)) {
      follow(rib_->table({instance_, family}));
    }
  }
  // Only once all else is written, so that traffic has its new routes, and no route still uses a stray object.
  if (installed_.has_leftovers() && !has_dirty()) {
    installed_.remove_leftovers();
  }
  return installed_.take_requests();
}

void Fib::follow(const rib::Table& table) {
  InstalledRoutes::Prefixes& prefixes = installed_[table.family()];
  if (!prefixes.follower.is_in_pass()) {
    prefixes.follower.take_deferred(routes_per_step / PrefixBitmap::word_bits);
  }
  prefixes.follower.step(routes_per_step, [&](PrefixId id) {
    if (prefixes.unanswered.contains(id)) {
      prefixes.postponed.insert(id);
    } else {
      consider(table, id);
    }
    return config_.export_policy.weight();
  });
  groups_.for_each([&](rib::SourceId source, rib::AttributesId attributes, std::span<policy::Item> items) {
    const policy::Evaluation evaluation =
        evaluator_.run(config_.export_policy, export_context(*rib_, local_asn_, source, attributes, table.family()),
                       rib_->attributes()[attributes].bytes(), items);
    evaluation.count_hits(config_.export_policy);
    for (const policy::Verdict& verdict : evaluation.verdicts) {
      for (const policy::Item& item : verdict.routes.items) {
        if (verdict.action == policy::Action::reject) {
          installed_.write(table.family(), PrefixId{item.index}, no_target, Completeness::whole);
        } else {
          install(table, PrefixId{item.index});
        }
      }
    }
  });
  groups_.clear();
}

// Passes it on to the policy, unless it has no route to install.
void Fib::consider(const rib::Table& table, PrefixId id) {
  const rib::Path* best = installs_ ? table.best(id) : nullptr;
  const Host::Conflicts conflicts =
      best != nullptr ? host_.conflicts_with(table.prefix(id), table_and_metric_) : Host::Conflicts();
  if (best == nullptr || !obstacle_to(*rib_, config_, conflicts, *best).empty()) {
    installed_.write(table.family(), id, no_target, Completeness::whole);
    return;
  }
  groups_.add(best->source, best->attributes, {table.prefix(id), static_cast<uint32_t>(id)});
  if (conflicts.dead_link != 0) {
    shadowed_ = table.prefix(id);
  }
}

const policy::Verdict& Fib::verdict_on(const rib::Table& table, PrefixId id, const rib::Path& path) const {
  policy::Item item{table.prefix(id)};
  return second_evaluator_
      .run(config_.export_policy, export_context(*rib_, local_asn_, path.source, path.attributes, table.family()),
           rib_->attributes()[path.attributes].bytes(), {&item, 1})
      .verdicts.front();
}

void Fib::install(const rib::Table& table, PrefixId id) {
  Targets& targets = installed_.targets();
  key_.version = facts(table.family()).version;
  key_.left_out.clear();
  Completeness completeness = choose_next_hops(table, id);
  if (completeness == Completeness::lacks_best_path && key_.hops.empty()) {
    installed_.write(table.family(), id, no_target, completeness);
    return;
  }
  find_weights(table, id);
  if (!installed_.refused_gateways().empty()) {
    key_.left_out = installed_.refused_gateways().to_leave_out(key_.version, targets.forwarding_of(key_).gateways);
    completeness = key_.left_out.empty() ? completeness : std::max(completeness, Completeness::lacks_gateways);
  }
  installed_.write(table.family(), id, targets.find(key_, installed_[table.family()].target_of(id)), completeness);
}

Completeness Fib::choose_next_hops(const rib::Table& table, PrefixId id) {
  const rib::Path& best = *table.best(id);
  std::vector<rib::NextHopId>& hops = key_.hops;
  hops.clear();
  const rib::NextHopId own = rib_->attributes()[best.attributes].next_hop;
  if (own == rib::no_next_hop) {  // an aggregate, or a route that is to be discarded
    return Completeness::whole;
  }
  Completeness completeness = is_refused(best, key_.version) ? Completeness::lacks_best_path : Completeness::whole;
  if (completeness == Completeness::whole) {
    hops.push_back(own);
  }
  if (config_.ecmp > 1 && table.paths(id).size() > 1) {
    for (const rib::Path* path : table.equal_cost_paths(id)) {
      const rib::NextHopId hop = rib_->attributes()[path->attributes].next_hop;
      if (hops.size() == config_.ecmp || std::ranges::count(hops, hop) > 0 || !is_usable(table, id, *path)) {
        continue;
      }
      if (is_refused(*path, key_.version)) {
        completeness = std::max(completeness, Completeness::lacks_gateways);
      } else {
        hops.push_back(hop);
      }
    }
    std::ranges::sort(hops);
  }
  if (hops.empty()) {
    choose_fallback(table, id);
  }
  return completeness;
}

// RFC 10005: the shares are equal unless every next hop has a bandwidth. That of a next hop is its best path's.
void Fib::find_weights(const rib::Table& table, PrefixId id) {
  key_.weights.clear();
  if (!config_.weighted_ecmp || key_.hops.size() < 2) {
    return;
  }
  const rib::AttributeStore& store = rib_->attributes();
  const std::span<const rib::Path* const> paths = table.equal_cost_paths(id);
  std::vector<double> bandwidths;
  for (const rib::NextHopId hop : key_.hops) {
    const auto path =
        std::ranges::find(paths, hop, [&](const rib::Path* each) { return store[each->attributes].next_hop; });
    const net::Bytes attributes = path != paths.end() ? store[(*path)->attributes].bytes() : net::Bytes();
    const uint64_t bandwidth =
        wire::link_bandwidth(attribute_value(attributes, wire::AttributeCode::extended_communities));
    if (bandwidth == 0) {
      return;
    }
    bandwidths.push_back(static_cast<double>(bandwidth));
  }
  key_.weights = weights_for(bandwidths);
}

// The next best path that the kernel may take, if there is one.
void Fib::choose_fallback(const rib::Table& table, PrefixId id) {
  std::vector<rib::RankedPath> ranked;
  table.rank(id, ranked);
  const Host::Conflicts conflicts = host_.conflicts_with(table.prefix(id), table_and_metric_);
  for (const rib::RankedPath& each : ranked) {
    if (rib_->attributes().next_hop_of(each.path.attributes).forwarding.exists() &&
        !is_refused(each.path, key_.version) && obstacle_to(*rib_, config_, conflicts, each.path).empty() &&
        is_usable(table, id, each.path)) {
      key_.hops.push_back(rib_->attributes()[each.path.attributes].next_hop);
      return;
    }
  }
}

bool Fib::is_usable(const rib::Table& table, PrefixId id, const rib::Path& path) const {
  return rib_->attributes()[path.attributes].next_hop != rib::no_next_hop &&
         verdict_on(table, id, path).action != policy::Action::reject;
}

// Whether every one of its gateways is.
bool Fib::is_refused(const rib::Path& path, net::IpVersion version) const {
  const RefusedGateways& refused = installed_.refused_gateways();
  const std::vector<rib::Gateway>& gateways = rib_->attributes().next_hop_of(path.attributes).forwarding.gateways;
  return !refused.empty() && !gateways.empty() &&
         std::ranges::all_of(gateways, [&](const rib::Gateway& each) { return refused.contains(version, each); });
}

bool Fib::is_installed(net::Family family, PrefixId id) const {
  const InstalledRoutes::Prefixes& prefixes = installed_[family];
  return prefixes.installed.contains(id) && !prefixes.displaced.contains(id) && !prefixes.follower.dirty.contains(id) &&
         (!prefixes.unanswered.contains(id) || prefixes.refused.contains(id));  // a retry leaves the route in place
}

bool Fib::uses(const rib::Table& table, PrefixId id, const rib::Path& path) const {
  const rib::Path* best = table.best(id);
  if (best == nullptr || &path == best) {
    return best != nullptr && is_installed(table.family(), id);
  }
  const InstalledRoutes::Prefixes& prefixes = installed_[table.family()];
  const rib::NextHopId hop = rib_->attributes()[path.attributes].next_hop;
  if (!path.is_eligible() || !installed_.targets().has_next_hop(prefixes.target_of(id), hop) ||
      hop == rib_->attributes()[best->attributes].next_hop || !rib_->next_hops()[hop].forwarding.exists() ||
      is_refused(path, facts(table.family()).version)) {
    return false;
  }
  // Of the paths that share a next hop, the first that could be chosen has brought it in.
  for (const rib::Path* equal : table.equal_cost_paths(id)) {
    if (rib_->attributes()[equal->attributes].next_hop == hop && is_usable(table, id, *equal)) {
      return equal == &path;
    }
  }
  return prefixes.displaced.contains(id) && is_usable(table, id, path);
}

bool Fib::would_install(const config::Config& config, const rib::Rib& rib, const rib::Table& table, PrefixId id) const {
  const config::Kernel& kernel = sections_of(config, rib_->vrfs().name_of(instance_)).kernel;
  const std::optional<TableAndMetric> place = host_.place_for(kernel);
  const rib::Path* best = kernel.install ? table.best(id) : nullptr;
  if (best == nullptr || !place) {
    return false;
  }
  const rib::AttributeSet& set = rib.attributes()[best->attributes];
  policy::Item item{table.prefix(id)};
  const Host::Conflicts conflicts = host_.conflicts_with(item.prefix, *place);
  if (!obstacle_to(rib, kernel, conflicts, *best).empty() ||
      (set.next_hop != rib::no_next_hop && !rib.next_hops()[set.next_hop].forwarding.exists())) {
    return false;
  }
  const auto context = export_context(rib, config.router.public_asn(), best->source, best->attributes, table.family());
  const policy::Evaluation evaluation = second_evaluator_.run(kernel.export_policy, context, set.bytes(), {&item, 1});
  return evaluation.verdicts.front().action != policy::Action::reject;
}

std::string Fib::refusal_of(const rib::Table& table, PrefixId id) const {
  if (!installed_[table.family()].refused.contains(id)) {
    return {};
  }
  for (const rib::Path* path : table.equal_cost_paths(id)) {
    const std::string reason = installed_.refused_gateways().reason_for(
        facts(table.family()).version, rib_->attributes().next_hop_of(path->attributes).forwarding.gateways);
    if (!reason.empty()) {
      return "the kernel refused " + reason;
    }
  }
  const std::string& reason = installed_.other_reason(table.family());
  return reason.empty() ? "the kernel refused its gateways together" : reason;
}

std::string Fib::why_not_installed(const rib::Table& table, PrefixId id) const {
  const rib::Path& best = *table.best(id);
  if (const std::string_view obstacle =
          obstacle_to(*rib_, config_, host_.conflicts_with(table.prefix(id), table_and_metric_), best);
      !obstacle.empty()) {
    return std::string(obstacle);
  }
  if (const policy::Verdict& verdict = verdict_on(table, id, best); verdict.action == policy::Action::reject) {
    return verdict.term ? "kernel.export " + config_.export_policy.describe(*verdict.term)
                        : "kernel.export: no term accepts it";
  }
  if (std::string words = refusal_of(table, id); !words.empty()) {
    const Route& route = installed_.targets().route(installed_[table.family()].target_of(id));
    for (const rib::Gateway& gateway : route.gateways) {
      words += &gateway == route.gateways.data() ? "; our last route that it took is via " : " and ";
      words += gateway.address.to_string();
    }
    return words;
  }
  const rib::AttributeSet& set = rib_->attributes()[best.attributes];
  return set.next_hop == rib::no_next_hop || rib_->next_hops()[set.next_hop].forwarding.exists()
             ? "it has not been written yet"
             : "its next hop is unreachable";
}

}  // namespace peregrine::kernel
