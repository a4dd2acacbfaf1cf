// The outbound route filters of RT constraint (RFC 4684): which neighbors have asked for which route targets.
//
// They follow the table of memberships. Every accepted path counts, and not only the best (3.2). A neighbor is known by
// its PeerId, so its stale memberships count for its next session too.
#pragma once

#include <map>
#include <set>
#include <vector>

#include <boost/container/flat_map.hpp>

#include "peregrine/net/rt_membership.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::advertise {

class RtFilters {
 public:
  // For each neighbor, how many of its memberships have the targets. Those differ in their origin AS.
  using Members = boost::container::flat_map<rib::PeerId, uint32_t>;

  // The targets that one neighbor has begun or ceased to ask for.
  struct Change {
    rib::PeerId peer_id;
    std::set<net::TargetPrefix> targets;
  };

  explicit RtFilters(rib::Rib& rib);

  // One bounded step of following the table. Returns whether there was anything to do.
  bool step();
  bool is_behind() { return follower_.poll(); }

  bool has_changes() const { return !changes_.empty(); }
  Change take_change();

  const Members& members_of(const net::TargetPrefix& targets) const;
  const std::set<net::TargetPrefix>& targets_of(rib::PeerId peer_id) const;

  // The lengths of the prefixes that anybody asks for, each with their number.
  const boost::container::flat_map<unsigned, size_t>& lengths() const { return lengths_; }

 private:
  size_t follow(rib::PrefixId id);
  void add(rib::PeerId peer_id, const net::TargetPrefix& targets);
  void remove(rib::PeerId peer_id, const net::TargetPrefix& targets);

  const rib::Table& table_;
  const rib::Sources& sources_;
  rib::Follower follower_;
  std::map<rib::PrefixId, std::vector<rib::PeerId>> senders_;  // sorted, as they have been counted

  std::map<net::TargetPrefix, Members> by_targets_;
  std::map<rib::PeerId, std::set<net::TargetPrefix>> by_peer_id_;
  boost::container::flat_map<unsigned, size_t> lengths_;
  std::map<rib::PeerId, std::set<net::TargetPrefix>> changes_;
};

}  // namespace peregrine::advertise
