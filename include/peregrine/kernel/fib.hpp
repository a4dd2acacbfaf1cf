// Keeps our routes in the kernel in step with the Loc-RIB, without I/O: it chooses a route for each prefix that has
// changed, and like an Adj-RIB-Out asks for what is wanted less what is there.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/kernel/host.hpp"
#include "peregrine/kernel/installed_routes.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/rib/resolver.hpp"
#include "peregrine/rib/route_groups.hpp"

namespace peregrine::kernel {

class Fib {
 public:
  Fib(rib::Reader rib, rib::Resolver& resolver, const HostTable& host,
      rib::InstanceId instance = rib::default_instance);

  rib::InstanceId instance() const { return instance_; }

  // What a scan has found at the place must be passed on before the first step. Without a place, ours are removed.
  void configure(const config::Kernel& config, const std::optional<TableAndMetric>& place, bool uses_objects);
  void set_local_asn(net::Asn asn);
  void note_host_route(const net::Prefix& prefix);
  // Whether changing a group makes the kernel walk all its IPv4 routes.
  void set_compat_mode(bool is_on) { is_in_compat_mode_ = is_on; }
  // A dump of IPv6 routes loses its place if one is removed meanwhile.
  void hold_ipv6(bool holds) { holds_ipv6_ = holds; }

  // True if there is any.
  bool gather_work();
  // The next requests, about a millisecond's worth. They may be none although there is more to do.
  net::Buffer step();
  // A prefix that was given a route since the last call, while the kernel has one over a link without carrier.
  std::optional<net::Prefix> take_shadowed() { return std::exchange(shadowed_, std::nullopt); }

  InstalledRoutes& installed() { return installed_; }
  const InstalledRoutes& installed() const { return installed_; }
  bool installs() const { return installs_; }
  size_t route_count() const { return installed_.count(); }
  size_t waiting_count() const;
  // Whether the kernel has the best path.
  bool is_installed(net::Family family, rib::PrefixId id) const;
  // Whether our route in the kernel goes by this path: the best, an equal one, or one in place of a refused best.
  bool uses(const rib::Table& table, rib::PrefixId id, const rib::Path& path) const;
  // Both are for a prefix that has a best path. The second is empty if the kernel has refused nothing of it.
  std::string why_not_installed(const rib::Table& table, rib::PrefixId id) const;
  std::string refusal_of(const rib::Table& table, rib::PrefixId id) const;
  // For a plan: whether a prefix of another RIB would get a route under another configuration.
  bool would_install(const config::Config& config, const rib::Rib& rib, const rib::Table& table,
                     rib::PrefixId id) const;

 private:
  void subscribe();
  void mark_all();
  bool is_held(net::Family family) const { return holds_ipv6_ && family == net::Family::ipv6_unicast; }
  bool has_dirty() const;
  void follow_next_hops();
  void follow(const rib::Table& table);
  void consider(const rib::Table& table, rib::PrefixId id);
  void install(const rib::Table& table, rib::PrefixId id);
  Completeness choose_next_hops(const rib::Table& table, rib::PrefixId id);
  void find_weights(const rib::Table& table, rib::PrefixId id);
  void choose_fallback(const rib::Table& table, rib::PrefixId id);
  bool is_usable(const rib::Table& table, rib::PrefixId id, const rib::Path& path) const;
  bool is_refused(const rib::Path& path, net::IpVersion version) const;
  // Valid until the next call.
  const policy::Verdict& verdict_on(const rib::Table& table, rib::PrefixId id, const rib::Path& path) const;

  rib::Reader rib_;
  rib::Resolver& resolver_;
  const HostTable& host_;
  rib::InstanceId instance_;
  InstalledRoutes installed_;
  config::Kernel config_;
  TableAndMetric table_and_metric_;
  net::Asn local_asn_ = 0;
  bool installs_ = false;
  bool follows_all_paths_ = false;
  bool is_in_compat_mode_ = true;
  bool holds_ipv6_ = false;
  std::optional<net::Prefix> shadowed_;
  std::weak_ptr<const policy::Rpki> rpki_;

  rib::RouteGroups groups_;
  policy::Evaluator evaluator_;
  mutable policy::Evaluator second_evaluator_;  // for single paths, while the verdicts of the other are in use
  Targets::Key key_;                            // of the prefix in hand
};

}  // namespace peregrine::kernel
