// Gives each path of a table a dense ID, as the table does for each prefix, so that whoever follows single paths can do
// it with the same bitmaps. It follows the table in turn, and exists only while somebody needs it.
//
// A path keeps its slot for as long as its neighbor keeps announcing it, also across a graceful restart.
#pragma once

#include <vector>

#include "peregrine/rib/table.hpp"

namespace peregrine::rib {

class PathSlots {
 public:
  // It is never that of a path, and belongs to the default route's prefix.
  static constexpr PrefixId no_slot = Table::default_route;

  struct Slot : RankedPath {
    PeerId peer_id{};
    PrefixId prefix = Table::default_route;
    PrefixId next = no_slot;  // of the same prefix
    bool is_held = false;     // the table has the path, and we have a reference to its attributes
  };

  // Is told of the slots that change in one respect.
  struct Follower : Detachable {
    enum class Interest : uint8_t { chosen, received, imported };

    policy::PathChoice choice;  // of the chosen: it is told of those that enter or leave it, or change within it
    Interest interest = Interest::chosen;
    PrefixBitmap changes;
    PrefixBitmap rule_changes;  // not for the chosen, since export has the reimporter tell it
  };

  PathSlots(Table& table, PagePool& pool, AttributeStore& attributes, const Sources& sources);
  PathSlots(const PathSlots&) = delete;
  PathSlots& operator=(const PathSlots&) = delete;
  ~PathSlots();

  void subscribe(Follower& follower) { followers_.push_back(follower); }
  void keep_ids(TrackedBitmap& ids) { reclaimable_.add_keeper(ids); }

  // One step of following the table. False if there was nothing to do.
  bool step();

  // Whether it has been through the whole table once.
  bool is_complete() const { return is_complete_; }

  // Of the changes that the table has published.
  bool is_behind(PrefixId prefix) const { return behind_.contains(prefix); }
  bool is_behind() const { return !behind_.empty(); }
  void catch_up(PrefixId prefix, Cause cause = Cause::routes);

  const Slot& operator[](PrefixId id) const { return slots_[index_of(id)]; }

  // New slots come first.
  PrefixId first_of(PrefixId prefix) const {
    return index_of(prefix) < firsts_.size() ? firsts_[index_of(prefix)] : no_slot;
  }

  size_t id_limit() const { return slots_.size(); }
  size_t bytes_in_use() const { return slots_.bytes_in_use() + firsts_.bytes_in_use(); }
  bool has_reclaimable_ids() const { return !reclaimable_.empty(); }
  bool reclaim_ids();

 private:
  struct Known {
    std::pair<PeerId, uint32_t> key;
    PrefixId id;
    bool is_in_table;
  };

  PrefixId add_slot(PrefixId prefix, PeerId peer_id);
  void set(PrefixId id, const RankedPath& path, bool is_held, Cause cause);
  bool concerns(const Follower& follower, const Slot& before, const RankedPath& path, bool is_held) const;

  Table& table_;
  AttributeStore& attributes_;
  const Sources& sources_;
  PagedArray<Slot> slots_;
  PagedArray<PrefixId> firsts_;
  TrackedBitmap behind_;
  TrackedBitmap kept_prefixes_;
  ReclaimableIds reclaimable_;
  PrefixBitmap free_;
  DetachableList<Follower> followers_;
  size_t cursor_ = 0;
  bool is_complete_ = false;
  std::vector<RankedPath> ranked_;
  std::vector<Known> known_;
};

}  // namespace peregrine::rib
