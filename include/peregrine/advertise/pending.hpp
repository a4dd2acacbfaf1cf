// What the members of a subgroup may not have been told yet, in three kinds of falling urgency. For every other ID they
// hold what the present rules make of the present paths.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include <boost/unordered/unordered_flat_map.hpp>

#include "peregrine/advertise/batch.hpp"
#include "peregrine/rib/path_slots.hpp"
#include "peregrine/rib/reimporter.hpp"
#include "peregrine/rib/snapshot.hpp"

namespace peregrine::advertise {

struct Member;

// What some members had before they were moved together.
struct EarlierProfiles {
  boost::unordered_flat_map<const Member*, std::shared_ptr<const ExportProfile>> of_member;
  std::shared_ptr<const rib::PathSlots::SlotFollower> follower;  // with ADD-PATH: of every path

  // One stands for all, since they had one GroupKey.
  const ExportProfile& common() const { return *of_member.begin()->second; }
};

// Some IDs, and how far a pass over them has come. Each pass visits an ID at most once.
struct Sweep {
  rib::PrefixBitmap ids;
  size_t cursor = 0;  // an ID; zero between passes

  // The next IDs from `from` on that lie in one word, at most `most` of them. Nothing if there are none below `end`.
  std::optional<IdWord> next(size_t from, size_t most, size_t end = SIZE_MAX) const;
};

// For these IDs the members hold what earlier rules made of earlier paths, which may or may not be the same as now.
struct Baseline : Sweep {
  std::shared_ptr<const EarlierProfiles> profiles;  // null for the present ones
  std::shared_ptr<const rib::Snapshot> paths;       // null for the present ones
  std::shared_ptr<const Receivers> receivers;       // the members with those profiles, once they are needed
  bool is_unknown = false;                          // what they hold was forgotten, so they are sent everything
  bool overlaps = false;                            // it may still have IDs that belong to older ones
};

struct Pending {
  // A neighbor that stalls must not keep every change of rules in memory. Further ones are sent without comparing.
  static constexpr size_t most_baselines = 32;

  Sweep changes;                    // of the routes themselves
  rib::PrefixBitmap same_best;      // those of the changes in which only a path other than the best has changed
  Sweep table;                      // to be sent in any case: to a new session, or for a refresh
  std::vector<Baseline> baselines;  // the newest last. Once they are separated, no ID in one is anywhere else

  // What an import pass has changed so far, shared by all subgroups. It becomes a baseline when the pass has ended:
  // marking a thousand subgroups at every step of the pass would hold up other routes.
  std::shared_ptr<const rib::Reimported> reimported;
  rib::PrefixBitmap sent_during_import;

  bool contains(rib::PrefixId id) const;
  // Those of one word that are in one of the three kinds.
  uint64_t word(size_t index) const;

  void mark_changed(const rib::PrefixBitmap& ids);
  void mark_lesser_paths_changed(rib::PrefixBitmap ids);
  void mark_for_table(const rib::PrefixBitmap& ids);
  // Ends `reimported`. `ids` are those of it that concern the subgroup.
  void mark_reimported(rib::PrefixBitmap ids);
  // `receivers` are the members with the earlier profiles, if they have been made.
  void mark_profiles_replaced(const std::shared_ptr<const EarlierProfiles>& earlier,
                              std::shared_ptr<const Receivers> receivers, rib::PrefixBitmap ids);

  // Takes some IDs of a sweep out of all three kinds. Returns those of its IDs whose best path is the same.
  uint64_t take(Sweep& sweep, const IdWord& word);

  // It must come before a baseline is served. For a thousand subgroups at once it would stall the loop.
  void separate_baselines();

  // Changes of routes leave this to the caller, since they may be marked while a baseline is being served.
  void drop_finished_baselines();

 private:
  uint64_t reimported_word(size_t index) const;
  void add_baseline(const std::shared_ptr<const EarlierProfiles>& profiles,
                    const std::shared_ptr<const rib::Snapshot>& paths, rib::PrefixBitmap ids);
  void erase_from_baselines(const rib::PrefixBitmap& ids);
};

}  // namespace peregrine::advertise
