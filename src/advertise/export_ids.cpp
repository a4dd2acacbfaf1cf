#include "peregrine/advertise/export_ids.hpp"

#include <algorithm>

namespace peregrine::advertise {

void ExportIds::keep_ids(rib::KeptIds& ids) const {
  if (slots_) {
    slots_->keep_ids(ids);
  } else {
    table_.keep_ids(ids);
  }
}

std::vector<rib::PrefixId> ExportIds::of_prefix(rib::PrefixId prefix) const {
  if (!slots_) {
    return {prefix};
  }
  std::vector<rib::PrefixId> ids;
  if (prefix == rib::Table::default_route) {
    ids.push_back(prefix);
  }
  for (rib::PrefixId id = slots_->first_of(prefix); id != rib::PathSlots::no_slot; id = (*slots_)[id].next) {
    ids.push_back(id);
  }
  return ids;
}

rib::PrefixBitmap ExportIds::of_prefixes(const rib::PrefixBitmap& prefixes) const {
  if (!slots_) {
    return prefixes;
  }
  rib::PrefixBitmap ids;
  insert_slots(prefixes, *slots_, ids);
  return ids;
}

void insert_slots(const rib::PrefixBitmap& prefixes, const rib::PathSlots& slots, rib::PrefixBitmap& into) {
  rib::for_each_id(prefixes, [&](rib::PrefixId prefix) {
    for (rib::PrefixId id = slots.first_of(prefix); id != rib::PathSlots::no_slot; id = slots[id].next) {
      into.insert(id);
    }
  });
}

size_t ExportIds::settle(const rib::IdWord& ids) {
  if (!slots_) {
    return rib_.settle(table_.id(), ids);
  }
  size_t work = 0;
  rib::for_each_bit(ids.bits, [&](size_t bit) {
    const rib::PrefixId prefix = prefix_of(rib::PrefixBitmap::id_at(ids.index, bit));
    work += rib_.settle(table_.id(), prefix);
    rib_.publish_changes(table_.id());
    if (slots_->is_behind(prefix)) {
      slots_->catch_up(prefix);
      work += table_.paths(prefix).size();
    }
  });
  return work;
}

void ExportIds::list_paths(const ExportProfile& profile, rib::PrefixId id, const rib::Snapshot* snapshot,
                           std::vector<rib::OfferedPath>& into) const {
  const rib::Sources& sources = rib_->sources();
  if (snapshot != nullptr) {
    const auto first = static_cast<ptrdiff_t>(into.size());
    snapshot->list(prefix_of(id), into);
    const auto is_other = [&](const rib::OfferedPath& each) {
      return !profile.considers(each) || (slots_ && (sources[each.path.source].peer_id != (*slots_)[id].peer_id ||
                                                     each.path.path_id() != (*slots_)[id].path.path_id()));
    };
    into.erase(std::remove_if(into.begin() + first, into.end(), is_other), into.end());
    return;
  }

  ranked_.clear();
  if (slots_ && profile.considers((*slots_)[id])) {
    ranked_.push_back((*slots_)[id]);
  } else if (profile.tries_every_path()) {
    table_.rank(id, ranked_);
  } else if (const rib::Path* best = slots_ ? nullptr : table_.best(id)) {
    ranked_.push_back({*best, 0});
  }
  for (const rib::RankedPath& each : ranked_) {
    into.push_back({each, sources[each.path.source].is_client,
                    slots_ ? slots_->labels(id).received : table_.labels(id, each.path)});
  }
}

[[gnu::noinline]] void ExportIds::offer_labels(rib::PrefixId id, const rib::Path& path, Offers& offers) const {
  offers.set_labels(table_.labels(id, path));
  offers.set_local_label(table_.local_label(id));
}

// Inlined into a flattened caller, it would bring the whole decision process with it.
[[gnu::noinline]] void ExportIds::offer_any(const ExportProfile& profile, rib::PrefixId id,
                                            const rib::Snapshot* snapshot, Offers& offers) const {
  const net::Prefix prefix = table_.prefix(prefix_of(id));
  if (!profile.originates_default || prefix_of(id) != rib::Table::default_route) {
    offered_.clear();
    list_paths(profile, id, snapshot, offered_);
    offers.add(prefix, offered_);
    if (table_.has_labels()) {
      offers.set_local_label(table_.local_label(prefix_of(id)));
    }
  } else if (id == rib::Table::default_route) {
    offers.add_default(prefix);
  } else {
    offers.add_nothing();
  }
}

}  // namespace peregrine::advertise
