// The record of our routes in the kernel, and the requests that change them. A route is recorded only once the kernel
// has taken it or shown it in a scan.
//
// A prefix has at most one request under way. Whatever makes the record differ from what was asked for marks the prefix
// as dirty, so that every kind of loss is made good in the same way.
#pragma once

#include <deque>

#include "peregrine/kernel/agent.hpp"
#include "peregrine/kernel/host_routes.hpp"
#include "peregrine/kernel/refused_gateways.hpp"
#include "peregrine/kernel/targets.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::kernel {

// How far refusals have moved a route from the one that is wanted.
enum class Completeness : uint8_t { whole, lacks_gateways, lacks_best_path };

class InstalledRoutes {
 public:
  struct Prefixes {
    rib::Follower follower{rib::Follower::RuleChanges::deferred};
    rib::KeptIds installed;
    rib::KeptIds unanswered;
    rib::PrefixBitmap postponed;  // dirty once their request is answered
    rib::PrefixBitmap refused;    // not installed as wanted; they are tried again
    rib::PrefixBitmap displaced;  // those of them that lack the best path
    rib::PrefixBitmap unseen;     // by the scan under way, and not written since it began
    rib::PrefixBitmap rewritten;  // since it began
    std::deque<TargetId> targets;
    size_t sweep_cursor = 0;
    size_t sweep_limit = 0;
    size_t sweep_left = 0;  // IDs to be searched for outdated targets

    TargetId target_of(rib::PrefixId id) const { return installed.contains(id) ? targets[index_of(id)] : no_target; }
  };

  InstalledRoutes(rib::Reader rib, const rib::HostView& host, rib::InstanceId instance);

  Prefixes& operator[](net::Family family) { return prefixes_[family]; }
  const Prefixes& operator[](net::Family family) const { return prefixes_[family]; }
  Targets& targets() { return targets_; }
  const Targets& targets() const { return targets_; }
  const RefusedGateways& refused_gateways() const { return refused_gateways_; }
  size_t count() const { return count_; }
  size_t refused_count() const;
  bool has_refusals() const;
  size_t leftover_count() const { return leftovers_.size(); }
  // Why the last route failed that did not fail for its gateway.
  const std::string& other_reason(net::Family family) const { return other_reasons_[family]; }

  // Asks for a route, unless the kernel has it. The prefix must have no request under way.
  void write(net::Family family, rib::PrefixId id, TargetId wanted, Completeness completeness);
  // Each is one bounded step. The second removes what a scan has found and the RIB does not know.
  void sweep_outdated();
  void remove_leftovers();
  bool has_sweep() const;
  bool has_leftovers() const { return !is_scanning_ && (!leftovers_.empty() || targets_.has_leftover_objects()); }
  bool has_requests() const { return !requests_.empty(); }
  // Unless they are none, take_answer() must follow, in the same order.
  net::Buffer take_requests();
  // Returns the first refusal that does not only follow from an earlier one, if there is any.
  const Refusal* take_answer(const WriteResult& result);
  // Both have the refused prefixes looked at again, and the first the refused gateways tried again.
  void retry();
  void reconsider_refused();

  // A scan must be in order with the answers. A family that it has not shown whole loses nothing.
  void begin_scan();
  void take_dumped(const PrefixRoute& found);
  // False if another scan is needed.
  bool finish_scan(net::FamilySet whole, const DumpGaps& gaps);
  // Another program has removed or changed a route. It no longer counts as installed, and a scan will tell more.
  void note_lost(const net::Prefix& prefix);

 private:
  struct Write {
    net::Family family;
    Completeness completeness;
    rib::PrefixId id;
    TargetId target;
  };

  const rib::Table& table(net::Family family) const { return rib_.table({instance_, family}); }
  void request(const Write& write);
  void request_removal(const net::Prefix& prefix, TargetId written, uint32_t sequence);
  void take_accepted(const Write& write);
  const Refusal* take_object_refusals(const WriteResult& result);
  bool take_refused(const Write& write, const Refusal& refusal);
  bool is_gateway_error(const Route& route, const Refusal& refusal) const;
  void record(net::Family family, rib::PrefixId id, TargetId target);
  void set_completeness(net::Family family, rib::PrefixId id, Completeness completeness);

  const rib::Rib& rib_;
  const rib::HostView& host_;
  rib::InstanceId instance_;
  Requests requests_;
  Targets targets_;
  RefusedGateways refused_gateways_;
  net::PerFamily<Prefixes> prefixes_;
  net::PerFamily<std::string> other_reasons_;
  size_t count_ = 0;
  std::vector<Write> writes_;  // a request's sequence number is its place here, from one
  std::deque<std::vector<Write>> unanswered_;
  std::deque<std::pair<net::Prefix, TargetId>> leftovers_;
  bool is_scanning_ = false;
};

}  // namespace peregrine::kernel
