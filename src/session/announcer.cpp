#include "peregrine/session/announcer.hpp"

#include <spdlog/spdlog.h>

namespace peregrine::session {
namespace {

// The advertiser runs between two steps, so a step must have enough to fill several UPDATEs.
constexpr size_t changes_per_step = 4096;
constexpr size_t stored_per_step = 1024;

}  // namespace

void Announcer::Ended::add(const RouteKey& key) {
  if (count++ == 0) {
    first = key;
  }
}

void Announcer::Ended::log(std::string_view why) {
  if (const size_t all = std::exchange(count, 0); all > 0) {
    spdlog::info("no longer announcing {}{}: {}", first.to_string(),
                 all > 1 ? fmt::format(" and {} more", all - 1) : "", why);
  }
}

Announcer::Announcer(transport::Loop& loop, Originator& originator, state::StateFile& state)
    : originator_(originator),
      state_(state),
      store_(state, originator),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      lease_timer_(loop, [this] { task_.wake(); }) {}

void Announcer::restore() {
  store_.restore();
  lease_timer_.expire_by(originator_.announcements().next_deadline());
}

void Announcer::reload(std::span<const config::OriginatedRoute> routes) {
  Ended replaced;
  for (const RouteKey& key : originator_.reload(routes)) {
    store_.update(key);
    replaced.add(key);
  }
  replaced.log("the reload has changed the entry in 'originate'");
}

void Announcer::announce(const RouteChange& change) {
  announce({&change.key, 1}, change.announcement);
  if (change.announcement->holder == no_holder) {
    store_.update(change.key);
  }
}

void Announcer::announce(std::span<const RouteKey> keys, const std::shared_ptr<Announcement>& announcement) {
  if (announcement->lease > net::Duration() && announcement->deadline == net::never) {
    announcement->deadline = net::Clock::now() + announcement->lease;
  }
  originator_.announce(keys, announcement);
  lease_timer_.expire_by(announcement->deadline);
}

bool Announcer::withdraw(const RouteKey& key, HolderId sender) {
  const bool was_announced = originator_.withdraw(key, sender);
  if (was_announced) {
    store_.update(key);
  }
  return was_announced;
}

void Announcer::submit(std::shared_ptr<AnnouncementBatch> batch) {
  batches_.push_back(std::move(batch));
  task_.wake();
}

void Announcer::release(HolderId holder) {
  if (originator_.announcements().size() == 0 && batches_.empty()) {
    return;
  }
  released_holders_.push_back(holder);
  task_.wake();
}

void Announcer::finish_batches() {
  while (!batches_.empty()) {
    continue_batch();
  }
}

void Announcer::clear() {
  finish_batches();
  originator_.configure({});
  for (Announcements::Walk walk(originator_.announcements()); !walk.is_finished();) {
    withdraw(walk.next(), no_holder);
  }
}

// Leases and holds do not wait for a batch, unless that is the holder's own.
bool Announcer::step() {
  const bool has_more_to_expire = expire_some();
  release_some();
  if (!batches_.empty()) {
    continue_batch();
  }
  return has_more_to_expire || !released_holders_.empty() || !batches_.empty();
}

bool Announcer::expire_some() {
  const net::Time now = net::Clock::now();
  for (size_t count = 0; count < changes_per_step; ++count) {
    const auto key = originator_.expire_one(now);
    if (!key) {
      expired_.log("the lease has ended");
      lease_timer_.expire_by(originator_.announcements().next_deadline());
      return false;
    }
    store_.update(*key);
    expired_.add(*key);
  }
  return true;
}

void Announcer::release_some() {
  const auto holder = std::ranges::find_if(released_holders_, [this](HolderId each) {
    return std::ranges::find(batches_, each, &AnnouncementBatch::sender) == batches_.end();
  });
  for (size_t count = 0; holder != released_holders_.end() && count < changes_per_step; ++count) {
    const auto key = originator_.release_one(*holder);
    if (!key) {
      released_.log("the holder's connection has closed");
      released_holders_.erase(holder);
      return;
    }
    released_.add(*key);
  }
}

// The neighbors come first, and then the state file.
void Announcer::continue_batch() {
  AnnouncementBatch& batch = *batches_.front();
  if (batch.applied() < batch.changes.size()) {
    apply_some(batch);
    return;
  }
  store_some(batch);
  if (std::exchange(holds_writes_, !batch.is_finished()) != !batch.is_finished()) {
    state_.hold_writes(holds_writes_);
  }
  if (batch.is_finished()) {
    batches_.pop_front();
  }
}

void Announcer::apply_some(AnnouncementBatch& batch) {
  const size_t end = std::min(batch.applied() + changes_per_step, batch.changes.size());
  std::vector<RouteKey> alike;
  while (batch.applied() < end) {
    const auto& [key, announcement] = batch.changes[batch.applied()];
    if (!announcement) {
      ++(originator_.withdraw(key, batch.sender) ? batch.withdrawn : batch.not_announced);
      continue;
    }
    alike.clear();
    for (size_t next = batch.applied(); next < end && batch.changes[next].announcement == announcement; ++next) {
      alike.push_back(batch.changes[next].key);
    }
    announce(alike, announcement);
    batch.announced += alike.size();
  }
}

void Announcer::store_some(AnnouncementBatch& batch) {
  for (const size_t end = std::min(batch.stored + stored_per_step, batch.changes.size()); batch.stored < end;) {
    store_.update(batch.changes[batch.stored++].key);
  }
}

}  // namespace peregrine::session
