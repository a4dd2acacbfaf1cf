#include "peregrine/advertise/adj_rib_out.hpp"

#include <algorithm>

#include "peregrine/wire/message.hpp"

namespace peregrine::advertise {

AdjRibOut::AdjRibOut(const ExportIds& ids, const Recipient& recipient)
    : family_(ids.table().family()), recipient_(recipient) {
  ids.keep_ids(advertised_);
}

bool AdjRibOut::deliver(Batch& batch, Receiver receiver, rib::PrefixBitmap& missing) {
  if (stopped_) {
    return false;
  }
  Batch::Share& share = batch.share_of(receiver);

  // The masks turn from what is announced into what must be withdrawn.
  std::vector<uint64_t>& masks = share.announced;
  const size_t count_before = advertised_count_;
  uint64_t any_withdrawn = 0;
  for (size_t place = 0; place < masks.size(); ++place) {
    const auto [index, examined] = batch.selection().words[place];
    const uint64_t before = advertised_.word(index);
    if (const uint64_t never_sent = share.held.empty() ? 0 : share.held[place] & ~before; never_sent != 0) {
      missing.insert_bits(index, never_sent);
      masks[place] &= ~never_sent;
    }
    const uint64_t after = (before & ~examined) | masks[place];
    advertised_.set_word(index, after);
    advertised_count_ += std::popcount(after) - std::popcount(before);
    masks[place] = before & ~after;
    any_withdrawn |= masks[place];
  }
  if (advertised_count_ > std::max(limit_, count_before)) {
    stop_at_limit();
    return false;
  }

  if (any_withdrawn != 0) {
    share.updates.emplace_back(batch.withdrawals(masks));
  }
  if (share.oversize > 0) {
    recipient_.sink->report_oversize(share.oversize);
  }
  for (net::PatchedSlice& updates : share.updates) {
    recipient_.sink->send(std::move(updates));
  }
  return !share.updates.empty();
}

bool AdjRibOut::set_limit(size_t limit) {
  wanted_limit_ = limit;
  const bool waits = advertised_count_ > limit;
  limit_ = waits ? std::max(limit_, limit) : limit;
  return waits;
}

void AdjRibOut::begin_refresh(size_t sweeps) {
  refresh_requested_ = false;
  if (recipient_.takes_refresh_markers) {
    sweeps_to_refresh_ = sweeps;
    recipient_.sink->send(net::Slice::of(encode_route_refresh(family_, wire::RefreshKind::begin)));
  }
}

bool AdjRibOut::finish_sweep(bool may_send_end_of_rib) {
  if (advertised_count_ > limit_) {
    stop_at_limit();
    sweeps_to_refresh_ = 0;
  } else if (may_send_end_of_rib && !std::exchange(end_of_rib_sent_, true)) {
    recipient_.sink->send(net::Slice::of(wire::encode_end_of_rib(family_)));
  } else if (sweeps_to_refresh_ > 1) {
    --sweeps_to_refresh_;
  } else if (std::exchange(sweeps_to_refresh_, 0) == 1) {
    recipient_.sink->send(net::Slice::of(encode_route_refresh(family_, wire::RefreshKind::end)));
  }
  return sweeps_to_refresh_ > 0;
}

void AdjRibOut::stop_at_limit() {
  if (!std::exchange(stopped_, true)) {
    recipient_.sink->report_limit(family_);
  }
}

}  // namespace peregrine::advertise
