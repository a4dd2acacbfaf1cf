#include "peregrine/kernel/fib.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::kernel {
namespace {

using rib::PrefixBitmap;
using rib::PrefixId;

constexpr size_t routes_per_step = 1024;

}  // namespace

Fib::Fib(rib::Rib& rib, const rib::Resolver& resolver)
    : rib_(rib), resolver_(resolver), targets_(rib.next_hops(), requests_) {
  for (const net::Family family : net::unicast_families) {
    rib_.table(family).keep_ids(followers_[family].installed);
  }
}

void Fib::configure(const config::Kernel& config, const std::optional<Place>& place, bool uses_objects) {
  const bool changes_style = place && (!installs_ || config.preferred_source != config_.preferred_source ||
                                       config.nexthop_objects != config_.nexthop_objects);
  if (changes_style) {
    place_ = *place;
    targets_.set_style({place_, uses_objects && config.nexthop_objects, config.preferred_source});
  }
  if (changes_style || installs_ != place.has_value() || config.export_policy != config_.export_policy ||
      config.ecmp != config_.ecmp) {
    mark_all();
  }
  config_ = config;
  installs_ = place.has_value();
  for (const net::Family family : net::unicast_families) {
    rib::Table& table = rib_.table(family);
    rib::TrackedBitmap& dirty = followers_[family].dirty;
    table.publish_changes();
    dirty.unlink();
    if (installs_ && config.ecmp > 1) {
      table.subscribe_to_all(dirty, &followers_[family].rule_changes);
    } else if (installs_) {
      table.subscribe(dirty, &followers_[family].rule_changes);
    }
  }
}

void Fib::set_local_asn(net::Asn asn) {
  if (std::exchange(local_asn_, asn) != asn && installs_) {
    mark_all();
  }
}

void Fib::note_host_route(const net::Prefix& prefix) {
  const net::Family family = unicast_family(prefix.version());
  if (const auto id = rib_.table(family).find(prefix); id && installs_) {
    followers_[family].dirty.insert(*id);
  }
}

size_t Fib::waiting_count() const {
  size_t count = strays_.size();
  for (const Follower& follower : followers_) {
    rib::PrefixBitmap waiting = follower.dirty;
    waiting.insert_all(follower.rule_changes);
    count += waiting.count();
  }
  return count;
}

void Fib::mark_all() {
  for (const net::Family family : net::unicast_families) {
    followers_[family].rule_changes.fill(rib_.table(family).id_limit());
  }
}

bool Fib::gather_work() {
  if (installs_ && config_.export_policy.reads_rpki() && rpki_.lock() != rib_.rpki()) {
    rpki_ = rib_.rpki();
    mark_all();
  }
  if (std::exchange(forwarding_changes_, resolver_.forwarding_changes()) != resolver_.forwarding_changes() &&
      installs_) {
    // While reachability does not count in the decision, no best path changes when a next hop becomes reachable.
    if (targets_.follow_next_hops() || !config_.resolve_next_hops) {
      mark_all();
    }
  }
  bool is_dirty = false;
  for (const net::Family family : net::unicast_families) {
    rib_.table(family).publish_changes();
    is_dirty |= !followers_[family].dirty.empty() || !followers_[family].rule_changes.empty();
  }
  return is_dirty || !requests_.empty() || !strays_.empty() || !stray_objects_.empty();
}

net::Buffer Fib::step() {
  for (const net::Family family : net::unicast_families) {
    follow(rib_.table(family));
  }
  targets_.collect();
  remove_strays();
  return requests_.take();
}

void Fib::follow(rib::Table& table) {
  Follower& follower = followers_[table.family()];
  if (!follower.dirty.next_word(follower.cursor)) {
    follower.cursor = 0;
    follower.rule_changes.move_words(routes_per_step / PrefixBitmap::word_bits, follower.dirty);
  }
  size_t work = 0;
  for (auto index = follower.dirty.next_word(follower.cursor); index && work < routes_per_step;
       index = follower.dirty.next_word(follower.cursor)) {
    const uint64_t bits = follower.dirty.word(*index);
    work += rib_.settle(table.family(), *index, bits) + (std::popcount(bits) * config_.export_policy.weight());
    follower.cursor = *index + 1;
    follower.dirty.set_word(*index, 0);
    follower.rule_changes.erase_bits(*index, bits);
    rib::for_each_bit(bits, [&](size_t bit) { consider(table, PrefixBitmap::id_at(*index, bit)); });
  }

  groups_.for_each([&](rib::SourceId source, rib::AttributesId attributes, std::span<policy::Item> items) {
    const policy::Evaluation evaluation =
        evaluator_.run(config_.export_policy, circumstances_of(source, attributes, table.family()),
                       rib_.attributes()[attributes].bytes(), items);
    evaluation.count_hits(config_.export_policy);
    for (const policy::Verdict& verdict : evaluation.verdicts) {
      for (const policy::Item& item : verdict.routes.items) {
        const PrefixId id{item.tag};
        write(table, id, verdict.action == policy::Action::reject ? no_target : target_for(table, id));
      }
    }
  });
  groups_.clear();
}

// Passes it on to the policy, unless it has no route to install.
void Fib::consider(rib::Table& table, PrefixId id) {
  if (const rib::Path* best = installs_ ? table.best(id) : nullptr;
      best != nullptr && obstacle_to(table.prefix(id), *best).empty()) {
    groups_.add(best->source, best->attributes, {table.prefix(id), static_cast<uint32_t>(id)});
  } else {
    write(table, id, no_target);
  }
}

policy::Circumstances Fib::circumstances_of(rib::SourceId source, rib::AttributesId attributes,
                                            net::Family family) const {
  const rib::AttributeStore& store = rib_.attributes();
  policy::Circumstances circumstances =
      rib_.sources()[source].circumstances(store.as_received(attributes).bytes(), rib_.rpki().get());
  circumstances.version = facts(family).version;
  circumstances.local_asn = circumstances.prepended_asn = local_asn_;
  return circumstances;
}

const policy::Verdict& Fib::verdict_on(const rib::Table& table, PrefixId id, const rib::Path& path) const {
  policy::Item item{table.prefix(id)};
  return second_evaluator_
      .run(config_.export_policy, circumstances_of(path.source, path.attributes, table.family()),
           rib_.attributes()[path.attributes].bytes(), {&item, 1})
      .verdicts.front();
}

// Empty if there is none.
std::string_view Fib::obstacle_to(const net::Prefix& prefix, const rib::Path& best) const {
  if (const rib::Source& source = rib_.sources()[best.source];
      !source.next_hop_scope() && source.kind != rib::SourceKind::aggregate) {
    return "it is originated here, or from an MRT file";
  }
  const auto host = resolver_.host_routes().find(prefix);
  return host != resolver_.host_routes().end() && host->second.bars_ours
             ? "the prefix is connected, or another program has it at our metric"
             : "";
}

std::string Fib::why_not_installed(const rib::Table& table, PrefixId id) const {
  const rib::Path& best = *table.best(id);
  if (const std::string_view obstacle = obstacle_to(table.prefix(id), best); !obstacle.empty()) {
    return std::string(obstacle);
  }
  if (const policy::Verdict& verdict = verdict_on(table, id, best); verdict.action == policy::Action::reject) {
    return verdict.term ? "kernel.export " + config_.export_policy.term(*verdict.term).describe()
                        : "kernel.export: no term accepts it";
  }
  return rib_.attributes().next_hop_of(best.attributes).forwarding.exists()
             ? "it has not been written yet, or was refused; 'kernel' shows more"
             : "its next hop is unreachable";
}

TargetId Fib::target_for(rib::Table& table, PrefixId id) {
  const rib::Path& best = *table.best(id);
  const rib::AttributeSet& set = rib_.attributes()[best.attributes];
  hops_.clear();
  if (set.discards == 0 && !rib_.sources()[best.source].is_local()) {
    hops_.push_back(set.next_hop);
  }
  if (config_.ecmp > 1 && !hops_.empty() && table.paths(id).size() > 1) {
    for (const rib::Path* path : table.equal_cost_paths(id)) {
      const rib::AttributeSet& other = rib_.attributes()[path->attributes];
      if (hops_.size() < config_.ecmp && other.next_hop != rib::no_next_hop && other.discards == 0 &&
          std::ranges::count(hops_, other.next_hop) == 0 &&
          verdict_on(table, id, *path).action != policy::Action::reject) {
        hops_.push_back(other.next_hop);
      }
    }
    std::ranges::sort(hops_);
  }
  return targets_.find(facts(table.family()).version, hops_);
}

void Fib::write(const rib::Table& table, PrefixId id, TargetId wanted) {
  const TargetId written = followers_[table.family()].target_of(id);
  if (wanted == written) {
    return;
  }
  if (wanted == no_target) {
    remove(table.prefix(id));
  } else {
    Route& route = targets_.route(wanted);
    route.prefix = table.prefix(id);
    requests_.put(written == no_target ? Verb::add : Verb::replace, route);
  }
  record(table.family(), id, wanted);
}

void Fib::record(net::Family family, PrefixId id, TargetId target) {
  Follower& follower = followers_[family];
  follower.unseen.erase(id);
  if (target != no_target) {
    targets_.retain(target);
    ++route_count_;
  }
  if (follower.installed.contains(id)) {
    targets_.release(follower.target_of(id));
    --route_count_;
  }
  if (follower.targets.size() <= index_of(id)) {
    follower.targets.resize(index_of(id) + 1);
  }
  follower.targets[index_of(id)] = target;
  target != no_target ? follower.installed.insert(id) : follower.installed.erase(id);
}

void Fib::remove(const net::Prefix& prefix) {
  requests_.put(Verb::remove, {prefix, place_.table, place_.metric});
}

// Only once all else is written, so that traffic has its new routes, and no route still uses a stray object.
void Fib::remove_strays() {
  if (!std::ranges::all_of(followers_, [](const Follower& follower) { return follower.dirty.empty(); })) {
    return;
  }
  for (size_t count = 0; count < routes_per_step && !strays_.empty(); ++count, strays_.pop_front()) {
    const net::Family family = unicast_family(strays_.front().version());
    if (const auto id = rib_.table(family).find(strays_.front()); !id || !is_installed(family, *id)) {
      remove(strays_.front());
    }
  }
  for (const uint32_t id : strays_.empty() ? std::exchange(stray_objects_, {}) : std::vector<uint32_t>()) {
    if (!targets_.has_object(id)) {
      requests_.remove_object(id);
    }
  }
}

void Fib::begin_scan() {
  strays_.clear();
  stray_objects_.clear();
  for (Follower& follower : followers_) {
    follower.unseen = follower.installed;
  }
}

void Fib::take(const Sighting& sighting) {
  const net::Family family = unicast_family(sighting.prefix.version());
  Follower& follower = followers_[family];
  const auto id = rib_.table(family).find(sighting.prefix);
  if (!id || (rib_.table(family).paths(*id).empty() && !is_installed(family, *id))) {
    if (!sighting.is_gone) {
      strays_.push_back(sighting.prefix);
    }
    return;
  }
  const TargetId written = follower.target_of(*id);
  if (sighting.is_from_scan && written != no_target && !follower.unseen.contains(*id)) {
    return;  // we have written it since
  }
  follower.unseen.erase(*id);
  if (sighting.is_gone || written <= unknown_target || targets_.fingerprint(written) != sighting.fingerprint) {
    // Also if it is gone: we may have written it again before we heard of that.
    record(family, *id, unknown_target);
    follower.dirty.insert(*id);
  }
}

void Fib::finish_scan(const ScanResult& result) {
  for (const net::Family family : net::unicast_families) {
    Follower& follower = followers_[family];
    const PrefixBitmap lost = std::exchange(follower.unseen, {});
    const bool is_whole = result.error.empty() && (family != net::Family::ipv6_unicast || !result.may_lack_ipv6_routes);
    for (auto index = lost.next_word(0); index && is_whole; index = lost.next_word(*index + 1)) {
      rib::for_each_bit(lost.word(*index), [&](size_t bit) {
        record(family, PrefixBitmap::id_at(*index, bit), no_target);
        follower.dirty.insert(PrefixBitmap::id_at(*index, bit));
      });
    }
  }
  if (result.error.empty()) {
    targets_.avoid(result.objects);
    targets_.collect();
    stray_objects_ = targets_.repair(result.objects);
  }
}

}  // namespace peregrine::kernel
