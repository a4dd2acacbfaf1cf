#include "peregrine/advertise/units.hpp"

#include <algorithm>

namespace peregrine::advertise {

std::vector<rib::PrefixId> Units::of_prefix(rib::PrefixId prefix) const {
  std::vector<rib::PrefixId> ids;
  if (!slots_ || prefix == rib::Table::default_route) {
    ids.push_back(prefix);
  }
  for (auto id = slots_ ? slots_->first_of(prefix) : rib::PathSlots::no_slot; id != rib::PathSlots::no_slot;
       id = (*slots_)[id].next) {
    ids.push_back(id);
  }
  return ids;
}

bool Units::list_paths(const ExportProfile& profile, rib::PrefixId id, std::vector<rib::RankedPath>& into) const {
  if (profile.tries_every_path()) {
    // The first in rank must be the table's best, whose changes are what is followed.
    const std::optional<rib::Path> best = table_.copy_of_best(id);
    remove_retired(id);
    if (table_.is_revisiting()) {
      table_.revisit(id);
    }
    table_.rank(id, into);
    return best != table_.copy_of_best(id);
  }
  if (const rib::Path* path = first_path(profile, id)) {
    into.push_back({*path, 0});
  }
  return false;
}

// Inlined into a flattened caller, it would bring the whole decision process with it.
[[gnu::noinline]] const rib::Path* Units::first_path_slowly(const ExportProfile& profile, rib::PrefixId id) const {
  const rib::PrefixId prefix = prefix_of(id);
  if (!slots_) {
    remove_retired(prefix);
    return table_.best(prefix);
  }
  const rib::PathSlots::Slot& slot = (*slots_)[id];
  if (slots_->is_behind(prefix) || (slot.is_held && is_retired(slot.path))) {
    remove_retired(prefix);
    slots_->catch_up(prefix, rib::PathSlots::Tell::by_choice);
  }
  return profile.considers(slot) ? &slot.path : nullptr;
}

// Those that the sweep has not come by yet.
void Units::remove_retired(rib::PrefixId prefix) const {
  if (std::ranges::any_of(table_.paths(prefix), [this](const rib::Path& path) { return is_retired(path); })) {
    table_.remove_retired(prefix);
    rib_.wake();
  }
}

}  // namespace peregrine::advertise
