// Gives announcements their lifetimes: applies batches in steps, ends leases and holds, and keeps the state file up.
//
// A batch that was submitted is applied to its end, whatever becomes of its client. It reaches the state file in one
// write, so after a crash there is all of it or none.
#pragma once

#include <deque>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/session/announcement_store.hpp"
#include "peregrine/transport/loop.hpp"

namespace peregrine::session {

struct RouteChange {
  RouteKey key;
  // Null to withdraw. Changes of one family may share it, and its lease begins when the first is applied.
  std::shared_ptr<Announcement> announcement;
};

struct AnnouncementBatch {
  std::deque<RouteChange> changes;
  HolderId sender = no_holder;

  // What has become of it.
  size_t announced = 0;
  size_t withdrawn = 0;
  size_t not_announced = 0;  // withdrawals that found nothing
  size_t stored = 0;

  size_t applied() const { return announced + withdrawn + not_announced; }
  bool is_finished() const { return stored == changes.size(); }
};

class Announcer {
 public:
  Announcer(transport::Loop& loop, Originator& originator, state::StateFile& state);

  const Originator& originator() const { return originator_; }

  // For the start, after the first reload().
  void restore();
  void reload(std::span<const config::OriginatedRoute> routes);

  void announce(const RouteChange& change);
  // As Originator::withdraw.
  bool withdraw(const RouteKey& key, HolderId sender);
  void submit(std::shared_ptr<AnnouncementBatch> batch);

  // Ends what it holds, in steps.
  void release(HolderId holder);

  // For when the daemon is about to stop.
  void finish_batches();
  // For when its VRF is removed: ends every announcement and configured route at once.
  void clear();

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  // Announcements that end for one reason, which are one line of the log.
  struct Ended {
    RouteKey first;
    size_t count = 0;

    void add(const RouteKey& key);
    void log(std::string_view why);
  };

  bool step();
  bool expire_some();
  void release_some();
  void continue_batch();
  void apply_some(AnnouncementBatch& batch);
  void store_some(AnnouncementBatch& batch);
  void announce(std::span<const RouteKey> keys, const std::shared_ptr<Announcement>& announcement);

  Originator& originator_;
  state::StateFile& state_;
  AnnouncementStore store_;
  std::deque<std::shared_ptr<AnnouncementBatch>> batches_;
  std::deque<HolderId> released_holders_;
  bool holds_writes_ = false;
  Ended expired_;
  Ended released_;
  transport::Task task_;
  transport::Timer lease_timer_;
};

}  // namespace peregrine::session
