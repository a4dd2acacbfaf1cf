#include "peregrine/plan/kernel_forecast.hpp"

#include <tuple>

#include <fmt/core.h>

#include "peregrine/config/vrf.hpp"

namespace peregrine::plan {
namespace {

auto place_of_routes(const config::Kernel& kernel) {
  return std::tie(kernel.table, kernel.metric, kernel.protocol);
}

const config::Kernel& kernel_of(const config::Config& config, const kernel::Fib& fib, const rib::Rib& running) {
  return sections_of(config, running.vrfs().name_of(fib.instance())).kernel;
}

auto rules_for_routes(const config::Config& config, const config::Kernel& kernel) {
  return std::tie(kernel.install, kernel.export_policy, kernel.prefer_igp, kernel.resolve_next_hops,
                  kernel.resolve_via_default, config.router);
}

}  // namespace

KernelForecast::KernelForecast(const kernel::Fib& fib, const rib::Rib& running, const config::Config& now,
                               const rib::Rib& planned, const config::Config& next)
    : fib_(fib),
      running_(running),
      planned_(planned),
      next_(next),
      next_kernel_(kernel_of(next, fib, running)),
      moves_(place_of_routes(kernel_of(now, fib, running)) != place_of_routes(next_kernel_)),
      has_new_rules_(moves_ ||
                     rules_for_routes(now, kernel_of(now, fib, running)) != rules_for_routes(next, next_kernel_) ||
                     (planned.rpki() != running.rpki() && next_kernel_.export_policy.reads_rpki())),
      filters_now_(now.flowspec.install) {}

void KernelForecast::count(const Slice& slice, KernelChanges& changes) {
  if (traits(slice.family).is_flowspec) {
    count_rules(slice, changes);
  }
  if (!traits(slice.family).is_installed) {
    return;
  }
  const rib::Table& table = planned_.table(slice.family);
  for (size_t index = 0; index < slice.prefixes.size(); ++index) {
    if (!has_new_rules_ && !slice.differs[index]) {
      continue;
    }
    const net::RouteKey& prefix = slice.prefixes[index];
    const auto running_id = running_.table({fib_.instance(), slice.family}).find(prefix);
    const auto planned_id = table.find(prefix);
    const bool is_there = running_id && fib_.installed()[slice.family].installed.contains(*running_id);
    const bool will_be_there = planned_id && fib_.would_install(next_, planned_, table, *planned_id);
    if (is_there != will_be_there) {
      Tally& tally = is_there ? changes.removed : changes.installed;
      tally.add(prefix);
    } else if (is_there && moves_) {
      changes.moved.add(prefix);
    }
  }
}

void KernelForecast::count_rules(const Slice& slice, KernelChanges& changes) {
  for (size_t index = 0; index < slice.prefixes.size(); ++index) {
    const std::span<const PathKey> after = slice.after.keys(index);
    const bool is_there = filters_now_ && !slice.before.keys(index).empty();
    const bool will_be_there = next_.flowspec.install && !after.empty();
    if (is_there != will_be_there) {
      (is_there ? changes.removed : changes.installed).add(slice.prefixes[index]);
    }
    rules_of_neighbors_[slice.family] += will_be_there && after.front().kind != rib::SourceKind::local ? 1 : 0;
  }
}

void KernelForecast::add_warnings(std::vector<std::string>& warnings) const {
  for (const net::Family family : net::flowspec_families) {
    if (rules_of_neighbors_[family] > next_.flowspec.max_rules) {
      warnings.push_back(fmt::format("flowspec.max-rules is {}, and the neighbors would have {} rules in {}",
                                     next_.flowspec.max_rules, rules_of_neighbors_[family], facts(family).name));
    }
  }
}

}  // namespace peregrine::plan
