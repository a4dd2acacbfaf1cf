#include "peregrine/advertise/pending.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::advertise {

std::optional<IdWord> Sweep::next(size_t from, size_t most, size_t end) const {
  IdWord word = ids.next_ids(from).value_or(IdWord{0, 0});
  while (word.bits != 0 && (std::cmp_greater(std::popcount(word.bits), most) || word.end() > end)) {
    word.bits &= ~std::bit_floor(word.bits);  // leaves out the last
  }
  return word.bits != 0 ? std::optional(word) : std::nullopt;
}

bool Pending::contains(rib::PrefixId id) const {
  const size_t index = rib::PrefixBitmap::word_index_of(id);
  return ((word(index) | reimported_word(index)) & rib::PrefixBitmap::mask_of(id)) != 0;
}

uint64_t Pending::word(size_t index) const {
  uint64_t bits = changes.ids.word(index) | table.ids.word(index);
  for (const Baseline& baseline : baselines) {
    bits |= baseline.ids.word(index);
  }
  return bits;
}

uint64_t Pending::reimported_word(size_t index) const {
  if (!reimported) {
    return 0;
  }
  return (reimported->best_paths.word(index) | reimported->any_paths.word(index) |
          reimported->rpki_states.word(index)) &
         ~sent_during_import.word(index);
}

void Pending::mark_changed(const rib::PrefixBitmap& ids) {
  changes.ids.insert_all(ids);
  same_best.erase_all(ids);
  erase_from_baselines(ids);
}

void Pending::mark_lesser_paths_changed(rib::PrefixBitmap ids) {
  ids.erase_all(changes.ids);
  changes.ids.insert_all(ids);
  rib::PrefixBitmap up_to_date = ids;
  for (const Baseline& baseline : baselines) {
    up_to_date.erase_all(baseline.ids);
  }
  same_best.insert_all(up_to_date);
  erase_from_baselines(ids);
}

void Pending::mark_for_table(const rib::PrefixBitmap& ids) {
  table.ids.insert_all(ids);
  erase_from_baselines(ids);
}

// An ID keeps the oldest paths and the oldest profiles that it has, since those are what the members were sent.
void Pending::mark_reimported(rib::PrefixBitmap ids) {
  const std::shared_ptr<const rib::Snapshot> before = std::exchange(reimported, nullptr)->before;
  ids.erase_all(std::exchange(sent_during_import, {}));
  separate_baselines();
  same_best.erase_all(ids);
  ids.erase_all(changes.ids);
  ids.erase_all(table.ids);
  for (size_t index = 0, count = baselines.size(); index < count && !ids.empty(); ++index) {
    rib::PrefixBitmap known = ids;
    known.keep_only(baselines[index].ids);
    ids.erase_all(known);
    if (!baselines[index].paths && !baselines[index].is_unknown) {
      baselines[index].ids.erase_all(known);
      add_baseline(std::shared_ptr(baselines[index].profiles), before, std::move(known));
    }
  }
  add_baseline(nullptr, before, std::move(ids));
}

void Pending::mark_profiles_replaced(const std::shared_ptr<const EarlierProfiles>& earlier,
                                     std::shared_ptr<const Receivers> receivers, rib::PrefixBitmap ids) {
  drop_finished_baselines();
  same_best.clear();
  ids.erase_all(changes.ids);
  ids.erase_all(table.ids);
  for (Baseline& baseline : baselines) {
    if (baseline.overlaps || baselines.size() >= most_baselines) {
      ids.erase_all(baseline.ids);
    }
    if (!baseline.profiles && !baseline.is_unknown) {
      baseline.profiles = earlier;
    }
  }
  const size_t count = baselines.size();
  add_baseline(earlier, nullptr, std::move(ids));
  if (baselines.size() > count) {
    baselines.back().overlaps = true;
    baselines.back().receivers = baselines.back().is_unknown ? nullptr : std::move(receivers);
  }
}

void Pending::separate_baselines() {
  for (auto newer = baselines.begin(); newer != baselines.end(); ++newer) {
    if (std::exchange(newer->overlaps, false)) {
      std::for_each(baselines.begin(), newer, [&](const Baseline& older) { newer->ids.erase_all(older.ids); });
    }
  }
  drop_finished_baselines();
}

uint64_t Pending::take(Sweep& sweep, const IdWord& word) {
  const auto [word_index, bits] = word;
  const uint64_t has_same_best =
      bits & same_best.word(word_index) & ~table.ids.word(word_index) & ~reimported_word(word_index);
  if (reimported) {
    sent_during_import.insert_bits(word_index, bits);
  }
  for (rib::PrefixBitmap* ids : {&sweep.ids, &changes.ids, &same_best, &table.ids}) {
    ids->erase_bits(word_index, bits);
  }
  return has_same_best;
}

void Pending::drop_finished_baselines() {
  std::erase_if(baselines, [](const Baseline& baseline) { return baseline.ids.empty(); });
}

void Pending::add_baseline(const std::shared_ptr<const EarlierProfiles>& profiles,
                           const std::shared_ptr<const rib::Snapshot>& paths, rib::PrefixBitmap ids) {
  auto same = std::ranges::find_if(
      baselines, [&](const Baseline& baseline) { return baseline.profiles == profiles && baseline.paths == paths; });
  const bool is_full = baselines.size() >= most_baselines;
  if (same == baselines.end() && is_full) {
    same = std::ranges::find_if(baselines, &Baseline::is_unknown);
  }
  if (same != baselines.end()) {
    same->ids.insert_all(ids);
  } else if (!ids.empty() && is_full) {
    baselines.push_back({{std::move(ids)}, nullptr, nullptr, nullptr, true});
  } else if (!ids.empty()) {
    baselines.push_back({{std::move(ids)}, profiles, paths});
  }
}

void Pending::erase_from_baselines(const rib::PrefixBitmap& ids) {
  for (Baseline& baseline : baselines) {
    baseline.ids.erase_all(ids);
  }
}

}  // namespace peregrine::advertise
