#include "peregrine/kernel/instance.hpp"

#include <algorithm>
#include <fstream>
#include <utility>

#include <fmt/format.h>

namespace peregrine::kernel {

// These are in Documentation/networking/ip-sysctl.rst, which has ignore_routes_with_linkdown only for IPv4.
bool is_sysctl_on(const std::string& name, bool otherwise) {
  int value = 0;
  return std::ifstream("/proc/sys/net/" + name) >> value ? value != 0 : otherwise;
}

Instance::Instance(advertise::Pipeline& pipeline, const HostTable& host, rib::InstanceId id)
    : resolver_(pipeline.resolver()),
      host_(host),
      fib_(pipeline.rib(), resolver_, host, id),
      redistributor_(pipeline.rib(), host, id) {
  resolver_.set_host(&host_, id);
}

Instance::~Instance() {
  resolver_.set_host(nullptr, id());
}

void Instance::configure(const config::Kernel& config, net::Asn local_asn) {
  config_ = config;
  resolver_.configure({config_.resolve_next_hops, config_.resolve_via_default, config_.ecmp}, id());
  redistributor_.configure(config_, local_asn);
  fib_.set_local_asn(local_asn);
  configure_fib();
  fib_.installed().retry();
}

void Instance::configure_fib() {
  if (has_scanned_table_) {
    fib_.configure(config_, wanted_place() == place_ ? place_ : std::nullopt, has_objects_);
  }
}

std::optional<TableAndMetric> Instance::wanted_place() const {
  return config_.install && !is_leaving_ ? host_.place_for(config_) : std::nullopt;
}

std::vector<std::string> Instance::review_sources() {
  const std::vector<std::string> before = std::exchange(missing_sources_, {});
  std::vector<std::string> lines;
  for (const net::Address& source : config_.preferred_source) {
    if (wanted_place() && !host_.has_address(source)) {
      missing_sources_.push_back(fmt::format("kernel.preferred-source {} is not an address of this {}",
                                             source.to_string(), id() == rib::default_instance ? "host" : "VRF"));
      if (std::ranges::count(before, missing_sources_.back()) == 0) {
        lines.push_back(missing_sources_.back());
      }
    }
  }
  return lines;
}

void Instance::pass_on(const HostTable::TableChanges& changes) {
  bool may_lift_refusals = false;
  for (const net::Prefix& prefix : changes.prefixes) {
    resolver_.note_host_route(prefix, id());
    redistributor_.update(prefix);
    fib_.note_host_route(prefix);
    may_lift_refusals |= fib_.installed().refused_gateways().has_gateway_in(prefix);
  }
  for (const net::Address& address : changes.addresses) {
    resolver_.note_host_route(net::Prefix::of(address), id());
  }
  if (may_lift_refusals) {
    fib_.installed().retry();
  }
}

bool Instance::is_converged() {
  return wanted_place() == place_ && !must_look_first() && !redistributor_.has_work() && !fib_.gather_work();
}

void Instance::begin_scan(bool may_write) {
  is_learning_ = place_ && (has_scanned_table_ || may_write);
  if (is_learning_ && !has_scanned_table_) {
    fib_.configure(config_, place_, has_objects_);
  }
}

// The span of object IDs follows from the table and the metric, and among many VRFs two would share one.
bool Instance::finish_scan(const Monitor::ScanResult& result) {
  if (result.error.empty()) {
    has_objects_ = result.has_objects && id() == rib::default_instance;
  }
  if (!std::exchange(is_learning_, false)) {
    return true;
  }
  const bool is_sure = fib_.installed().finish_scan(result.whole, result.gaps);
  has_scanned_table_ |= result.error.empty();
  configure_fib();
  return is_sure;
}

std::string Instance::why_shadowed(const net::Prefix& prefix) const {
  const Host::Conflicts conflicts = host_.conflicts_with(prefix, place_.value_or(TableAndMetric()));
  if (const net::Interface* link = host_.interfaces().find(conflicts.dead_link)) {
    const std::string version = prefix.address().is_v4() ? "ipv4" : "ipv6";
    const auto is_ignored = [&](const std::string& name) {
      return is_sysctl_on(fmt::format("{}/conf/{}/ignore_routes_with_linkdown", version, name), false);
    };
    // IPv6 reads only the interface's own value (ip6_ignore_linkdown in include/net/addrconf.h), which setting `all`
    // overwrites (addrconf_fixup_linkdown in net/ipv6/addrconf.c).
    if (!is_ignored(link->names.front()) && !(prefix.address().is_v4() && is_ignored("all"))) {
      return fmt::format(
          "the kernel still uses a route over {}, which has no carrier; set "
          "net.{}.conf.all.ignore_routes_with_linkdown "
          "to 1",
          host_.interfaces().name_of(link->index), version);
    }
  }
  return conflicts.lower_metric
             ? fmt::format("the kernel prefers another program's route, with metric {}", *conflicts.lower_metric)
             : "";
}

}  // namespace peregrine::kernel
