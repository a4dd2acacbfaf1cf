// Gives each path of a table a dense ID, as the table does for each prefix, so that whoever follows single paths can do
// it with the same bitmaps. It follows the table in turn, and exists only while somebody needs it.
//
// A path keeps its slot for as long as its neighbor keeps announcing it, also across a graceful restart.
#pragma once

#include <map>
#include <vector>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::rib {

class IdMap;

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

  // Its IDs are slots, and it is told of those that change in one respect.
  struct SlotFollower : Follower {
    enum class Aspect : uint8_t { chosen, received, imported };

    // It is told of the slots that enter or leave the choice, or change within it. What rules change, export has from
    // the reimporter.
    explicit SlotFollower(const policy::PathChoice& its_choice) : Follower(RuleChanges::ignored), choice(its_choice) {}
    explicit SlotFollower(Aspect its_aspect) : Follower(RuleChanges::deferred), aspect(its_aspect) {}

    policy::PathChoice choice;
    Aspect aspect = Aspect::chosen;
  };

  PathSlots(Table& table, PagePool& pool, AttributeStore& attributes, const Sources& sources);
  PathSlots(const PathSlots&) = delete;
  PathSlots& operator=(const PathSlots&) = delete;
  ~PathSlots();

  void subscribe(SlotFollower& follower) const {
    followers_.push_back(follower);
    keep_ids(follower.kept);
  }
  void keep_ids(KeptIds& ids) const { reclaimable_.add_keeper(ids); }

  // One step of following the table. False if there was nothing to do.
  bool step();

  // Whether it has been through the whole table once.
  bool is_complete() const { return is_complete_; }

  // Of the changes that the table has published.
  bool is_behind(PrefixId prefix) const { return prefixes_.dirty.contains(prefix); }
  bool is_behind() const { return !prefixes_.dirty.empty(); }
  void catch_up(PrefixId prefix, Cause cause = Cause::routes);

  const Slot& operator[](PrefixId id) const { return slots_[index_of(id)]; }

  // Empty in a family without labels.
  Labels labels(PrefixId id) const { return index_of(id) < labels_.size() ? labels_[index_of(id)] : Labels(); }

  // New slots come first.
  PrefixId first_of(PrefixId prefix) const {
    return index_of(prefix) < firsts_.size() ? firsts_[index_of(prefix)] : no_slot;
  }

  size_t id_limit() const { return slots_.size(); }
  size_t bytes_in_use() const { return slots_.bytes_in_use() + firsts_.bytes_in_use() + labels_.bytes_in_use(); }
  bool has_reclaimable_ids() const { return !reclaimable_.empty(); }
  bool reclaim_ids();

  // The second puts those slots in place of its own, and returns the limit of their IDs. Steps must follow.
  void hand_over(net::SnapshotWriter& out) const;
  size_t take_over(net::SnapshotReader& in, const IdMap& prefixes);

 private:
  struct Known {
    std::pair<PeerId, uint32_t> key;
    PrefixId id;
    bool is_in_table;
  };

  enum class LabelChange : uint8_t { none, local, received };

  void forget_slots();
  bool has_slot(PrefixId prefix, const Path& path) const;
  PrefixId add_slot(PrefixId prefix, PeerId peer_id);
  void set(PrefixId id, const RankedPath& path, bool is_held, Cause cause);
  bool note_aigp_cost(PrefixId id, const Path& path, bool is_held);
  LabelChange note_labels(PrefixId id, const Path& path);
  bool concerns(const SlotFollower& follower, const Slot& before, const RankedPath& path, bool is_held) const;

  Table& table_;
  AttributeStore& attributes_;
  const Sources& sources_;
  PagedArray<Slot> slots_;
  PagedArray<PrefixId> firsts_;
  PagedArray<Labels> labels_;  // by slot
  Follower prefixes_;          // it keeps those that have slots
  ReclaimableIds reclaimable_;
  PrefixBitmap free_;
  mutable DetachableList<SlotFollower> followers_;
  std::map<PrefixId, uint64_t> aigp_costs_;  // of the few slots whose paths have an AIGP metric
  bool is_complete_ = false;
  std::vector<RankedPath> ranked_;
  std::vector<Known> known_;
};

}  // namespace peregrine::rib
