// Keeps our routes in the kernel in step with the Loc-RIB, without I/O: it makes requests, and is told what is there.
//
// Like an Adj-RIB-Out, it writes what is wanted less what it has written. Whatever it learns of the kernel only
// corrects its record of that, so every kind of loss is made good in the same way.
#pragma once

#include <deque>

#include "peregrine/kernel/news.hpp"
#include "peregrine/kernel/targets.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/rib/resolver.hpp"
#include "peregrine/rib/route_groups.hpp"

namespace peregrine::kernel {

class Fib {
 public:
  Fib(rib::Rib& rib, const rib::Resolver& resolver);

  // What a scan has found at the place must be passed on before the first step. Without a place, ours are removed.
  void configure(const config::Kernel& config, const std::optional<Place>& place, bool uses_objects);
  void set_local_asn(net::Asn asn);
  void note_host_route(const net::Prefix& prefix);

  // The next requests, about a millisecond's worth. They may be none although there is more to do.
  net::Buffer step();
  bool gather_work();

  // A scan must be begun in the kernel after all requests that were taken before, and before any that are taken after.
  void begin_scan();
  void take(const Sighting& sighting);
  void finish_scan(const ScanResult& result);

  bool installs() const { return installs_; }
  size_t route_count() const { return route_count_; }
  size_t waiting_count() const;

  // For a prefix that has a best path.
  std::string why_not_installed(const rib::Table& table, rib::PrefixId id) const;
  bool is_installed(net::Family family, rib::PrefixId id) const { return followers_[family].installed.contains(id); }

 private:
  struct Follower {
    rib::TrackedBitmap dirty;
    rib::PrefixBitmap rule_changes;  // these become dirty a few at a time, so that other routes do not wait for them
    rib::TrackedBitmap installed;
    rib::PrefixBitmap unseen;      // by the scan under way, and not written since it began
    std::deque<TargetId> targets;  // by prefix ID
    size_t cursor = 0;

    TargetId target_of(rib::PrefixId id) const { return installed.contains(id) ? targets[index_of(id)] : no_target; }
  };

  void mark_all();
  void follow(rib::Table& table);
  void consider(rib::Table& table, rib::PrefixId id);
  TargetId target_for(rib::Table& table, rib::PrefixId id);
  policy::Circumstances circumstances_of(rib::SourceId source, rib::AttributesId attributes, net::Family family) const;
  // Valid until the next call.
  const policy::Verdict& verdict_on(const rib::Table& table, rib::PrefixId id, const rib::Path& path) const;
  std::string_view obstacle_to(const net::Prefix& prefix, const rib::Path& best) const;
  void write(const rib::Table& table, rib::PrefixId id, TargetId wanted);
  void record(net::Family family, rib::PrefixId id, TargetId target);
  void remove(const net::Prefix& prefix);
  void remove_strays();

  rib::Rib& rib_;
  const rib::Resolver& resolver_;
  config::Kernel config_;
  Place place_;
  net::Asn local_asn_ = 0;
  bool installs_ = false;
  net::PerFamily<Follower> followers_;
  Requests requests_;
  Targets targets_;
  size_t route_count_ = 0;
  std::deque<net::Prefix> strays_;
  std::vector<uint32_t> stray_objects_;
  uint64_t forwarding_changes_ = 0;
  std::weak_ptr<const policy::Rpki> rpki_;
  rib::RouteGroups groups_;
  policy::Evaluator evaluator_;
  mutable policy::Evaluator second_evaluator_;  // for single paths, while the verdicts of the other are in use
  std::vector<rib::NextHopId> hops_;
};

}  // namespace peregrine::kernel
