// The walk that follows a change of rules or of RPKI data, during which nothing is advertised.
//
// For a few prefixes at a time it imports again the paths that may be judged differently. Then, for each cohort,
// it compares what the old rules made of the old best path with what the new rules make of the new one, and marks
// only the prefixes that differ. So no mixture of old and new rules is ever sent, nor anything that is the same.
#pragma once

#include <memory>
#include <vector>

#include "peregrine/advertise/advertiser.hpp"
#include "peregrine/advertise/comparison.hpp"

namespace peregrine::advertise {

class Transition {
 public:
  // The new rules and data must be in place. Without `difference`, RPKI data that has changed affects everything.
  Transition(rib::Rib& rib, Advertiser& advertiser, std::shared_ptr<const policy::Rpki> rpki_before,
             std::shared_ptr<const policy::RpkiDifference> difference);

  // False once it is complete.
  bool step();

  size_t paths_imported() const { return paths_imported_; }

 private:
  size_t visit(rib::Table& table, rib::PathSlots* slots, rib::PrefixId id);
  bool rpki_differs(const rib::Table& table, rib::PrefixId id) const;
  void list_paths(rib::Table& table, rib::PrefixId id, std::vector<rib::RankedPath>& into) const;
  void remember_slots(rib::PathSlots& slots, rib::PrefixId prefix, Comparison::Doubts doubts);
  void compare(rib::Table& table, rib::PathSlots* slots);
  void finish();

  rib::Rib& rib_;
  Advertiser& advertiser_;
  std::shared_ptr<const policy::Rpki> rpki_before_;
  std::shared_ptr<const policy::RpkiDifference> difference_;
  bool rpki_changed_;
  size_t new_profiles_;
  size_t family_index_ = 0;
  size_t cursor_ = 0;
  size_t paths_imported_ = 0;

  rib::RouteGroups to_import_;
  std::vector<rib::PrefixId> visited_;
  bool needs_every_path_ = false;
  std::vector<rib::RankedPath> paths_;
  Comparison prefixes_;
  Comparison slots_;
};

}  // namespace peregrine::advertise
