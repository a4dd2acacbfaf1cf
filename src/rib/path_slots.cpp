#include "peregrine/rib/path_slots.hpp"

#include <algorithm>
#include <bit>

#include <boost/container/small_vector.hpp>

#include "peregrine/net/hot_path.hpp"
#include "peregrine/net/prefetch.hpp"

namespace peregrine::rib {
namespace {

// Finds the slots of one prefix by sender and path ID. With this index and a flattened catch_up, 50,000 prefixes of 40
// paths take 0.25 s, against 0.42 s with a sorted list.
template <typename Known>
class KnownIndex {
 public:
  explicit KnownIndex(std::vector<Known>& known) : cells_(std::bit_ceil((2 * known.size()) + 1), nullptr) {
    for (Known& each : known) {
      cell_for(each.key) = &each;
    }
  }

  // Null if there is none.
  Known* find(const std::pair<PeerId, uint32_t>& key) { return cell_for(key); }

 private:
  Known*& cell_for(const std::pair<PeerId, uint32_t>& key) {
    constexpr uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    size_t at = ((static_cast<uint64_t>(key.first) << 24) + key.second) * golden_ratio >> 40;
    while (cells_[at &= cells_.size() - 1] != nullptr && cells_[at]->key != key) {
      ++at;
    }
    return cells_[at];
  }

  boost::container::small_vector<Known*, 128> cells_;
};

}  // namespace

PathSlots::PathSlots(Table& table, PagePool& pool, AttributeStore& attributes, const Sources& sources)
    : table_(table), attributes_(attributes), sources_(sources), slots_(pool), firsts_(pool), labels_(pool) {
  slots_.grow_to(1);
  prefixes_.follow_unsettled(table_, Follower::Interest::all_paths);
  prefixes_.dirty.fill(table_.id_limit());
}

PathSlots::~PathSlots() {
  for (size_t i = 0; i < slots_.size(); ++i) {
    if (slots_[i].is_held) {
      attributes_.release(slots_[i].path.attributes);
    }
  }
}

bool PathSlots::step() {
  constexpr size_t paths_per_step = 8192;
  table_.publish_changes();
  const bool has_work = is_behind();
  is_complete_ |= prefixes_.step(paths_per_step, [this](PrefixId prefix) {
    catch_up(prefix);
    return 1 + ranked_.size();
  });
  return has_work;
}

PEREGRINE_HOT_PATH void PathSlots::catch_up(PrefixId prefix, Cause cause) {
  prefixes_.dirty.erase(prefix);
  known_.clear();
  for (PrefixId id = first_of(prefix); id != no_slot; id = (*this)[id].next) {
    known_.push_back({{(*this)[id].peer_id, (*this)[id].path.path_id()}, id, false});
    // Paths that came together have neighboring slots, and tend to change together.
    net::prefetch(&slots_[std::min(index_of(id) + 4, slots_.size() - 1)]);
  }
  KnownIndex index(known_);
  ranked_.clear();
  table_.rank(prefix, ranked_);
  for (const Path& path : table_.paths(prefix)) {
    if (!path.is_eligible()) {
      ranked_.push_back({path});
    }
  }
  for (const RankedPath& each : ranked_) {
    const std::pair key(sources_[each.path.source].peer_id, each.path.path_id());
    Known* found = index.find(key);
    if (found != nullptr) {
      found->is_in_table = true;
    }
    set(found != nullptr ? found->id : add_slot(prefix, key.first), each, true, cause);
  }
  for (const Known& known : known_) {
    if (!known.is_in_table) {
      set(known.id, {(*this)[known.id].path}, false, cause);
    }
  }
}

PrefixId PathSlots::add_slot(PrefixId prefix, PeerId peer_id) {
  const PrefixId id = free_.empty() ? static_cast<PrefixId>(slots_.size()) : free_.take_lowest();
  slots_.grow_to(index_of(id) + 1);
  firsts_.grow_to(index_of(prefix) + 1);
  slots_[index_of(id)] = {{}, peer_id, prefix, std::exchange(firsts_[index_of(prefix)], id)};
  prefixes_.kept.insert(prefix);
  // The pass under way may yet make it chosen, and export cannot compare a slot that it has passed already.
  for (SlotFollower& follower : followers_) {
    if (sources_.is_reimporting() && follower.aspect == SlotFollower::Aspect::chosen) {
      follower.dirty.insert(id);
    }
  }
  return id;
}

void PathSlots::set(PrefixId id, const RankedPath& path, bool is_held, Cause cause) {
  Slot& slot = slots_[index_of(id)];
  RankedPath& before = slot;
  const bool has_new_cost = note_aigp_cost(id, path.path, is_held);
  const LabelChange new_labels = is_held && table_.has_labels() ? note_labels(id, path.path) : LabelChange::none;
  const bool goes_out_differently = has_new_cost || new_labels != LabelChange::none;
  if (before == path && slot.is_held == is_held && !goes_out_differently) {
    before = path;  // for its arrival
    return;
  }
  for (SlotFollower& follower : followers_) {
    const bool is_sent_again = follower.aspect == SlotFollower::Aspect::chosen
                                   ? goes_out_differently && path.is_in(follower.choice)
                                   : new_labels == LabelChange::received;
    if (PrefixBitmap* marks = follower.marks_for(cause);
        marks != nullptr && (is_sent_again || concerns(follower, slot, path, is_held))) {
      marks->insert(id);
    }
  }
  if (is_held) {
    attributes_.retain(path.path.attributes);
  }
  if (std::exchange(slot.is_held, is_held)) {
    attributes_.release(before.path.attributes);
  }
  before = path;
  reclaimable_.set(id, !is_held);
}

// RFC 7311 3.4.3: the metric that goes out with our own next hop includes the cost. Returns whether that has changed.
bool PathSlots::note_aigp_cost(PrefixId id, const Path& path, bool is_held) {
  if (!is_held || attributes_[path.attributes].has_aigp == 0) {
    if (!aigp_costs_.empty()) {
      aigp_costs_.erase(id);
    }
    return false;
  }
  const Reachability& reachability = attributes_.next_hop_of(path.attributes).reachability;
  const uint64_t cost = reachability.lacks_aigp ? UINT64_MAX : reachability.interior_cost();
  return std::exchange(aigp_costs_.try_emplace(id, cost).first->second, cost) != cost;
}

[[gnu::noinline]] PathSlots::LabelChange PathSlots::note_labels(PrefixId id, const Path& path) {
  const PrefixId prefix = (*this)[id].prefix;
  const Labels now{table_.labels(prefix, path), table_.local_label(prefix)};
  labels_.grow_to(index_of(id) + 1);
  const Labels before = std::exchange(labels_[index_of(id)], now);
  if (before.received != now.received) {
    return LabelChange::received;
  }
  return before.local != now.local ? LabelChange::local : LabelChange::none;
}

bool PathSlots::concerns(const SlotFollower& follower, const Slot& before, const RankedPath& path, bool is_held) const {
  if (follower.aspect == SlotFollower::Aspect::chosen) {
    const bool is_chosen = path.is_in(follower.choice);
    return is_chosen != before.is_in(follower.choice) || (is_chosen && before.path.attributes != path.path.attributes);
  }
  if (!is_held || !before.is_held || before.path.source != path.path.source) {
    return true;
  }
  return follower.aspect == SlotFollower::Aspect::received
             ? attributes_.received(before.path.attributes) != attributes_.received(path.path.attributes)
             : before.path != path.path;
}

bool PathSlots::reclaim_ids() {
  return reclaimable_.reclaim([this](PrefixId id) {
    const Slot slot = std::exchange(slots_[index_of(id)], {});
    PrefixId* link = &firsts_[index_of(slot.prefix)];
    while (*link != id) {
      link = &slots_[index_of(*link)].next;
    }
    *link = slot.next;
    if (first_of(slot.prefix) == no_slot) {
      prefixes_.kept.erase(slot.prefix);
    }
    free_.insert(id);
  });
}

}  // namespace peregrine::rib
