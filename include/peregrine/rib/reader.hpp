// The RIB for a part that reads routes and changes none.
//
// Some changes are made lazily, in steps. So beyond const access, a reader may have work that is due anyway done for
// the prefixes that it is about to read, and may keep what it has read from being freed. With nothing due, the routes
// stay as they are.
#pragma once

#include <memory>

#include "peregrine/rib/next_hops.hpp"
#include "peregrine/rib/prefix_bitmap.hpp"
#include "peregrine/rib/table_id.hpp"

namespace peregrine::rib {

class ActiveVrfs;
class PathSlots;
class Rib;
class Snapshot;

class Reader {
 public:
  Reader(Rib& rib) : rib_(&rib) {}

  const Rib& operator*() const { return *rib_; }
  const Rib* operator->() const { return rib_; }

  // As Rib::settle().
  size_t settle(TableId table, const IdWord& ids) const;
  size_t settle(TableId table, PrefixId id) const;
  // As Table::publish_changes().
  void publish_changes(TableId table) const;
  void report_activity_to(ActiveVrfs& vrfs) const;

  std::shared_ptr<const PathSlots> use_path_slots(TableId table) const;
  std::unique_ptr<Snapshot> make_snapshot() const;
  void retain(NextHopId id) const;
  void release(NextHopId id) const;

 private:
  Rib* rib_;
};

}  // namespace peregrine::rib
