#include "peregrine/rib/reader.hpp"

#include "peregrine/rib/rib.hpp"

namespace peregrine::rib {

size_t Reader::settle(TableId table, const IdWord& ids) const {
  return rib_->settle(table, ids.index, ids.bits);
}

size_t Reader::settle(TableId table, PrefixId id) const {
  return rib_->settle(table, id);
}

void Reader::publish_changes(TableId table) const {
  rib_->table(table).publish_changes();
}

void Reader::report_activity_to(ActiveVrfs& vrfs) const {
  rib_->report_activity_to(vrfs);
}

std::shared_ptr<const PathSlots> Reader::use_path_slots(TableId table) const {
  rib_->wake();  // new ones have the whole table to go through
  return rib_->use_path_slots(table);
}

std::unique_ptr<Snapshot> Reader::make_snapshot() const {
  return std::make_unique<Snapshot>(rib_->attributes(), rib_->sources(), nullptr);
}

void Reader::retain(NextHopId id) const {
  rib_->next_hops().retain(id);
}

void Reader::release(NextHopId id) const {
  rib_->next_hops().release(id);
}

}  // namespace peregrine::rib
