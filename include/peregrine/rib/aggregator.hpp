// Keeps each configured aggregate in the RIB while a best path lies within it (RFC 4271 9.2.2.2).
//
// The path of an aggregate is empty, so that its origin is always our AS (RFC 9774 5.2), unless a set is asked for.
#pragma once

#include <array>
#include <map>
#include <vector>

#include <boost/unordered/unordered_flat_map.hpp>

#include "peregrine/net/prefix_ranges.hpp"
#include "peregrine/policy/aggregate.hpp"
#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {

class Aggregator {
 public:
  explicit Aggregator(Rib& rib, InstanceId instance = default_instance) : rib_(rib), instance_(instance) {}
  Aggregator(const Aggregator&) = delete;
  Aggregator& operator=(const Aggregator&) = delete;
  ~Aggregator();

  // What is announced stays so until a whole pass has shown what the new aggregates need.
  void configure(const std::vector<policy::Aggregate>& aggregates, net::Asn local_asn, uint32_t router_id);

  // One step of a pass over the changed prefixes. At its end the aggregates are updated, and it returns false.
  bool step();

  // What a change of rules does to the contributors is counted only now, so that no state in between is announced.
  void take_rule_changes();

  // Goes on counting a prefix as it is now, whatever becomes of it. For a dry run, which holds few at a time.
  void keep_contribution(net::Family family, PrefixId id);

  bool has_work() const;

 private:
  struct Tally {
    std::array<int64_t, wire::origin_names.size()> origins{};
    int64_t atomic = 0;
    std::map<net::Asn, int64_t> asns;
    bool changed = true;
  };

  // Those of one family. The follower keeps their IDs.
  struct Contributors {
    Follower follower{Follower::RuleChanges::deferred};
    boost::unordered_flat_map<uint32_t, AttributesId> attributes;  // by prefix ID, each holding a reference
    bool has_ended_pass = false;
  };

  void update_contribution(const Table& table, Contributors& contributors, PrefixId id);
  bool count(const net::Prefix& prefix, AttributesId attributes, int64_t amount);
  void forget_contributor(Contributors& contributors, PrefixId id);
  void restart_pass();
  void announce_changed();
  net::Buffer attributes_of(const policy::Aggregate& aggregate, const Tally& tally) const;
  void release_suppressed(const std::vector<policy::Aggregate>& remaining);
  void forget_contributors();

  Rib& rib_;
  InstanceId instance_;
  std::optional<AdjRibIn> adj_rib_in_;
  std::vector<policy::Aggregate> aggregates_;
  net::Asn local_asn_ = 0;
  uint32_t router_id_ = 0;
  net::PrefixRanges index_;  // to positions in aggregates_
  std::vector<Tally> tallies_;
  std::vector<net::Prefix> removed_;
  net::PerFamily<Contributors> contributors_;
  bool has_changed_tallies_ = false;
};

}  // namespace peregrine::rib
