#include "peregrine/bmp/views.hpp"

#include <bit>

namespace peregrine::bmp {

namespace {

constexpr rib::AttributesId withdrawn{UINT32_MAX};

// Each sweep takes only this much of what a change of rules has brought, so that other routes need not wait for it all.
constexpr size_t rule_change_words_per_sweep = 32;

constexpr size_t bytes_per_route = 64;

// Passes some IDs of a sweep to `take`, which returns the size of their attributes. True if that ends the sweep.
template <typename Take>
bool sweep_some(rib::PrefixBitmap& dirty, size_t& cursor, Take take) {
  constexpr size_t bytes_per_step = size_t{256} * 1024;
  for (size_t bytes = 0; bytes < bytes_per_step;) {
    const auto index = dirty.next_word(cursor / rib::PrefixBitmap::word_bits);
    if (!index) {
      cursor = 0;
      return true;
    }
    const size_t first = *index * rib::PrefixBitmap::word_bits;
    cursor = std::max(cursor, first);
    for (; cursor < first + rib::PrefixBitmap::word_bits && bytes < bytes_per_step; ++cursor) {
      if (const auto id = static_cast<rib::PrefixId>(cursor); dirty.contains(id)) {
        dirty.erase(id);
        bytes += bytes_per_route + take(id);
      }
    }
  }
  return false;
}

net::Bytes bytes_or_none(const rib::Rib& rib, rib::AttributesId attributes) {
  return attributes == withdrawn ? net::Bytes() : rib.attributes()[attributes].bytes();
}

}  // namespace

void RouteWriter::write(net::Writer& out, const Peer& peer, bool path_ids, net::Bytes attributes,
                        std::span<const policy::Item> items) {
  wire::UpdateEncoder encoder(family_, true, {path_ids, true});
  list_.assign(attributes);
  supply_next_hop(list_, facts(family_).version);
  attributes.empty() ? encoder.begin_withdrawals() : encoder.begin_announcements(list_);
  updates_.clear();
  for (const policy::Item& item : items) {
    if (encoder.fits(item.prefix)) {
      encoder.add(updates_, item.prefix, item.path_id);
    }
  }
  encoder.finish(updates_);
  write_monitoring(out, peer, flags_, updates_.view());
}

void RouteWriter::write_end_of_rib(net::Writer& out, const Peer& peer) const {
  write_monitoring(out, peer, flags_, wire::encode_end_of_rib(family_));
}

AdjRibInView::AdjRibInView(rib::Rib& rib, net::Family family, bool is_post_policy)
    : rib_(rib),
      family_(family),
      is_post_policy_(is_post_policy),
      slots_(rib.use_path_slots(family)),
      writer_(family, is_post_policy ? flag::post_policy : 0) {
  using Interest = rib::PathSlots::Follower::Interest;
  follower_.interest = is_post_policy ? Interest::imported : Interest::received;
  follower_.changes.fill(slots_->id_limit());
  slots_->subscribe(follower_);
  slots_->keep_ids(sent_);
  rib.wake();
}

bool AdjRibInView::step(net::Writer& out, const MonitoredPeers& peers) {
  if (cursor_ == 0 && !begin_sweep(peers)) {
    return false;
  }
  const bool has_ended = sweep_some(follower_.changes, cursor_, [&](rib::PrefixId id) { return take(id, peers); });
  groups_.for_each([&](rib::SourceId source, rib::AttributesId attributes, std::span<policy::Item> items) {
    const Monitored& monitored = peers.at(rib_.sources()[source].peer_id);
    writer_.write(out, monitored.peer, monitored.path_ids.contains(family_), bytes_or_none(rib_, attributes), items);
  });
  groups_.clear();
  for (auto entry = ends_.begin(); has_ended && entry != ends_.end(); ++entry) {
    if (std::exchange(entry->second, End::sent) == End::after_this_sweep) {
      writer_.write_end_of_rib(out, peers.at(entry->first).peer);
    }
  }
  return true;
}

// False if there is no need for one.
bool AdjRibInView::begin_sweep(const MonitoredPeers& peers) {
  rib_.table(family_).publish_changes();
  follower_.rule_changes.move_words(rule_change_words_per_sweep, follower_.changes);
  bool has_ends = false;
  for (auto entry = peers.begin(); ends_.size() < peers.size() && !slots_->is_behind() && entry != peers.end();
       ++entry) {
    has_ends |= entry->second.complete.contains(family_) && ends_.emplace(entry->first, End::after_this_sweep).second;
  }
  return has_ends || !follower_.changes.empty();
}

// A stale path belongs to a session that the station has seen go down.
size_t AdjRibInView::take(rib::PrefixId id, const MonitoredPeers& peers) {
  const rib::PathSlots::Slot& slot = (*slots_)[id];
  const rib::Path& path = slot.path;
  const auto peer = peers.find(slot.peer_id);
  const bool is_monitored = peer != peers.end() && peer->second.source == path.source;
  const bool is_there =
      is_monitored && slot.is_held && (!is_post_policy_ || path.is_eligible() || is_about_resolution(path.rejection));
  const policy::Item item{.prefix = rib_.table(family_).prefix(slot.prefix), .path_id = path.path_id};
  if (is_there) {
    groups_.add(path.source, is_post_policy_ ? path.attributes : rib_.attributes().received(path.attributes), item);
  } else if (is_monitored && sent_.contains(id)) {
    groups_.add(path.source, withdrawn, item);
  }
  is_there ? sent_.insert(id) : sent_.erase(id);
  const rib::AttributeStore& store = rib_.attributes();
  return is_there ? std::max(store[path.attributes].size, store.as_received(path.attributes).size) : 0;
}

LocRibView::LocRibView(rib::Rib& rib, net::Family family) : rib_(rib), table_(rib.table(family)), writer_(family, 0) {
  table_.subscribe(dirty_, &rule_changes_);
  table_.keep_ids(sent_);
  dirty_.fill(table_.id_limit());
}

bool LocRibView::step(net::Writer& out, const Peer& peer) {
  table_.publish_changes();
  if (cursor_ == 0) {
    rule_changes_.move_words(rule_change_words_per_sweep, dirty_);
  }
  if (dirty_.empty() && has_ended_ && cursor_ == 0) {
    return false;
  }
  const bool ends_sweep = sweep_some(dirty_, cursor_, [this](rib::PrefixId id) {
    const size_t work = rib_.settle(table_.family(), id);
    const rib::Path* best = table_.best(id);
    if (best != nullptr || sent_.contains(id)) {
      groups_.add(rib::no_source, best != nullptr ? best->attributes : withdrawn, {table_.prefix(id)});
    }
    best != nullptr ? sent_.insert(id) : sent_.erase(id);
    return (work * bytes_per_route) + (best != nullptr ? size_t{rib_.attributes()[best->attributes].size} : 0);
  });
  groups_.for_each([&](rib::SourceId, rib::AttributesId attributes, std::span<policy::Item> items) {
    writer_.write(out, peer, false, bytes_or_none(rib_, attributes), items);
  });
  groups_.clear();
  if (ends_sweep && !std::exchange(has_ended_, true)) {
    writer_.write_end_of_rib(out, peer);
  }
  return true;
}

}  // namespace peregrine::bmp
