// What one neighbor was really sent in one family: a bit for each prefix, or with ADD-PATH for each path.
//
// A withdrawal goes out exactly when that bit is set and the prefix is no longer wanted, whatever the reason, so
// no way of losing a route can leave it stuck at the neighbor.
#pragma once

#include <vector>

#include "peregrine/advertise/batch.hpp"
#include "peregrine/advertise/recipient.hpp"
#include "peregrine/net/snapshot.hpp"

namespace peregrine::advertise {

class AdjRibOut {
 public:
  AdjRibOut(const ExportIds& ids, const Recipient& recipient);

  // Returns whether anything was sent. An ID that the batch takes it to hold, but that it was never sent, goes into
  // `missing`. That happens if the ID has come to stand for another route while it was in a baseline.
  bool deliver(Batch& batch, Receiver receiver, rib::PrefixBitmap& missing);

  // At the end of a sweep over the table: checks the limit, and sends End-of-RIB the first time, or the end of a
  // refresh. Returns whether it needs another sweep.
  bool finish_sweep(bool may_send_end_of_rib);
  bool has_sent_end_of_rib() const { return end_of_rib_sent_; }

  // A batch that would take the neighbor above it is not sent. One that it is above already waits for apply_limit(),
  // since the same change of rules may be about to withdraw enough. Returns whether it does.
  bool set_limit(size_t limit);
  void apply_limit() { limit_ = wanted_limit_; }

  void request_refresh() { refresh_requested_ = true; }

  // RFC 7313 4: markers follow End-of-RIB. One refresh ends before the next begins, so that each does end.
  bool wants_refresh() const {
    return refresh_requested_ && (!recipient_.takes_refresh_markers || (end_of_rib_sent_ && sweeps_to_refresh_ == 0));
  }
  void begin_refresh(size_t sweeps);

  const Recipient& recipient() const { return recipient_; }
  size_t backlog() const { return recipient_.sink->backlog(); }
  bool is_advertised(rib::PrefixId id) const { return advertised_.contains(id); }
  const rib::PrefixBitmap& advertised() const { return advertised_; }
  size_t advertised_count() const { return advertised_count_; }

  bool is_above_limit() const { return advertised_count_ > wanted_limit_; }

  // All but its bits, which are written together with those of others.
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in, const rib::PrefixBitmap& advertised);

 private:
  void stop_at_limit();

  net::Family family_;
  Recipient recipient_;
  rib::KeptIds advertised_;
  size_t advertised_count_ = 0;
  size_t limit_ = SIZE_MAX;
  size_t wanted_limit_ = SIZE_MAX;
  size_t sweeps_to_refresh_ = 0;
  bool stopped_ = false;
  bool end_of_rib_sent_ = false;
  bool refresh_requested_ = false;
};

}  // namespace peregrine::advertise
