#include "peregrine/advertise/comparison.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::advertise {
namespace {

constexpr uint32_t no_link = UINT32_MAX;

bool have_same_values(const Receivers& first, const Receivers& second) {
  for (Receiver receiver = 0; receiver < first.size(); ++receiver) {
    if (!first.values_of(receiver) || !second.values_of(receiver) ||
        *first.values_of(receiver) != *second.values_of(receiver)) {
      return false;
    }
  }
  return true;
}

}  // namespace

std::span<const ReceiverSet> Comparison::mark_unchanged(const ExportsTo& before, const ExportsTo& after,
                                                        size_t position_count, ReceiverSets& sets) {
  index_by_position(before.exports, position_count);
  have_same_values_ = have_same_values(before.receivers, after.receivers);
  holders_.resize(position_count);
  mark_held(after.exports, sets,
            [&](const Announcement& now, const policy::Item& item, std::optional<uint32_t> previous) {
              // Labels differ from one route to the next.
              const bool is_like_previous =
                  previous && after.exports.labels.empty() && had_same_announcements(*previous, item.index);
              return is_like_previous ? holders_[*previous] : holders(before, after, now, item, sets);
            });

  // Those who had a route or get one, but for those who keep theirs.
  concerned_.assign(position_count, policy::nobody);
  const auto add = [&](ReceiverSet some, ReceiverSet more) { return sets.either(some, more); };
  const auto remove = [&](ReceiverSet some, ReceiverSet less) { return sets.without(some, less); };
  for (const Announcement& then : before.exports.announcements) {
    before.exports.combine_by_position(then, concerned_, add);
  }
  for (const Announcement& now : after.exports.announcements) {
    if (now.is_held) {
      after.exports.combine_by_position(now, concerned_, remove);
    } else {
      after.exports.combine_by_position(now, concerned_, add);
    }
  }
  return concerned_;
}

void Comparison::mark_same_best(Exports& exports, const std::vector<bool>& has_same_best, ReceiverSets& sets) {
  holders_.resize(has_same_best.size());
  mark_held(exports, sets, [&](const Announcement& now, const policy::Item& item, std::optional<uint32_t>) {
    return has_same_best[item.index] && !now.is_fallback ? now.receivers : policy::nobody;
  });
}

void Comparison::mark_held_at(Exports& exports, const std::vector<bool>& is_held, ReceiverSets& sets) {
  holders_.resize(is_held.size());
  mark_held(exports, sets, [&](const Announcement& now, const policy::Item& item, std::optional<uint32_t>) {
    return is_held[item.index] ? now.receivers : policy::nobody;
  });
}

// Divides each announcement into what is held and what must be sent.
template <typename HoldersOf>
void Comparison::mark_held(Exports& exports, ReceiverSets& sets, HoldersOf holders_of) {
  const auto holders_at = [this](const policy::Item& item) { return holders_[item.index]; };
  announcements_.clear();
  announcements_.swap(exports.announcements);
  for (const Announcement& whole : announcements_) {
    const std::span<policy::Item> items = whole.items.in(exports.items);
    std::optional<uint32_t> previous;
    for (const policy::Item& item : items) {
      holders_[item.index] = holders_of(whole, item, std::exchange(previous, item.index));
    }
    if (!std::ranges::is_sorted(items, {}, holders_at)) {
      std::ranges::sort(items, {}, holders_at);
    }

    for (auto first = items.begin(); first != items.end();) {
      const ReceiverSet held = holders_at(*first);
      const auto end = std::ranges::upper_bound(first, items.end(), held, {}, holders_at);
      Announcement part = whole;
      part.items = {whole.items.first + static_cast<uint32_t>(first - items.begin()),
                    static_cast<uint32_t>(end - first)};
      for (const bool is_held : {false, true}) {
        part.is_held = is_held;
        part.receivers = is_held ? held : sets.without(whole.receivers, held);
        if (part.receivers != policy::nobody) {
          exports.announcements.push_back(part);
        }
      }
      first = end;
    }
  }
}

void Comparison::index_by_position(const Exports& exports, size_t position_count) {
  first_links_.assign(position_count, no_link);
  links_.clear();
  for (uint32_t index = 0; index < exports.announcements.size(); ++index) {
    for (const policy::Item& item : exports.announcements[index].items.in(exports.items)) {
      const auto place = static_cast<uint32_t>(&item - exports.items.data());
      links_.push_back({index, place, std::exchange(first_links_[item.index], static_cast<uint32_t>(links_.size()))});
    }
  }
}

bool Comparison::had_same_announcements(uint32_t first, uint32_t second) const {
  uint32_t one = first_links_[first];
  uint32_t other = first_links_[second];
  while (one != no_link && other != no_link && links_[one].announcement == links_[other].announcement) {
    one = links_[one].next;
    other = links_[other].next;
  }
  return one == no_link && other == no_link;
}

// The receivers of an announcement that were sent the same for this position.
ReceiverSet Comparison::holders(const ExportsTo& before, const ExportsTo& after, const Announcement& now,
                                const policy::Item& item, ReceiverSets& sets) {
  // Nearly always one earlier announcement had them all, and a bit each tells which of many that may be.
  const Receiver first = sets.first(now.receivers);
  ReceiverSet left = now.receivers;
  ReceiverSet all = policy::nobody;
  for (const bool has_first : {true, false}) {
    for (uint32_t link = first_links_[item.index]; link != no_link && left != policy::nobody;
         link = links_[link].next) {
      const Announcement& then = before.exports.announcements[links_[link].announcement];
      if (sets.contains(then.receivers, first) == has_first && (has_first || sets.size(now.receivers) > 1)) {
        const ReceiverSet some = sets.both(left, then.receivers);
        left = sets.without(left, some);
        if (before.exports.labels_of(before.exports.items[links_[link].item]) == after.exports.labels_of(item)) {
          all = sets.either(all, equal_for(some, before, then, after, now, sets));
        }
      }
    }
  }
  return all;
}

ReceiverSet Comparison::equal_for(ReceiverSet candidates, const ExportsTo& before, const Announcement& then,
                                  const ExportsTo& after, const Announcement& now, ReceiverSets& sets) {
  if (candidates == policy::nobody || then.attributes.count != now.attributes.count) {
    return policy::nobody;
  }
  if (std::ranges::equal(then.blanks.in(before.exports.blanks), now.blanks.in(after.exports.blanks))) {
    if (!std::ranges::equal(before.exports.attributes_of(then), after.exports.attributes_of(now))) {
      return policy::nobody;
    }
    if (now.blanks.count == 0 || have_same_values_) {
      return candidates;
    }
  }
  found_.clear();
  sets.for_each(candidates, [&](Receiver receiver) {
    before.exports.fill_in(then, before.receivers, receiver, then_);
    after.exports.fill_in(now, after.receivers, receiver, now_);
    if (then_ == now_) {
      found_.push_back(receiver);
    }
  });
  return sets.among(candidates, found_);
}

}  // namespace peregrine::advertise
