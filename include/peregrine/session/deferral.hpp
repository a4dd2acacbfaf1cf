// After our own restart, selection waits for the routes of the neighbors that were up (RFC 4724 4.1). After any start,
// it waits for an RPKI cache's first data if a policy would read it, so that invalid routes are not sent and then
// withdrawn.
#pragma once

#include "peregrine/config/config.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/session/neighbor.hpp"
#include "peregrine/session/routing.hpp"
#include "peregrine/session/session_record.hpp"

namespace peregrine::session {

class Deferral {
 public:
  // `review` asks for review() to be called.
  Deferral(transport::Loop& loop, Routing& routing, std::function<void()> review);

  // Without a record of those that were up, it waits for all.
  void begin(const config::Config& config, std::optional<SessionRecord::Names> were_up);
  void configure(const config::Config& config);
  // Ends it, if there is nothing left to wait for.
  void review(const std::map<config::NeighborName, Neighbor>& neighbors);
  // For a daemon that is stopping, and must not act on half a table.
  void never_end() { is_on_ = false; }

  bool is_restarting() const { return is_graceful_ && routing_.pipeline().is_deferring(); }

  bool awaits_neighbors() const { return is_on_ && is_graceful_; }
  bool expects(const config::NeighborName& name) const { return awaits_neighbors() && were_up_.contains(name); }
  const SessionRecord::Names& were_up() const { return were_up_; }
  // Those that have not yet sent all their routes. A range whose members are unknown goes by its prefix.
  std::vector<std::string> awaited_neighbors(const std::map<config::NeighborName, Neighbor>& neighbors) const;

  // The first data of any one of them will do. Empty if none is awaited.
  std::vector<net::Endpoint> awaited_caches() const;

  // When it ends at the latest.
  net::Time limit() const { return limit_; }

  bool is_on() const { return is_on_; }

  // Taking over stands in for begin().
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  net::Time deadline_of(const config::NeighborName& name, const Neighbor& neighbor) const;
  void review_cold_start();
  void review_rt_memberships(const std::map<config::NeighborName, Neighbor>& neighbors);
  void end(std::string_view why);

  Routing& routing_;
  transport::Timer review_timer_;
  transport::Timer limit_timer_;
  config::NeighborName awaited_;  // the last that was found to have no deadline
  bool is_on_ = false;
  bool is_graceful_ = false;
  std::optional<net::Time> started_;
  net::Time limit_ = net::never;
  net::Time memberships_limit_ = net::never;
  std::vector<net::Endpoint> caches_;  // empty unless a policy reads RPKI states
  bool has_record_ = false;
  SessionRecord::Names were_up_;
  std::vector<std::string> awaited_ranges_;
};

}  // namespace peregrine::session
