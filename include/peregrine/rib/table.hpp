// The routes of one family: every source's Adj-RIB-In and the Loc-RIB, in one structure.
//
// A prefix's best path, if it has one, is the first of its paths. Whoever follows the Loc-RIB subscribes a
// bitmap, is told there which prefixes changed, and reads their state when it is ready: no change is queued, so
// a slow reader costs one bit a prefix. Whoever remembers prefixes by ID has the table keep those IDs.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "peregrine/rib/decision.hpp"
#include "peregrine/rib/journal.hpp"
#include "peregrine/rib/path_store.hpp"
#include "peregrine/rib/prefix_index.hpp"
#include "peregrine/rib/reclaimable_ids.hpp"
#include "peregrine/wire/nlri.hpp"

namespace peregrine::rib {

// Why paths have changed. What a change of rules brings can be the whole table, and so must not hold up the rest.
enum class Cause : uint8_t { routes, rules };

class Table {
 public:
  // It always has this ID, so that it can be advertised without being in the table.
  static constexpr PrefixId default_route{0};

  // Choosing among the paths to one prefix must stay quick, whatever a neighbor with ADD-PATH sends.
  static constexpr size_t most_paths_from_a_neighbor = 256;

  Table(net::Family family, PagePool& pool, AttributeStore& attributes, Sources& sources, Journal& journal);

  net::Family family() const { return family_; }

  // Each replaces what the source had for the same prefix and path ID, which is an item's tag.
  // False if any was left out, because the source has the most paths to its prefix already.
  bool announce(SourceId source, std::span<const policy::Item> routes, AttributesId attributes, Rejection rejection);
  void withdraw(SourceId source, std::span<const wire::Nlri> routes);

  // One step of removing the paths of retired sources. True while there are more.
  bool sweep_retired();
  void remove_retired(PrefixId id);

  // A walk that evaluates again the paths whose next hops have changed. Each step returns true while there is more.
  void begin_revisit() { revisits_left_ = revisit_limit_ = id_limit(); }
  bool revisit_next_hops();
  bool is_revisiting() const { return revisits_left_ > 0; }
  void revisit(PrefixId id);

  // Does at once for one prefix what these two walks have yet to do.
  void settle(PrefixId id);
  bool is_settled() const { return revisits_left_ == 0 && sources_.unswept(family_).empty(); }

  // One step of freeing the IDs of prefixes without paths that nobody keeps. True until a pass is complete.
  bool reclaim_ids();
  bool has_reclaimable_ids() const { return !reclaimable_.empty(); }

  // To the changes of best paths, or of any. With a second bitmap, those that rules cause go there, or if it is null
  // nowhere.
  void subscribe(TrackedBitmap& changes) { subscribe(changes, &changes); }
  void subscribe(TrackedBitmap& changes, PrefixBitmap* rule_changes);
  void subscribe_to_all(TrackedBitmap& changes) { subscribe_to_all(changes, &changes); }
  void subscribe_to_all(TrackedBitmap& changes, PrefixBitmap* rule_changes);

  void keep_ids(TrackedBitmap& ids) { reclaimable_.add_keeper(ids); }

  // As if its best path had changed.
  void mark_changed(PrefixId id) { changed_.insert(id); }

  // Tells the subscribers which best paths have changed since the last call.
  void publish_changes(Cause cause = Cause::routes);
  const PrefixBitmap& unpublished_best_paths() const { return changed_; }
  const PrefixBitmap& unpublished_paths() const { return touched_; }  // while anybody subscribes to all

  const PrefixIndex& index() const { return prefixes_; }
  // Each reads what the one before asks for.
  void prefetch_slot(PrefixId id) const { paths_.prefetch_slot(id); }
  void prefetch_paths(PrefixId id) const {
    const std::span<const Path> all = paths(id);
    net::prefetch(all.data());
    net::prefetch(all.data() + (all.size() / 2));
    net::prefetch(all.data() + all.size());
  }
  void prefetch_best_attributes(PrefixId id) const {
    if (const Path* path = best(id)) {
      net::prefetch(&attributes_[path->attributes]);
    }
  }

  std::optional<PrefixId> find(const net::Prefix& prefix) const;
  net::Prefix prefix(PrefixId id) const { return prefixes_.prefix(id); }
  std::span<const Path> paths(PrefixId id) const { return paths_[id]; }

  const Path* best(PrefixId id) const {
    const auto all = paths(id);
    return !all.empty() && all.front().is_eligible() ? all.data() : nullptr;
  }

  std::optional<Path> copy_of_best(PrefixId id) const {
    const Path* path = best(id);
    return path != nullptr ? std::optional(*path) : std::nullopt;
  }

  std::span<const Path* const> equal_cost_paths(PrefixId id) const { return decision_.equal_cost(paths(id)); }

  // Appends the eligible paths, the best first.
  void rank(PrefixId id, std::vector<RankedPath>& into) const { decision_.rank(paths(id), into); }

  const Path* find_path(SourceId source, const wire::Nlri& route) const;

  std::vector<Decision::Loss> explain(PrefixId id) const { return decision_.explain(paths(id)); }
  size_t path_bytes() const { return paths_.bytes_in_use(); }

  // Every ID below this can be asked about; one that is not in use has no paths.
  size_t id_limit() const { return prefixes_.id_limit(); }
  size_t ids_in_use() const { return prefixes_.size() - 1; }

  size_t best_path_count() const { return best_path_count_; }
  const PathCounts& counts() const { return counts_; }

 private:
  // No next hop is reached through a multicast route.
  Rejection evaluate(const Reachability& reachability, const net::Prefix& prefix) const {
    return is_multicast(family_) ? reachability.evaluate_reach() : reachability.evaluate(prefix);
  }
  void put_first(PrefixId id, const net::Prefix& prefix, const Path& path);
  bool put(PrefixId id, const net::Prefix& prefix, const Path& path);
  void finish_put(PrefixId id, const net::Prefix& prefix, const Path& path, const Path& previous_best);
  bool is_from(const Path& path, SourceId source, uint32_t path_id) const;
  bool is_same_route(const Path& first, const Path& second) const;
  template <typename Predicate>
  void remove_if(PrefixId id, Journal::Kind why, Predicate should_remove);
  void select(std::span<Path> paths);
  bool note_outcome(PrefixId id, const Path& previous_best);
  void record(Journal::Kind kind, const net::Prefix& prefix, const Path& path, bool has_new_best, const Path* now_best);
  void record_noted(Journal::Kind kind, PrefixId id, bool has_new_best);
  void count_in(const Path& path);
  void count_out(const Path& path);

  net::Family family_;
  AttributeStore& attributes_;
  Sources& sources_;
  Journal& journal_;
  std::vector<Path> to_record_;
  mutable Decision decision_;  // only scratch space
  PrefixIndex prefixes_;
  PathStore paths_;

  PrefixBitmap changed_;
  PrefixBitmap touched_;
  ReclaimableIds reclaimable_;
  DetachableList<TrackedBitmap> subscribers_;
  DetachableList<TrackedBitmap> subscribers_to_all_;

  size_t sweep_cursor_ = 0;
  size_t revisit_cursor_ = 0;
  size_t revisit_limit_ = 0;
  size_t revisits_left_ = 0;

  size_t best_path_count_ = 0;
  PathCounts counts_;
};

}  // namespace peregrine::rib
