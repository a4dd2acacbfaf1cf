// A neighbor's `bfd`: keeps a BFD session on the path to it, and ends the BGP session when that fails.
#pragma once

#include "peregrine/net/snapshot.hpp"
#include "peregrine/session/speaker_context.hpp"

namespace peregrine::session {

class NeighborBfd {
 public:
  // `review_by` asks for a call of update() by a deadline.
  NeighborBfd(const SpeakerContext& context, Peering& peering, std::function<void(net::Time)> review_by)
      : context_(context), peering_(peering), review_by_(std::move(review_by)) {}

  // Starts, moves or stops it, by the configuration and the host as they are now.
  void update();
  // Null while there is none.
  const bfd::Service::Monitor* monitor() const { return monitor_.get(); }

  // Our address on the latest connection shows which path the neighbor takes.
  void set_local_address(const std::optional<net::Address>& address) { last_local_address_ = address; }

  // Whether `strict` keeps BGP from starting.
  bool holds_back_bgp() const;
  // A neighbor from a range has BFD with us only while it is a neighbor, so one that was refused is kept for a while.
  void expect_back();
  bool is_expected_back() const;

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  std::optional<bfd::Path> path(const config::Bfd& wanted) const;

  const SpeakerContext& context_;
  Peering& peering_;
  std::function<void(net::Time)> review_by_;
  std::unique_ptr<bfd::Service::Monitor> monitor_;
  std::optional<net::Address> last_local_address_;
  net::Time expected_until_;
  bool uses_multihop_ = false;  // as the neighbor's packets have shown
};

}  // namespace peregrine::session
