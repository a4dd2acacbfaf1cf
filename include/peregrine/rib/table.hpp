// The routes of one instance and family: every source's Adj-RIB-In and the Loc-RIB, in one structure. In a family whose
// NLRI are more than a prefix, a PrefixId stands for a key of bytes, and all that is said of prefixes holds for keys.
//
// A prefix's best path, if it has one, is the first of its paths. A Follower is told which prefixes have changed, and
// whoever remembers prefixes by ID has the table keep those IDs. Both are only reading.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "peregrine/rib/decision.hpp"
#include "peregrine/rib/follower.hpp"
#include "peregrine/rib/journal.hpp"
#include "peregrine/rib/key_index.hpp"
#include "peregrine/rib/label_store.hpp"
#include "peregrine/rib/path_store.hpp"
#include "peregrine/rib/prefix_index.hpp"
#include "peregrine/wire/nlri.hpp"

namespace peregrine::rib {

class Table {
 public:
  // It always has this ID, so that it can be advertised without being in the table.
  static constexpr PrefixId default_route{0};

  // Choosing among the paths to one prefix must stay quick, whatever a neighbor with ADD-PATH sends.
  static constexpr size_t most_paths_from_a_neighbor = 256;

  Table(InstanceId instance, const net::FamilyFacts& facts, PagePool& pool, AttributeStore& attributes,
        Sources& sources, Journal& journal);

  TableId id() const { return id_; }
  net::Family family() const { return id_.family; }
  const net::FamilyFacts& facts() const { return facts_; }
  // Any of its paths may be the LSP to a next hop.
  bool is_labeled_unicast() const { return facts_.traits.has_labels && !facts_.traits.has_rd; }
  bool has_plain_prefixes() const { return keys_ == nullptr; }
  bool has_labels() const { return labels_ != nullptr; }

  // Without plain prefixes, an item's index must be the ID of its key. A path must be announced for a new one.
  PrefixId intern(net::Bytes key);

  // For an upgrade, which also passes on the IDs of prefixes that have no path. The last must follow if it gets none.
  bool is_in_use(PrefixId id) const { return id == default_route || !paths(id).empty() || reclaimable_.contains(id); }
  PrefixId intern(const net::Prefix& prefix) {
    const PrefixId id = prefixes_.intern(prefix);
    paths_.grow_to(prefixes_.id_limit());
    return id;
  }
  void release_if_unused(PrefixId id) {
    if (!is_in_use(id)) {
      reclaimable_.insert(id);
    }
  }

  // In a family with labels, for a path that is announced next. One that is only imported again keeps its labels.
  void bind_labels(SourceId source, PrefixId id, uint32_t path_id, const net::LabelStack& labels);

  // The label that goes out with our own next hop, in place of a neighbor's. Whoever sets it must forward by it, and
  // keep the ID until it has taken the label away again.
  void set_local_label(PrefixId id, std::optional<net::Label> label);

  // Each replaces what the source had for the same prefix and path ID. If that was received with the same attributes,
  // its arrival stays.
  // False if any was left out, because the source has the most paths to its prefix already.
  bool announce(SourceId source, std::span<const policy::Item> routes, AttributesId attributes, Rejection rejection,
                Arrival arrival);
  void withdraw(SourceId source, const wire::Routes& routes);
  void withdraw(SourceId source, PrefixId id, uint32_t path_id);

  // One step of removing the paths of retired sources. True while there are more.
  bool sweep_retired();
  void remove_retired(PrefixId id);

  // A walk that evaluates again the paths whose next hops have changed. Each step returns true while there is more.
  void begin_revisit() { revisits_left_ = revisit_limit_ = has_had_next_hops_ ? id_limit() : 0; }
  bool revisit_next_hops();
  bool is_revisiting() const { return revisits_left_ > 0; }
  void revisit(PrefixId id);

  // Does at once for one prefix what these two walks have yet to do.
  void settle(PrefixId id);
  bool is_settled() const { return revisits_left_ == 0 && sources_.unswept(id_).empty(); }

  // One step of freeing the IDs of prefixes without paths that nobody keeps. True until a pass is complete.
  bool reclaim_ids();
  bool has_reclaimable_ids() const { return !reclaimable_.empty(); }

  void keep_ids(KeptIds& ids) const { reclaimable_.add_keeper(ids); }

  // As if its best path had changed.
  void mark_changed(PrefixId id) {
    changed_.insert(id);
    note_activity();
  }

  // It is called at the first change after each publish_changes().
  void set_on_activity(std::function<void()> on_activity);

  // Tells the followers which best paths have changed since the last call.
  void publish_changes(Cause cause = Cause::routes);
  const PrefixBitmap& unpublished_best_paths() const { return changed_; }
  const PrefixBitmap& unpublished_paths() const { return touched_; }  // while anybody follows all paths

  const PrefixIndex& index() const { return prefixes_; }
  // Each reads what the one before asks for.
  void prefetch_prefix(PrefixId id) const {
    if (has_plain_prefixes()) {
      prefixes_.prefetch(id);
    } else {
      keys_->prefetch(id);
    }
  }
  void prefetch_key(net::Bytes key) const { keys_->prefetch(key); }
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

  std::optional<PrefixId> find(const net::Prefix& prefix) const { return prefixes_.find(prefix); }
  // Only without plain prefixes.
  std::optional<PrefixId> find(net::Bytes key) const { return keys_->find(key); }
  std::optional<PrefixId> find(const wire::Routes& routes, const wire::Nlri& route) const {
    return has_plain_prefixes() ? find(route.prefix) : keys_->find(routes.key_of(route));
  }
  std::optional<PrefixId> find(const net::RouteKey& key) const {
    return has_plain_prefixes() ? find(key.prefix) : keys_->find(key.bytes);
  }
  net::Prefix prefix(PrefixId id) const { return has_plain_prefixes() ? prefixes_.prefix(id) : prefix_of_key(id); }
  // Only without plain prefixes.
  net::Bytes key(PrefixId id) const { return keys_->key(id); }
  net::RouteKey route_key(PrefixId id) const {
    return {family(), prefix(id), has_plain_prefixes() ? net::Buffer() : net::copy_of(key(id))};
  }
  // The prefix or the key, as an operator reads it.
  std::string format_key(PrefixId id) const;
  std::span<const Path> paths(PrefixId id) const { return paths_[id]; }

  const Path* best(PrefixId id) const { return best_of(paths(id)); }

  std::optional<Path> copy_of_best(PrefixId id) const {
    const Path* path = best(id);
    return path != nullptr ? std::optional(*path) : std::nullopt;
  }

  std::span<const Path* const> equal_cost_paths(PrefixId id) const { return decision_.equal_cost(paths(id)); }

  // Appends the eligible paths, the best first.
  void rank(PrefixId id, std::vector<RankedPath>& into) const { decision_.rank(paths(id), into); }

  // Of a path to this prefix, or of a copy of one. It may be unknown if that has gone since.
  Arrival arrival(PrefixId id, const Path& path) const;

  // As they were received. Empty in a family without labels, or if the path has gone.
  net::LabelStack labels(PrefixId id, const Path& path) const {
    return labels_ ? labels_->find(id, path.source, path.path_id()) : net::LabelStack();
  }
  std::optional<net::Label> local_label(PrefixId id) const { return labels_ ? labels_->local(id) : std::nullopt; }

  const Path* find_path(SourceId source, const wire::Nlri& route) const;

  std::vector<Decision::Loss> explain(PrefixId id) const { return decision_.explain(paths(id)); }
  size_t index_bytes() const { return prefixes_.bytes_in_use() + (keys_ ? keys_->bytes_in_use() : 0); }
  size_t path_bytes() const {
    return paths_.bytes_in_use() + arrivals_.bytes_in_use() + (labels_ ? labels_->bytes_in_use() : 0);
  }

  // Every ID below this can be asked about; one that is not in use has no paths.
  size_t id_limit() const { return has_plain_prefixes() ? prefixes_.id_limit() : keys_->id_limit(); }
  size_t ids_in_use() const { return (has_plain_prefixes() ? prefixes_.size() : keys_->size()) - 1; }

  size_t best_path_count() const { return best_path_count_; }
  const PathCounts& counts() const { return counts_; }

 private:
  friend Follower;
  void subscribe(Follower& follower, Follower::Interest interest) const;

  static const Path* best_of(std::span<const Path> paths) {
    return !paths.empty() && paths.front().is_eligible() ? paths.data() : nullptr;
  }
  net::Prefix prefix_of_key(PrefixId id) const;
  // No route of this table can carry a next hop that is resolved in another instance.
  Rejection evaluate(const NextHop& hop, const net::Prefix& prefix) const {
    return resolves_next_hops_ && hop.key.instance == id_.instance ? hop.reachability.evaluate(prefix)
                                                                   : hop.reachability.evaluate_reach();
  }
  void note_activity() {
    if (is_quiet_) [[unlikely]] {
      is_quiet_ = false;
      on_activity_();
    }
  }
  void put_first(PrefixId id, const net::Prefix& prefix, const Path& path, Arrival arrival);
  bool put(PrefixId id, const net::Prefix& prefix, std::span<Path> paths, const Path& path, Arrival arrival);
  void replace(PrefixId id, Path& old, const Path& path, Arrival arrival);
  void add_arrival(PrefixId id, const Path& path, Arrival arrival);
  void remove_arrival(PrefixId id, const Path& path);
  bool is_from(const Path& path, SourceId source, uint32_t path_id) const;
  bool is_same_route(const Path& first, const Path& second) const;
  template <typename Predicate>
  void remove_if(PrefixId id, Journal::Kind why, Predicate should_remove);
  void select(std::span<Path> paths);
  bool note_outcome(PrefixId id, const Path& previous_best, const Path* now_best);
  void note_change(PrefixId id, bool has_new_best);
  void record_key(Journal::Kind kind, PrefixId id, const Path& path, Journal::Best outcome, const Source* other);
  void record(Journal::Kind kind, PrefixId id, const net::Prefix& prefix, const Path& path, bool has_new_best,
              const Path* now_best);
  void record_noted(Journal::Kind kind, PrefixId id, bool has_new_best);
  void count_in(const Path& path);
  void count_out(const Path& path);

  TableId id_;
  const net::FamilyFacts& facts_;
  bool resolves_next_hops_;
  bool is_quiet_ = false;  // the next change is to be reported
  AttributeStore& attributes_;
  Sources& sources_;
  Journal& journal_;
  std::vector<Path> to_record_;
  PrefixBitmap relabeled_;     // a path has new labels, which the journal is yet to be told
  mutable Decision decision_;  // only scratch space
  PrefixIndex prefixes_;
  std::unique_ptr<KeyIndex> keys_;  // null with plain prefixes
  PathStore paths_;
  ArrivalStore arrivals_;               // of those with a path ID
  std::unique_ptr<LabelStore> labels_;  // null in a family without labels

  PrefixBitmap changed_;
  PrefixBitmap touched_;
  ReclaimableIds reclaimable_;
  mutable DetachableList<Follower> followers_of_best_;
  mutable DetachableList<Follower> followers_of_all_;

  std::function<void()> on_activity_;

  bool has_had_next_hops_ = false;  // that are resolved; otherwise there is nothing to revisit
  size_t sweep_cursor_ = 0;
  size_t revisit_cursor_ = 0;
  size_t revisit_limit_ = 0;
  size_t revisits_left_ = 0;

  size_t best_path_count_ = 0;
  PathCounts counts_;
};

// For a policy that is run on items whose index is their ID.
class TableKeys final : public policy::RouteKeys {
 public:
  explicit TableKeys(const Table& table) : table_(table) {}
  net::Bytes key_of(const policy::Item& item) const override { return table_.key(PrefixId{item.index}); }

 private:
  const Table& table_;
};

}  // namespace peregrine::rib
