#include "peregrine/rib/table.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/net/hot_path.hpp"

namespace peregrine::rib {
namespace {

// It keeps a step well under a millisecond.
constexpr size_t paths_per_sweep_step = 8192;

// The best, or else one that is not eligible.
Path first_of(std::span<const Path> paths) {
  return paths.empty() ? Path({}, 0, {}, Rejection::end_of_policy) : paths.front();
}

auto is_about(const Path& path) {
  return [source = path.source, path_id = path.path_id()](const PathArrival& each) {
    return each.source == source && each.path_id == path_id;
  };
}

void publish(PrefixBitmap& changes, DetachableList<Follower>& followers, Cause cause) {
  if (changes.empty()) {
    return;
  }
  for (Follower& follower : followers) {
    if (PrefixBitmap* marks = follower.marks_for(cause)) {
      marks->insert_all(changes);
    }
  }
  changes.clear();
}

}  // namespace

Table::Table(InstanceId instance, const net::FamilyFacts& facts, PagePool& pool, AttributeStore& attributes,
             Sources& sources, Journal& journal)
    : id_(instance, facts.family),
      facts_(facts),
      resolves_next_hops_(facts.traits.resolves_next_hops),
      attributes_(attributes),
      sources_(sources),
      journal_(journal),
      decision_(attributes, sources, facts.traits.is_evpn),
      prefixes_(pool, facts.version),
      paths_(pool),
      arrivals_(pool) {
  if (net::has_plain_prefixes(facts)) {
    prefixes_.intern({{facts.version}, 0});
  } else {
    keys_ = std::make_unique<KeyIndex>(pool);
    // The ID of the default route goes to the default membership, or else to a key that no route has.
    keys_->intern(facts.traits.is_rt_constraint ? net::parse_key(facts.family, "default") : net::Buffer());
  }
  if (facts.traits.has_labels) {
    labels_ = std::make_unique<LabelStore>(pool);
  }
  paths_.grow_to(1);
}

PrefixId Table::intern(net::Bytes key) {
  assert(!key.empty());
  const PrefixId id = keys_->intern(key);
  paths_.grow_to(keys_->id_limit());
  return id;
}

void Table::bind_labels(SourceId source, PrefixId id, uint32_t path_id, const net::LabelStack& labels) {
  const std::span<const Path> all = paths(id);
  const auto old = std::ranges::find_if(all, [&](const Path& path) { return is_from(path, source, path_id); });
  if (old != all.end()) {
    if (labels != this->labels(id, *old)) {
      note_change(id, &*old == best(id));
      relabeled_.set(id, journal_.is_on());
    }
    labels_->erase(id, old->source, path_id);  // it may be a stale path, of the neighbor's last session
  }
  labels_->set(id, source, path_id, labels);
}

void Table::set_local_label(PrefixId id, std::optional<net::Label> label) {
  if (label != labels_->local(id)) {
    labels_->set_local(id, label);
    note_change(id, true);
  }
}

[[gnu::noinline]] net::Prefix Table::prefix_of_key(PrefixId id) const {
  return key(id).empty() ? net::Prefix({facts_.version}, 0) : facts_.nlri->prefix_of(key(id), facts_.version);
}

std::string Table::format_key(PrefixId id) const {
  return has_plain_prefixes() || key(id).empty() ? prefix(id).to_string()
                                                 : facts_.nlri->format(key(id), facts_.version);
}

// put_first() and the reuse of `path` were measured together with the first uses of PEREGRINE_HOT_PATH: loading 300,000
// prefixes took 780 million instructions instead of 932.
PEREGRINE_HOT_PATH bool Table::announce(SourceId source, std::span<const policy::Item> routes, AttributesId attributes,
                                        Rejection rejection, Arrival arrival) {
  assert(sources_[source].instance == id_.instance);
  const NextHop& hop = attributes_.next_hop_of(attributes);
  if (hop.key.instance != id_.instance) [[unlikely]] {
    attributes_.next_hops().note_borrower(attributes_[attributes].next_hop, id_.instance);
  }
  has_had_next_hops_ |= attributes_[attributes].next_hop != no_next_hop;
  Path path{attributes, 0, source, rejection, arrival};
  Footprint& footprint = sources_[source].footprints[id_.family];
  bool has_all = true;
  journal_.read_clock();
  for (const policy::Item& route : routes) {
    const PrefixId id = has_plain_prefixes() ? prefixes_.intern(route.prefix) : PrefixId{route.index};
    paths_.grow_to(prefixes_.id_limit());
    footprint.add(id);
    const Rejection verdict = rejection == Rejection::none ? evaluate(hop, route.prefix) : rejection;
    // Building each anew would be slower, since its small fields are then read as one.
    if (path.path_id() != route.path_id || path.rejection != verdict) {
      path = {attributes, route.path_id, source, verdict, arrival};
    }
    if (const std::span<Path> paths = paths_[id]; paths.empty()) {
      put_first(id, route.prefix, path, arrival);
    } else {
      has_all &= put(id, route.prefix, paths, path, arrival);
    }
  }
  return has_all;
}

void Table::withdraw(SourceId source, const wire::Routes& routes) {
  for (const wire::Nlri& route : routes.nlri) {
    if (const auto id = find(routes, route)) {
      withdraw(source, *id, route.path_id);
    }
  }
}

void Table::withdraw(SourceId source, PrefixId id, uint32_t path_id) {
  remove_if(id, Journal::Kind::withdrawn, [&](const Path& path) { return is_from(path, source, path_id); });
}

bool Table::sweep_retired() {
  PrefixBitmap& unswept = sources_.unswept(id_);
  const bool has_work = !unswept.empty();
  // The cursor goes round, so that a neighbor that keeps flapping cannot starve the end of the table.
  for (size_t work = 0; work < paths_per_sweep_step && !unswept.empty();) {
    const size_t index = unswept.next_word(sweep_cursor_).value_or(unswept.next_word(0).value_or(0));
    sweep_cursor_ = index + 1;
    unswept.set_word(index, 0);
    for (size_t at = index * PrefixBitmap::word_bits;
         at < std::min(sweep_cursor_ * PrefixBitmap::word_bits, id_limit()); ++at) {
      work += 1 + paths_[static_cast<PrefixId>(at)].size();
      remove_retired(static_cast<PrefixId>(at));
    }
  }
  return has_work;
}

void Table::remove_retired(PrefixId id) {
  remove_if(id, Journal::Kind::swept,
            [this](const Path& path) { return sources_[path.source].retired_families.contains(id_.family); });
}

bool Table::revisit_next_hops() {
  for (size_t work = 0; work < paths_per_sweep_step && revisits_left_ > 0;) {
    const auto id = static_cast<PrefixId>(revisit_cursor_);
    work += 1 + paths_[id].size();
    revisit(id);
    // RFC 7311 3.4.3: the metric that goes out with our own next hop includes the cost.
    if (const Path* path = best(id); path != nullptr && attributes_[path->attributes].has_aigp != 0 &&
                                     attributes_.next_hop_of(path->attributes).has_changed) {
      mark_changed(id);
    }
    --revisits_left_;
    revisit_cursor_ = (revisit_cursor_ + 1) % revisit_limit_;
  }
  return revisits_left_ > 0;
}

void Table::revisit(PrefixId id) {
  const Path previous_best = first_of(paths_[id]);
  bool is_concerned = false;
  bool has_new_verdict = false;
  for (Path& path : paths_[id]) {
    if (const NextHop& hop = attributes_.next_hop_of(path.attributes);
        hop.has_changed && (path.is_eligible() || is_about_resolution(path.rejection))) {
      const Path before = path;
      path.rejection =
          attributes_.has_local_next_hop(path.attributes) ? Rejection::local_next_hop : evaluate(hop, prefix(id));
      count_in(path);
      count_out(before);
      is_concerned = true;
      has_new_verdict |= path != before;
      if (journal_.is_on()) {
        to_record_.push_back(path);
      }
    }
  }
  if (is_concerned) {
    select(paths_[id]);
    const bool has_new_best = note_outcome(id, previous_best, best(id));
    if (has_new_best || has_new_verdict) {
      record_noted(Journal::Kind::evaluated, id, has_new_best);
    }
    to_record_.clear();
  }
}

void Table::settle(PrefixId id) {
  if (sources_.unswept(id_).contains(id)) {
    remove_retired(id);
  }
  if (is_revisiting()) {
    revisit(id);
  }
}

bool Table::reclaim_ids() {
  return reclaimable_.reclaim([this](PrefixId id) {
    if (has_plain_prefixes()) {
      prefixes_.erase(id);
    } else {
      keys_->erase(id);
    }
  });
}

void Table::subscribe(Follower& follower, Follower::Interest interest) const {
  if (interest == Follower::Interest::best_paths) {
    followers_of_best_.push_back(follower);
  } else if (interest == Follower::Interest::all_paths) {
    followers_of_all_.push_back(follower);
  }
}

void Table::set_on_activity(std::function<void()> on_activity) {
  on_activity_ = std::move(on_activity);
  is_quiet_ = true;
}

void Table::publish_changes(Cause cause) {
  is_quiet_ = on_activity_ != nullptr;
  publish(changed_, followers_of_best_, cause);
  publish(touched_, followers_of_all_, cause);
}

const Path* Table::find_path(SourceId source, const wire::Nlri& route) const {
  const auto id = find(route.prefix);
  if (!id) {
    return nullptr;
  }
  for (const Path& path : paths(*id)) {
    if (path.source == source && path.path_id() == route.path_id) {
      return &path;
    }
  }
  return nullptr;
}

inline bool Table::is_from(const Path& path, SourceId source, uint32_t path_id) const {
  const Source& sender = sources_[source];
  return (path.source == source || (sender.inherits && sources_[path.source].peer_id == sender.peer_id)) &&
         path.path_id() == path_id;
}

// A stale path that its neighbor has sent again has not changed.
bool Table::is_same_route(const Path& first, const Path& second) const {
  return first.attributes == second.attributes && is_from(first, second.source, second.path_id());
}

// Without a rival there is nothing to decide.
void Table::put_first(PrefixId id, const net::Prefix& prefix, const Path& path, Arrival arrival) {
  count_in(path);
  reclaimable_.erase(id);
  paths_.set_first(id, path);
  if (path.has_path_id) {
    add_arrival(id, path, arrival);
  }
  best_path_count_ += path.is_eligible() ? 1 : 0;
  note_change(id, path.is_eligible());
  if (journal_.is_on()) {
    record(Journal::Kind::evaluated, id, prefix, path, path.is_eligible(), &path);
  }
}

bool Table::put(PrefixId id, const net::Prefix& prefix, std::span<Path> paths, const Path& path, Arrival arrival) {
  const size_t position =
      std::ranges::find_if(paths, [&](const Path& other) { return is_from(other, path.source, path.path_id()); }) -
      paths.begin();
  const bool replaces = position < paths.size();
  if (replaces && paths[position] == path) {
    if (labels_ && relabeled_.contains(id) && journal_.is_on()) [[unlikely]] {
      record_key(Journal::Kind::evaluated, id, path, Journal::Best::same, nullptr);
    }
    return true;
  }
  if (!replaces && paths.size() >= most_paths_from_a_neighbor && !sources_[path.source].recorded &&
      sources_[path.source].leak == Leak::none &&
      std::cmp_greater_equal(std::ranges::count(paths, path.source, &Path::source), most_paths_from_a_neighbor))
      [[unlikely]] {
    if (labels_) {
      labels_->erase(id, path.source, path.path_id());
    }
    return false;
  }
  const Path previous_best = paths.front();
  const Decision::PreferenceKey best_key = decision_.preference_key(previous_best);
  const bool replaces_contender =
      replaces && previous_best.is_eligible() && decision_.preference_key(paths[position]) == best_key;

  count_in(path);
  if (replaces) {
    replace(id, paths[position], path, arrival);
  } else {
    paths = paths_.resize(id, paths.size() + 1);
    paths[position] = path;
    if (path.has_path_id) {
      add_arrival(id, path, arrival);
    }
  }

  const Decision::PreferenceKey preference_key = decision_.preference_key(path);
  // A key with an AIGP metric follows the cost, so while costs change the first path need not have the highest.
  if (preference_key > best_key && !is_revisiting()) {
    std::swap(paths.front(), paths[position]);
  } else if (replaces_contender || (preference_key >= best_key && path.is_eligible())) {
    select(paths);
  }
  const Path* now_best = best_of(paths);
  const bool has_new_best = note_outcome(id, previous_best, now_best);
  if (journal_.is_on()) {
    record(Journal::Kind::evaluated, id, prefix, path, has_new_best, now_best);
  }
  return true;
}

[[gnu::noinline]] void Table::replace(PrefixId id, Path& old, const Path& path, Arrival arrival) {
  const Path before = std::exchange(old, path);
  const bool is_imported_again =
      before.source == path.source && attributes_.received(before.attributes) == attributes_.received(path.attributes);
  if (is_imported_again) {
    old.path_id_or_arrival_ = before.path_id_or_arrival_;
  } else if (path.has_path_id) {
    remove_arrival(id, before);
    add_arrival(id, path, arrival);
  }
  count_out(before);
}

Arrival Table::arrival(PrefixId id, const Path& path) const {
  if (!path.has_path_id) {
    return Arrival{path.path_id_or_arrival_};
  }
  const std::span<const PathArrival> arrivals = arrivals_[id];
  const auto found = std::ranges::find_if(arrivals, is_about(path));
  return found != arrivals.end() ? found->arrival : Arrival::unknown;
}

[[gnu::noinline]] void Table::add_arrival(PrefixId id, const Path& path, Arrival arrival) {
  arrivals_.grow_to(index_of(id) + 1);
  arrivals_.resize(id, arrivals_[id].size() + 1).back() = {path.source, path.path_id(), arrival};
}

[[gnu::noinline]] void Table::remove_arrival(PrefixId id, const Path& path) {
  const std::span<PathArrival> arrivals = arrivals_[id];
  *std::ranges::find_if(arrivals, is_about(path)) = arrivals.back();
  arrivals_.resize(id, arrivals.size() - 1);
}

template <typename Predicate>
void Table::remove_if(PrefixId id, Journal::Kind why, Predicate should_remove) {
  const std::span<Path> paths = paths_[id];
  if (std::ranges::none_of(paths, should_remove)) {
    return;
  }
  const Path previous_best = first_of(paths_[id]);
  const Decision::PreferenceKey best_key = decision_.preference_key(previous_best);
  bool removes_contender = false;
  size_t kept = 0;
  for (const Path& path : paths) {
    if (should_remove(path)) {
      // Even one that was not the best may have been keeping another out by its MED.
      removes_contender |= previous_best.is_eligible() && decision_.preference_key(path) == best_key;
      count_out(path);
      if (path.has_path_id) {
        remove_arrival(id, path);
      }
      if (labels_) {
        labels_->erase(id, path.source, path.path_id());
      }
      if (journal_.is_on()) {
        to_record_.push_back(path);
      }
    } else {
      paths[kept++] = path;
    }
  }
  if (removes_contender) {
    select(paths.first(kept));
  }
  paths_.resize(id, kept);
  if (kept == 0 && id != default_route) {
    reclaimable_.insert(id);
  }
  record_noted(why, id, note_outcome(id, previous_best, best(id)));
  to_record_.clear();
}

[[gnu::noinline]] PEREGRINE_HOT_PATH void Table::select(std::span<Path> paths) {
  if (const auto position = decision_.select(paths)) {
    std::swap(paths.front(), paths[*position]);
  }
}

// Returns whether the best path has changed.
bool Table::note_outcome(PrefixId id, const Path& previous_best, const Path* now_best) {
  const bool had_best = previous_best.is_eligible();
  const bool has_new_best =
      now_best != nullptr && had_best ? !is_same_route(previous_best, *now_best) : now_best != nullptr || had_best;
  best_path_count_ += now_best != nullptr ? 1 : 0;
  best_path_count_ -= had_best ? 1 : 0;
  note_change(id, has_new_best);
  return has_new_best;
}

void Table::note_change(PrefixId id, bool has_new_best) {
  note_activity();
  if (!followers_of_all_.empty()) {
    touched_.insert(id);
  }
  if (has_new_best) {
    changed_.insert(id);
  }
  if (NextHops& hops = attributes_.next_hops();
      hops.follows_best_paths() &&
      (resolves_next_hops_ ? has_new_best || hops.follows_all_paths() : is_labeled_unicast())) {
    hops.note_best_path(prefix(id), id_.instance);
  }
}

[[gnu::noinline]] void Table::record_key(Journal::Kind kind, PrefixId id, const Path& path, Journal::Best outcome,
                                         const Source* other) {
  const Journal::Key recorded{key(id), labels(id, path)};
  journal_.add(kind, id_, prefix(id), &recorded, path, sources_[path.source], attributes_, outcome, other);
  relabeled_.erase(id);
}

inline void Table::record(Journal::Kind kind, PrefixId id, const net::Prefix& prefix, const Path& path,
                          bool has_new_best, const Path* now_best) {
  using enum Journal::Best;
  Journal::Best outcome = same;
  if (has_new_best && now_best == nullptr) {
    outcome = none;
  } else if (has_new_best) {
    outcome = *now_best == path ? this_path : other;
  }
  const Source* other_source = outcome == other ? &sources_[now_best->source] : nullptr;
  if (has_plain_prefixes()) {
    journal_.add(kind, id_, prefix, nullptr, path, sources_[path.source], attributes_, outcome, other_source);
  } else {
    record_key(kind, id, path, outcome, other_source);
  }
}

void Table::record_noted(Journal::Kind kind, PrefixId id, bool has_new_best) {
  journal_.read_clock();
  for (const Path& path : to_record_) {
    record(kind, id, prefix(id), path, has_new_best && &path == &to_record_.back(), best(id));
  }
}

void Table::count_in(const Path& path) {
  attributes_.retain(path.attributes);
  for (PathCounts* counts : {&counts_, &sources_[path.source].counts[id_.family]}) {
    ++counts->stored;
    counts->as_withdrawn += is_as_withdrawn(path.rejection) ? 1 : 0;
    counts->accepted += path.is_eligible() ? 1 : 0;
  }
}

void Table::count_out(const Path& path) {
  attributes_.release(path.attributes);
  for (PathCounts* counts : {&counts_, &sources_[path.source].counts[id_.family]}) {
    --counts->stored;
    counts->as_withdrawn -= is_as_withdrawn(path.rejection) ? 1 : 0;
    counts->accepted -= path.is_eligible() ? 1 : 0;
  }
}

}  // namespace peregrine::rib
