// What an Adj-RIB-Out has a bit for: prefixes, or with ADD-PATH the slots of single paths. In both, ID zero can stand
// for the default route that we make up.
#pragma once

#include <memory>
#include <vector>

#include "peregrine/advertise/exports.hpp"

namespace peregrine::advertise {

void insert_slots(const rib::PrefixBitmap& prefixes, const rib::PathSlots& slots, rib::PrefixBitmap& into);

class ExportIds {
 public:
  ExportIds(rib::Rib& rib, const ExportProfile& profile)
      : rib_(rib),
        table_(rib.table(profile.table())),
        slots_(profile.paths ? rib.use_path_slots(profile.table()) : nullptr) {}

  const rib::Table& table() const { return table_; }

  // Null if the IDs are those of prefixes.
  const rib::PathSlots* slots() const { return slots_.get(); }

  size_t id_limit() const { return slots_ ? slots_->id_limit() : table_.id_limit(); }
  void keep_ids(rib::KeptIds& ids) const;

  rib::PrefixId prefix_of(rib::PrefixId id) const { return slots_ ? (*slots_)[id].prefix : id; }
  static uint32_t path_id_of(rib::PrefixId id) { return static_cast<uint32_t>(id) + 1; }
  std::vector<rib::PrefixId> of_prefix(rib::PrefixId prefix) const;
  rib::PrefixBitmap of_prefixes(const rib::PrefixBitmap& prefixes) const;

  // As Rib::settle(), which for slots includes following the table.
  bool is_settled() const { return rib_->is_settled(table_.id()) && !(slots_ && slots_->is_behind()); }
  size_t settle(const rib::IdWord& ids);

  // Appends the paths that a profile is offered under one ID, the best first: as they are, or as they were saved.
  void list_paths(const ExportProfile& profile, rib::PrefixId id, const rib::Snapshot* snapshot,
                  std::vector<rib::OfferedPath>& into) const;

  // Adds them, or the default route that we make up, at the next position.
  void offer(const ExportProfile& profile, rib::PrefixId id, const rib::Snapshot* snapshot, Offers& offers) const {
    if (slots_ || snapshot != nullptr || profile.tries_every_path() || id == rib::Table::default_route) {
      offer_any(profile, id, snapshot, offers);
    } else if (const rib::Path* best = table_.best(id)) {
      offers.add(table_.prefix(id), *best);
      if (table_.has_labels()) [[unlikely]] {
        offer_labels(id, *best, offers);
      }
    } else {
      offers.add_nothing();
    }
  }

 private:
  void offer_any(const ExportProfile& profile, rib::PrefixId id, const rib::Snapshot* snapshot, Offers& offers) const;
  void offer_labels(rib::PrefixId id, const rib::Path& path, Offers& offers) const;

  rib::Reader rib_;
  const rib::Table& table_;
  std::shared_ptr<rib::PathSlots> slots_;
  mutable std::vector<rib::RankedPath> ranked_;  // these two are only scratch space
  mutable std::vector<rib::OfferedPath> offered_;
};

}  // namespace peregrine::advertise
