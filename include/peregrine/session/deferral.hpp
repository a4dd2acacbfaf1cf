// After our own restart, selection waits for the routes of the neighbors (RFC 4724 4.1). After any start, it waits for
// an RPKI cache's first data if a policy would read it, so that invalid routes are not sent and then withdrawn.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/session/neighbor.hpp"
#include "peregrine/session/routing.hpp"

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

  bool is_restarting() const { return is_graceful_ && routing_.pipeline().is_deferring(); }

  // The first data of any one of them will do. Empty if none is awaited.
  std::vector<net::Endpoint> awaited_caches() const;

  // When it ends at the latest.
  net::Time limit() const { return limit_; }

 private:
  void review_cold_start();
  void end(std::string_view why);

  Routing& routing_;
  transport::Timer review_timer_;
  transport::Timer limit_timer_;
  config::NeighborName awaited_;  // the last that was found to have no deadline
  bool is_on_ = false;
  bool is_graceful_ = false;
  std::optional<net::Time> started_;
  net::Time limit_ = net::never;
  std::vector<net::Endpoint> caches_;  // empty unless a policy reads RPKI states
  bool awaits_ranges_ = false;
};

}  // namespace peregrine::session
