#include "peregrine/plan/export_forecast.hpp"

#include <algorithm>
#include <map>
#include <set>

namespace peregrine::plan {
namespace {

using advertise::ReceiverSet;

// With a key, only that path is offered, as it is with ADD-PATH.
void offer_paths(const advertise::ExportProfile& profile, const Slice& slice, const PathLists& lists, size_t index,
                 const PathKey* key, advertise::Offers& offers) {
  const net::Prefix& prefix = slice.prefixes[index].prefix;
  std::span<const rib::OfferedPath> paths = lists.paths(index);
  if (key != nullptr) {
    paths = paths.subspan(std::ranges::find(lists.keys(index), *key) - lists.keys(index).begin());
  }
  if (profile.originates_default && slice.prefixes[index] == slice.default_route) {
    if (key == nullptr) {
      offers.add_default(prefix);
      return;
    }
    paths = {};
  }
  if (paths.empty() || !profile.considers(paths.front()) || (profile.paths && key == nullptr)) {
    offers.add_nothing();
  } else {
    offers.add(prefix, profile.tries_every_path() ? paths : paths.first(1));
    if (!slice.local_labels.empty()) {
      offers.set_local_label(slice.local_labels[index]);
    }
  }
}

bool fits_in_message(const wire::UpdateEncoder& encoder, const net::RouteKey& key, const net::LabelStack& labels) {
  if (key.bytes.empty()) {
    return encoder.fits(key.prefix);
  }
  return labels.empty() ? encoder.fits(key.bytes) : encoder.fits(wire::LabeledKey{key.bytes, labels});
}

}  // namespace

size_t ExportForecast::count(const Slice& slice, size_t first, ReceiverGroup& group) {
  constexpr size_t work_per_step = 4096;
  const size_t weight = group.before.policy().weight() + (group.after ? group.after->policy().weight() : 0);
  prefixes_.clear();
  offers_before_.reset(running_, running_rpki_.get());
  offers_after_.reset(planned_, planned_.rpki().get());
  offers_before_.set_keys(&keys_);
  offers_after_.set_keys(&keys_);
  size_t next = first;
  for (; next < slice.prefixes.size() && offers_before_.path_count() * weight < work_per_step; ++next) {
    if (group.has_new_rules || slice.differs[next]) {
      offer(slice, next, group);
    }
  }
  if (prefixes_.empty()) {
    return next;
  }

  sets_.reset(group.before.size());
  for (Sets* each : {&had_, &sent_, &kept_}) {
    each->assign(prefixes_.size(), policy::nobody);
  }
  advertise::Exports& before = exporter_before_.run(offers_before_, group.before, sets_);
  if (group.after) {
    advertise::Exports& after = exporter_after_.run(offers_after_, *group.after, sets_);
    comparison_.mark_unchanged({before, group.before}, {after, *group.after}, prefixes_.size(), sets_);
    gather(after, group.after->profile(), false, sent_);
    gather(after, group.after->profile(), true, kept_);
  }
  gather(before, group.before.profile(), false, had_);
  tally(group);
  return next;
}

void ExportForecast::offer(const Slice& slice, size_t prefix, const ReceiverGroup& group) {
  const auto add_position = [&](const PathKey* key) {
    prefixes_.push_back(&slice.prefixes[prefix]);
    offer_paths(group.before.profile(), slice, slice.before, prefix, key, offers_before_);
    if (group.after) {
      offer_paths(group.after->profile(), slice, slice.after, prefix, key, offers_after_);
    }
  };
  if (!group.before.profile().paths || slice.prefixes[prefix] == slice.default_route) {
    add_position(nullptr);
  }
  if (group.before.profile().paths) {
    std::set<PathKey> keys(slice.before.keys(prefix).begin(), slice.before.keys(prefix).end());
    keys.insert(slice.after.keys(prefix).begin(), slice.after.keys(prefix).end());
    for (const PathKey& key : keys) {
      add_position(&key);
    }
  }
}

// A route that does not fit in a message is not sent.
void ExportForecast::gather(advertise::Exports& exports, const advertise::ExportProfile& profile, bool is_held,
                            Sets& into) {
  wire::UpdateEncoder encoder = profile.encoder();
  for (advertise::Announcement announcement : exports.announcements) {
    if (announcement.is_held == is_held) {
      encoder.begin_announcements(exports.attributes_of(announcement));
      const auto oversize = std::ranges::partition(announcement.items.in(exports.items), [&](const policy::Item& item) {
        return fits_in_message(encoder, *prefixes_[item.index], exports.labels_of(item));
      });
      announcement.items.count -= static_cast<uint32_t>(oversize.size());
      exports.combine_by_position(announcement, into,
                                  [this](ReceiverSet some, ReceiverSet more) { return sets_.either(some, more); });
    }
  }
}

// Most positions fare as many others do, so they are summed before each receiver gets its share.
void ExportForecast::tally(ReceiverGroup& group) {
  std::map<std::array<ReceiverSet, 3>, Tally> sums;
  for (size_t position = 0; position < prefixes_.size(); ++position) {
    sums[{had_[position], sent_[position], kept_[position]}].add(*prefixes_[position]);
  }
  for (const auto& entry : sums) {
    const auto [had, sent, kept] = entry.first;
    const Tally& sum = entry.second;
    const auto add_for = [&](ReceiverSet receivers, Tally NeighborForecast::* field) {
      sets_.for_each(receivers, [&](advertise::Receiver each) { (group.forecasts[each]->*field).add(sum); });
    };
    const ReceiverSet has = sets_.either(sent, kept);
    add_for(sets_.without(has, had), &NeighborForecast::advertised);
    add_for(sets_.both(sent, had), &NeighborForecast::altered);
    add_for(sets_.without(had, has), &NeighborForecast::withdrawn);
    sets_.for_each(has, [&](advertise::Receiver each) { group.routes_after[each] += sum.count; });
  }
}

}  // namespace peregrine::plan
