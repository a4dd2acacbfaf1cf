#include "peregrine/rib/condition_monitor.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {
namespace {

constexpr std::array watched_families{net::Family::ipv4_unicast, net::Family::ipv6_unicast};
constexpr size_t watched_changes_per_step = 4096;

bool has_matching_path(const net::Prefix& prefix, const policy::Condition& match, const Rib& rib, InstanceId instance) {
  const Table& table = rib.table({instance, unicast_family(prefix.version())});
  const auto id = table.find(prefix);
  return id && std::ranges::any_of(table.paths(*id), [&](const Path& path) {
           const Source& source = rib.sources()[path.source];
           if (!path.is_eligible() || source.kind == SourceKind::local || source.kind == SourceKind::aggregate) {
             return false;
           }
           policy::PolicyContext context = source.context({}, nullptr);
           context.family = table.family();
           context.local_asn = source.retired ? 0 : source.adj_rib_in->rules().local_asn;
           policy::Item item{prefix};
           return match.select(context, rib.attributes()[path.attributes].bytes(), {&item, 1}) > 0;
         });
}

bool finds_route(const policy::RouteQuery& query, const Rib& rib, InstanceId instance) {
  return std::ranges::any_of(
      query.prefixes, [&](const net::Prefix& prefix) { return has_matching_path(prefix, query.match, rib, instance); });
}

}  // namespace

bool holds(const policy::RouteCondition& condition, const Rib& rib, InstanceId instance) {
  return (!condition.present || finds_route(*condition.present, rib, instance)) &&
         (!condition.absent || !finds_route(*condition.absent, rib, instance));
}

ConditionMonitor::Watch::Watch(ConditionMonitor& monitor, policy::RouteCondition condition,
                               std::function<void()> on_change)
    : monitor_(monitor),
      condition_(std::move(condition)),
      on_change_(std::move(on_change)),
      holds_(rib::holds(condition_, monitor.rib_, monitor.instance_)) {
  for (const auto& query : {condition_.present, condition_.absent}) {
    for (const net::Prefix& prefix : query.value_or(policy::RouteQuery()).prefixes) {
      entries_.push_back(monitor_.add(prefix, *this));
    }
  }
}

ConditionMonitor::Watch::~Watch() {
  for (const Index::iterator entry : entries_) {
    monitor_.remove(entry);
  }
}

ConditionMonitor::Watch::Index::iterator ConditionMonitor::add(const net::Prefix& prefix, Watch& watch) {
  if (watches_.empty()) {
    for (const net::Family family : watched_families) {
      followers_[family].follow(rib_, {instance_, family}, Follower::Interest::all_paths);
    }
  }
  keep_id_of(prefix);
  return watches_.emplace(prefix, &watch);
}

// So that the loss of a path that has counted is still seen under its prefix.
void ConditionMonitor::keep_id_of(const net::Prefix& prefix) {
  const net::Family family = unicast_family(prefix.version());
  if (const auto id = rib_.table({instance_, family}).find(prefix)) {
    followers_[family].kept.insert(*id);
  }
}

void ConditionMonitor::remove(Watch::Index::iterator entry) {
  const net::Prefix prefix = entry->first;
  const net::Family family = unicast_family(prefix.version());
  watches_.erase(entry);
  if (const auto id = rib_.table({instance_, family}).find(prefix); id && !watches_.contains(prefix)) {
    followers_[family].kept.erase(*id);
  }
  if (watches_.empty()) {
    for (const net::Family each : watched_families) {
      followers_[each].stop();
    }
  }
}

bool ConditionMonitor::visit_changes() {
  bool has_more = false;
  for (const net::Family family : watched_families) {
    if (followers_[family].poll()) {
      followers_[family].step(watched_changes_per_step, [&](PrefixId id) { return visit(family, id); });
      has_more = true;
    }
  }
  return has_more;
}

// Returns its work.
size_t ConditionMonitor::visit(net::Family family, PrefixId id) {
  size_t work = 1;
  for (auto [entry, end] = watches_.equal_range(rib_.table({instance_, family}).prefix(id)); entry != end; ++entry) {
    Watch& watch = *entry->second;
    for (const Watch::Index::iterator each : watch.entries_) {
      keep_id_of(each->first);
      ++work;
    }
    if (holds(watch.condition_, rib_, instance_) != watch.holds_) {
      watch.holds_ = !watch.holds_;
      watch.on_change_();
    }
  }
  return work;
}

}  // namespace peregrine::rib
