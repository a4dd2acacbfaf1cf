// After our own restart, selection waits for the routes of the neighbors (RFC 4724 4.1).
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/session/neighbor.hpp"

namespace peregrine::session {

class Deferral {
 public:
  // `review` asks for review() to be called.
  Deferral(transport::Loop& loop, Routing& routing, std::function<void()> review);

  void begin(const config::Config& config);
  void configure(const config::Config& config);
  // Ends it, if there is nothing left to wait for.
  void review(const std::map<config::NeighborName, Neighbor>& neighbors);
  // For a daemon that is stopping, and must not act on half a table.
  void never_end() { is_on_ = false; }

 private:
  void end(std::string_view why);

  Routing& routing_;
  transport::Timer review_timer_;
  transport::Timer limit_timer_;
  config::NeighborName awaited_;  // the last that was found to have no deadline
  bool is_on_ = false;
  bool awaits_rpki_ = false;
  bool awaits_ranges_ = false;
};

}  // namespace peregrine::session
