// What the host's interfaces mean for a neighbor: whether its path is still there, and which next hops we have on it.
#pragma once

#include "peregrine/session/speaker_context.hpp"

namespace peregrine::session {

class LinkMonitor {
 public:
  // `review_by` asks for a call of review() by a deadline.
  LinkMonitor(const SpeakerContext& context, Peering& peering, std::function<void(net::Time)> review_by)
      : context_(context), peering_(peering), review_by_(std::move(review_by)) {}

  // Watches the neighbor's `interface`, or else the one with our address towards it.
  void watch(const std::optional<net::Address>& local);
  // Ends a session whose path has gone, and gives one that stays its link as it is now.
  void review();

 private:
  std::string why_path_is_lost(const SessionParameters& parameters) const;
  void follow_link();

  const SpeakerContext& context_;
  Peering& peering_;
  std::function<void(net::Time)> review_by_;
  std::optional<net::Interfaces::Watch> watch_;
};

}  // namespace peregrine::session
