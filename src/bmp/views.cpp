#include "peregrine/bmp/views.hpp"

#include <algorithm>

namespace peregrine::bmp {

namespace {

constexpr rib::AttributesId withdrawn{UINT32_MAX};

// Each sweep takes only this much of what a change of rules has brought, so that other routes need not wait for it all.
constexpr size_t rule_change_words_per_sweep = 32;

// About 256 KiB of output.
constexpr size_t routes_per_step = 4096;

// In routes of the usual size.
size_t work_of_route(size_t attribute_bytes) {
  constexpr size_t bytes_per_route = 64;
  return 1 + ((attribute_bytes + (bytes_per_route / 2)) / bytes_per_route);
}

size_t key_size(const rib::Table& table, rib::PrefixId id) {
  return table.has_plain_prefixes() ? 0 : table.key(id).size();
}

using Aspect = rib::PathSlots::SlotFollower::Aspect;

net::Bytes bytes_or_none(const rib::Rib& rib, rib::AttributesId attributes) {
  return attributes == withdrawn ? net::Bytes() : rib.attributes()[attributes].bytes();
}

}  // namespace

policy::Item RouteWriter::make_item(rib::PrefixId id, uint32_t path_id, const net::LabelStack& labels) {
  routes_.push_back({id, labels});
  return {table_.prefix(id), static_cast<uint32_t>(routes_.size() - 1), path_id};
}

template <typename Nlri>
void RouteWriter::add(wire::UpdateEncoder& encoder, const Nlri& nlri, uint32_t path_id) {
  if (encoder.fits(nlri)) {
    encoder.add(updates_, nlri, path_id);
  }
}

void RouteWriter::write(net::Writer& out, const Peer& peer, bool path_ids, net::Bytes attributes,
                        std::span<const policy::Item> items, net::WallTime time) {
  wire::UpdateEncoder encoder(table_.family(), true, {path_ids, true});
  list_.assign(attributes);
  if (!table_.facts().traits.is_flowspec) {
    supply_next_hop(list_, table_.facts().version);
  }
  if (attributes.empty()) {
    encoder.begin_withdrawals();
  } else {
    encoder.begin_announcements(list_);
  }
  updates_.clear();
  for (const policy::Item& item : items) {
    const Route& route = routes_[item.index];
    if (table_.has_plain_prefixes()) {
      add(encoder, item.prefix, item.path_id);
    } else if (!table_.has_labels() || attributes.empty()) {
      add(encoder, table_.key(route.id), item.path_id);
    } else if (!route.labels.empty()) {
      add(encoder, wire::LabeledKey{table_.key(route.id), route.labels}, item.path_id);
    }
  }
  encoder.finish(updates_);
  write_monitoring(out, peer, flags_, updates_.view(), time);
}

void RouteWriter::write_end_of_rib(net::Writer& out, const Peer& peer) const {
  write_monitoring(out, peer, flags_, wire::encode_end_of_rib(table_.family()));
}

AdjRibInView::AdjRibInView(rib::Reader rib, rib::TableId table, bool is_post_policy)
    : rib_(rib),
      table_(table),
      is_post_policy_(is_post_policy),
      slots_(rib.use_path_slots(table)),
      follower_(is_post_policy ? Aspect::imported : Aspect::received),
      writer_(rib->table(table), is_post_policy ? flag::post_policy : 0) {
  follower_.dirty.fill(slots_->id_limit());
  slots_->subscribe(follower_);
}

bool AdjRibInView::step(net::Writer& out, const MonitoredPeers& peers) {
  if (!follower_.is_in_pass() && !begin_sweep(peers)) {
    return false;
  }
  const bool has_ended = follower_.step(routes_per_step, [&](rib::PrefixId id) { return take(id, peers); });
  write_routes(out, peers);
  if (has_ended) {
    for (auto& [peer_id, end] : ends_) {
      if (std::exchange(end, End::sent) == End::after_this_sweep) {
        writer_.write_end_of_rib(out, peers.at(peer_id).peer);
      }
    }
  }
  return true;
}

// RFC 7854 4.2: a message has one time, so routes that arrived in different seconds cannot share it.
void AdjRibInView::write_routes(net::Writer& out, const MonitoredPeers& peers) {
  const rib::ArrivalClock::Reading clock = rib_->read_arrival_clock();
  const auto arrival_of = [this](const policy::Item& item) { return arrivals_[item.index]; };
  groups_.for_each([&](rib::SourceId source, rib::AttributesId attributes, std::span<policy::Item> items) {
    const Monitored& monitored = peers.at(rib_->sources()[source].peer_id);
    std::ranges::sort(items, {}, arrival_of);
    while (!items.empty()) {
      const rib::Arrival arrival = arrival_of(items.front());
      const size_t count = std::ranges::upper_bound(items, arrival, {}, arrival_of) - items.begin();
      writer_.write(out, monitored.peer, monitored.path_ids.contains(table_.family), bytes_or_none(*rib_, attributes),
                    items.first(count), clock.date(arrival, false));
      items = items.subspan(count);
    }
  });
  groups_.clear();
  arrivals_.clear();
  writer_.clear_items();
}

// False if there is no need for one.
bool AdjRibInView::begin_sweep(const MonitoredPeers& peers) {
  rib_.publish_changes(table_);
  follower_.take_deferred(rule_change_words_per_sweep);
  bool has_ends = false;
  if (ends_.size() < peers.size() && !slots_->is_behind()) {
    for (const auto& [peer_id, monitored] : peers) {
      has_ends |= monitored.complete.contains(table_.family) && ends_.emplace(peer_id, End::after_this_sweep).second;
    }
  }
  return has_ends || !follower_.dirty.empty();
}

// A stale path belongs to a session that the station has seen go down.
size_t AdjRibInView::take(rib::PrefixId id, const MonitoredPeers& peers) {
  const rib::PathSlots::Slot& slot = (*slots_)[id];
  const rib::Path& path = slot.path;
  const auto peer = peers.find(slot.peer_id);
  const bool is_monitored = peer != peers.end() && peer->second.source == path.source;
  const bool is_there =
      is_monitored && slot.is_held && (!is_post_policy_ || path.is_eligible() || is_about_resolution(path.rejection));
  const rib::Table& table = rib_->table(table_);
  const policy::Item item = writer_.make_item(slot.prefix, path.path_id(), slots_->labels(id).received);
  arrivals_.push_back(is_there ? table.arrival(slot.prefix, path) : rib::Arrival::unknown);
  if (is_there) {
    groups_.add(path.source, is_post_policy_ ? path.attributes : rib_->attributes().received(path.attributes), item);
  } else if (is_monitored && follower_.kept.contains(id)) {
    groups_.add(path.source, withdrawn, item);
  }
  follower_.kept.set(id, is_there);
  const rib::AttributeStore& store = rib_->attributes();
  return work_of_route(key_size(table, slot.prefix) +
                       (is_there ? std::max(store[path.attributes].size, store.as_received(path.attributes).size) : 0));
}

LocRibView::LocRibView(rib::Reader rib, net::Family family)
    : rib_(*rib), table_(rib->table(family)), writer_(table_, 0) {
  follower_.follow(rib, family, rib::Follower::Interest::best_paths);
  follower_.dirty.fill(table_.id_limit());
}

size_t LocRibView::take(rib::PrefixId id) {
  const rib::Path* best = table_.best(id);
  if (best != nullptr || follower_.kept.contains(id)) {
    groups_.add(rib::no_source, best != nullptr ? best->attributes : withdrawn,
                writer_.make_item(id, 0, best != nullptr ? table_.labels(id, *best) : net::LabelStack()));
  }
  follower_.kept.set(id, best != nullptr);
  return work_of_route(key_size(table_, id) + (best != nullptr ? rib_.attributes()[best->attributes].size : 0));
}

bool LocRibView::step(net::Writer& out, const Peer& peer) {
  follower_.poll();
  if (!follower_.is_in_pass()) {
    follower_.take_deferred(rule_change_words_per_sweep);
  }
  if (follower_.dirty.empty() && has_ended_) {
    return false;
  }
  const bool ends_sweep = follower_.step(routes_per_step, [this](rib::PrefixId id) { return take(id); });
  groups_.for_each([&](rib::SourceId, rib::AttributesId attributes, std::span<policy::Item> items) {
    writer_.write(out, peer, false, bytes_or_none(rib_, attributes), items);
  });
  groups_.clear();
  writer_.clear_items();
  if (ends_sweep && !std::exchange(has_ended_, true)) {
    writer_.write_end_of_rib(out, peer);
  }
  return true;
}

}  // namespace peregrine::bmp
