// The last step of export in a family with route targets: an announcement keeps only the receivers that have asked for
// one of the targets that it goes out with, and those without RT constraint (RFC 4684 6).
//
// It comes after the choice of a path, so a membership decides whether a neighbor holds a route, but never which one.
#pragma once

#include <map>
#include <vector>

#include "peregrine/advertise/exports.hpp"
#include "peregrine/net/rt_membership.hpp"

namespace peregrine::advertise {

class RtFiltering {
 public:
  // Some receiver must have a filter.
  void apply(Exports& exports, const Receivers& receivers, ReceiverSets& sets);

 private:
  ReceiverSet members_of(const net::TargetPrefix& targets, const Receivers& receivers, ReceiverSets& sets);

  std::map<net::TargetPrefix, ReceiverSet> members_;  // as far as this run has needed them
  std::vector<Receiver> found_;
};

}  // namespace peregrine::advertise
