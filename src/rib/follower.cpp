#include "peregrine/rib/follower.hpp"

#include "peregrine/rib/rib.hpp"

namespace peregrine::rib {

void Follower::follow(Reader rib, TableId table, Interest interest) {
  rib_ = rib;
  table_ = table;
  follow_unsettled(rib->table(table), interest);
}

void Follower::follow_unsettled(const Table& table, Interest interest) {
  unlink();
  table.subscribe(*this, interest);
  kept.unlink();
  table.keep_ids(kept);
}

void Follower::stop() {
  unlink();
  kept.unlink();
  dirty.clear();
  deferred.clear();
  kept.clear();
  rib_.reset();
  cursor_ = 0;
}

bool Follower::poll() {
  if (rib_) {
    rib_->publish_changes(table_);
  }
  return !dirty.empty();
}

PrefixBitmap* Follower::marks_for(Cause cause) {
  if (cause == Cause::routes || rule_changes_ == RuleChanges::dirty) {
    return &dirty;
  }
  return rule_changes_ == RuleChanges::deferred ? &deferred : nullptr;
}

// In this order, since settling may mark them again.
size_t Follower::settle_and_take(const IdWord& ids) {
  const size_t work = rib_ ? rib_->settle(table_, ids) : 0;
  dirty.erase_bits(ids.index, ids.bits);
  deferred.erase_bits(ids.index, ids.bits);
  return work;
}

}  // namespace peregrine::rib
