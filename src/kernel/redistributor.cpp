#include "peregrine/kernel/redistributor.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::kernel {
namespace {

// It would mean something else to any other host.
bool is_only_for_this_host(const net::Prefix& prefix) {
  static const auto loopback = net::Prefix::parse("127.0.0.0/8");
  static const auto link_local = net::Prefix::parse("169.254.0.0/16");
  static const auto ipv6_loopback = net::Prefix::parse("::1/128");
  return loopback.contains(prefix) || link_local.contains(prefix) || prefix == ipv6_loopback ||
         prefix.address().is_v6_link_local() || prefix.is_multicast();
}

}  // namespace

void Redistributor::configure(const config::Kernel& config, net::Asn local_asn) {
  using enum rib::SourceKind;
  const config::Redistribution& wanted = config.redistribute;
  const std::array policies{std::pair(connected, &wanted.connected), std::pair(static_route, &wanted.static_routes),
                            std::pair(kernel, &wanted.other), std::pair(static_route, &wanted.static_routes)};
  const auto metric = config.install ? std::optional(config.metric) : std::nullopt;
  bool needs_all = std::exchange(own_metric_, metric) != metric && sources_[backup_source];
  for (size_t i = 0; i < sources_.size(); ++i) {
    const rib::ImportRules rules{.local_asn = local_asn, .policy = *policies[i].second};
    if (rules.policy.rejects_everything()) {
      sources_[i].reset();
    } else if (sources_[i]) {
      sources_[i]->set_rules(rules);
    } else {
      const rib::SourceIdentity identity{
          .kind = policies[i].first, .is_backup = i == backup_source, .bgp_identifier = 1, .instance = instance_};
      sources_[i] = std::make_unique<rib::AdjRibIn>(rib_, identity, rules);
      needs_all = true;
    }
  }
  if (needs_all) {
    cursor_ = 0;
  }
}

bool Redistributor::step() {
  constexpr size_t ids_per_step = 1024;
  if (cursor_) {
    std::vector<net::Prefix> prefixes;
    const bool has_more = host_.routes().list_prefixes(*cursor_, ids_per_step, prefixes);
    cursor_ = has_more ? std::optional(*cursor_ + ids_per_step) : std::nullopt;
    std::ranges::for_each(prefixes, [this](const net::Prefix& prefix) { update(prefix); });
  }
  return has_work();
}

// A static route with a higher metric than ours is meant for when BGP has none. But Linux gives an IPv6 route that was
// added without a metric 1024 (IP6_RT_PRIO_USER in linux/ipv6_route.h), which says nothing of the kind.
size_t Redistributor::source_for(const net::Prefix& prefix, const rib::HostRoute& route) const {
  constexpr uint32_t default_ipv6_metric = 1024;
  const bool has_metric = prefix.address().is_v4() || route.cost != default_ipv6_metric;
  const bool is_backup =
      route.kind == rib::HostRoute::Kind::static_route && has_metric && own_metric_ && route.cost > *own_metric_;
  return is_backup ? backup_source : static_cast<size_t>(route.kind);
}

void Redistributor::update(const net::Prefix& prefix) {
  static constexpr auto incomplete_with_empty_path = std::to_array<uint8_t>({0x40, 1, 1, 2, 0x40, 2, 0});
  if (std::ranges::none_of(sources_, [](const auto& source) { return source != nullptr; })) {
    return;
  }
  const auto route = is_only_for_this_host(prefix) ? std::nullopt : host_.route_to(prefix);
  const wire::Nlri nlri{prefix};
  for (size_t i = 0; i < sources_.size(); ++i) {
    if (sources_[i]) {
      const bool is_its_own = route && source_for(prefix, *route) == i;
      sources_[i]->apply(
          {unicast_family(prefix.version()), {&nlri, 1}, is_its_own ? incomplete_with_empty_path : net::Bytes()});
    }
  }
}

}  // namespace peregrine::kernel
