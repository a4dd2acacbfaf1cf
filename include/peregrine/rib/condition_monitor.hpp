// Tells when the condition of a route of our own begins or ceases to hold.
//
// Routes that we originate or aggregate never count as present, so that one condition cannot switch another.
#pragma once

#include <functional>
#include <map>

#include "peregrine/policy/route_condition.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::rib {

// By the routes as they are now.
bool holds(const policy::RouteCondition& condition, const Rib& rib, InstanceId instance = default_instance);

class ConditionMonitor {
 public:
  class Watch {
   public:
    // `on_change` must neither make nor destroy a watch.
    Watch(ConditionMonitor& monitor, policy::RouteCondition condition, std::function<void()> on_change);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch();

    const policy::RouteCondition& condition() const { return condition_; }
    bool holds() const { return holds_; }

   private:
    friend class ConditionMonitor;
    using Index = std::multimap<net::Prefix, Watch*>;

    ConditionMonitor& monitor_;
    policy::RouteCondition condition_;
    std::function<void()> on_change_;
    std::vector<Index::iterator> entries_;
    bool holds_;
  };

  explicit ConditionMonitor(Rib& rib, InstanceId instance = default_instance) : rib_(rib), instance_(instance) {}

  // True while there is more.
  bool step() { return !watches_.empty() && visit_changes(); }

 private:
  Watch::Index::iterator add(const net::Prefix& prefix, Watch& watch);
  void remove(Watch::Index::iterator entry);
  void keep_id_of(const net::Prefix& prefix);
  bool visit_changes();
  size_t visit(net::Family family, PrefixId id);

  Rib& rib_;
  InstanceId instance_;
  Watch::Index watches_;
  net::PerFamily<Follower> followers_;  // only while there are watches
};

}  // namespace peregrine::rib
