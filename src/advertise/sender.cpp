#include "peregrine/advertise/sender.hpp"

#include <algorithm>
#include <bit>

#include "peregrine/net/hot_path.hpp"

namespace peregrine::advertise {
namespace {

using rib::PrefixBitmap;

constexpr size_t most_attribute_bytes = size_t{512} * 1024;

// Scattered changes have a word each, and every member has every word to go through.
constexpr size_t most_words_of_all_members = 65536;

// What a change of rules sends must be written within milliseconds, since other routes queue behind it.
constexpr size_t most_compared_for_all_members = size_t{256} * 1024;

template <typename ProfileOf>
std::shared_ptr<const Receivers> receivers_with(const Subgroup& subgroup, const rib::Sources& sources,
                                                ProfileOf profile_of) {
  std::vector<Receivers::Entry> entries;
  entries.reserve(subgroup.members.size());
  for (const Member* member : subgroup.members) {
    entries.push_back({profile_of(member), member->adj_rib_out.recipient()});
  }
  return std::make_shared<const Receivers>(std::move(entries), sources);
}

}  // namespace

Sender::Outcome Sender::send(Subgroup& subgroup, Sweep& sweep, Baseline* baseline, size_t end) {
  assert(baseline == nullptr || !baseline->overlaps);
  const Receivers& receivers = receivers_of(subgroup);
  select(subgroup, sweep, most_ids(subgroup, baseline), end);
  Outcome outcome{.work = (offers_.path_count() * weight_of(subgroup, baseline)) + receivers.size()};

  sets_.reset(receivers.size());
  const bool compares = baseline != nullptr && !baseline->is_unknown;
  Exports& exports =
      exporter_.run(offers_, receivers, sets_, compares ? Exporter::Hits::listed : Exporter::Hits::counted);

  std::span<const ReceiverSet> concerned;
  if (compares) {
    concerned = compare(subgroup, *baseline, exports);
  } else if (!has_same_best_.empty()) {
    has_same_best_.resize(selection_.places.size());
    comparison_.mark_same_best(exports, has_same_best_, sets_);
  }
  if (!receivers.are_all_mirrors()) {
    count_hits(exports, receivers, concerned);
  }

  batch_.encode(selection_, subgroup.group->ids(), exports, receivers, sets_);

  PrefixBitmap missing;
  for (Receiver receiver = 0; receiver < receivers.size(); ++receiver) {
    // With RT constraint, a route that one member lacks may be one that it has only just asked for.
    Member& member = *subgroup.members[receiver];
    outcome.has_sent |=
        member.adj_rib_out.deliver(batch_, receiver, member.is_constrained() ? member.rechecks.ids : missing);
  }
  subgroup.pending.mark_changed(missing);
  return outcome;
}

size_t Sender::recheck(Member& member, size_t most_paths, size_t end) {
  const ExportIds& ids = member.subgroup->group->ids();
  Sweep& sweep = member.rechecks;
  begin_selection(ids);
  for (size_t taken = 0;
       taken < most_paths && offers_.path_count() < most_paths && offers_.attribute_bytes() < most_attribute_bytes;) {
    const auto word = sweep.next(sweep.cursor, most_paths - taken, end);
    if (!word) {
      break;
    }
    taken += std::popcount(word->bits);
    sweep.ids.erase_bits(word->index, word->bits);
    sweep.cursor = word->end();
    selection_.words.push_back({word->index, word->bits & ~member.subgroup->pending.word(word->index)});
    offer_word(ids, *member.profile, 0);
  }
  if (!sweep.next(sweep.cursor, PrefixBitmap::word_bits)) {
    sweep.cursor = 0;
  }

  const Receivers receivers({{member.profile, member.adj_rib_out.recipient()}}, rib_.sources());
  const size_t work = selection_.words.size() + (offers_.path_count() * receivers.policy().weight());
  sets_.reset(1);
  Exports& exports = exporter_.run(offers_, receivers, sets_, Exporter::Hits::listed);
  std::vector<bool> is_held(selection_.places.size());
  std::vector<ReceiverSet> concerned(is_held.size());
  for (size_t position = 0; position < is_held.size(); ++position) {
    is_held[position] = member.adj_rib_out.is_advertised(selection_.id_at(position));
    concerned[position] = is_held[position] ? policy::nobody : policy::everybody;
  }
  comparison_.mark_held_at(exports, is_held, sets_);
  if (!receivers.are_all_mirrors()) {
    count_hits(exports, receivers, concerned);
  }
  batch_.encode(selection_, ids, exports, receivers, sets_);
  member.adj_rib_out.deliver(batch_, 0, sweep.ids);
  return work;
}

void Sender::begin_selection(const ExportIds& ids) {
  selection_.words.clear();
  selection_.places.clear();
  has_same_best_.clear();
  keys_.selection = &selection_;
  keys_.ids = &ids;
  begin_offers(rib_.rpki().get());
}

void Sender::begin_offers(const policy::Rpki* rpki) {
  offers_.reset(rib_, rpki);
  offers_.set_keys(&keys_);
}

size_t Sender::most_ids(Subgroup& subgroup, Baseline* baseline) const {
  const size_t most = baseline != nullptr ? most_compared_for_all_members / subgroup.members.size() : most_work;
  return std::max<size_t>(std::min(most, most_work / weight_of(subgroup, baseline)), 1);
}

size_t Sender::weight_of(Subgroup& subgroup, Baseline* baseline) const {
  return receivers_of(subgroup).policy().weight() +
         (baseline != nullptr ? earlier_receivers_of(subgroup, *baseline).policy().weight() : 0);
}

const Receivers& Sender::receivers_of(Subgroup& subgroup) const {
  if (!subgroup.receivers) {
    subgroup.receivers = receivers_with(subgroup, rib_.sources(), [](const Member* member) { return member->profile; });
  }
  return *subgroup.receivers;
}

const Receivers& Sender::earlier_receivers_of(Subgroup& subgroup, Baseline& baseline) const {
  if (!baseline.profiles) {
    return receivers_of(subgroup);
  }
  if (!baseline.receivers) {
    baseline.receivers = receivers_with(subgroup, rib_.sources(),
                                        [&](const Member* member) { return baseline.profiles->of_member.at(member); });
  }
  return *baseline.receivers;
}

// Takes some IDs out of the sweep, and offers their present paths.
void Sender::select(Subgroup& subgroup, Sweep& sweep, size_t most_paths, size_t end) {
  const ExportIds& ids = subgroup.group->ids();
  const ExportProfile& profile = subgroup.receivers->profile();
  begin_selection(ids);

  const size_t most_words =
      std::max(most_work / PrefixBitmap::word_bits, most_words_of_all_members / subgroup.members.size());
  size_t prefetched = ids.slots() == nullptr ? 0 : SIZE_MAX;
  while (offers_.path_count() < most_paths && selection_.words.size() < most_words &&
         offers_.attribute_bytes() < most_attribute_bytes) {
    const auto word = sweep.next(sweep.cursor, most_paths - offers_.path_count(), end);
    if (!word) {
      break;
    }
    if (word->index >= prefetched) {
      prefetched = prefetch(ids.table(), sweep.ids, word->index);
    }
    assert(ids.slots() != nullptr || !rib_.reimporter().is_outdated(ids.table().id(), *word));
    selection_.words.push_back(*word);
    offer_word(ids, profile, subgroup.pending.take(sweep, *word));
    sweep.cursor = word->end();
  }
  if (!sweep.next(sweep.cursor, rib::PrefixBitmap::word_bits)) {
    sweep.cursor = 0;
  }
}

// The last of the selection.
PEREGRINE_HOT_PATH void Sender::offer_word(const ExportIds& ids, const ExportProfile& profile, uint64_t same_best) {
  const IdWord word = selection_.words.back();
  const auto first_place = static_cast<uint32_t>((selection_.words.size() - 1) * PrefixBitmap::word_bits);
  rib::for_each_bit(word.bits, [&](size_t bit) {
    if ((same_best >> bit & 1) != 0) {
      has_same_best_.resize(selection_.places.size());
      has_same_best_.push_back(true);
    }
    selection_.places.push_back(first_place + static_cast<uint32_t>(bit));
    ids.offer(profile, PrefixBitmap::id_at(word.index, bit), nullptr, offers_);
  });
}

// Asks for the memory of the next few prefixes, in passes as a RouteQueue does. Returns the word after them.
size_t Sender::prefetch(const rib::Table& table, const PrefixBitmap& ids, size_t first_word) {
  constexpr size_t enough_prefixes = 128;
  size_t end = first_word;
  to_prefetch_.clear();
  for (auto index = std::optional(first_word); index && to_prefetch_.size() < enough_prefixes;
       index = ids.next_word(end)) {
    rib::for_each_bit(ids.word(*index), [&](size_t bit) { to_prefetch_.push_back(PrefixBitmap::id_at(*index, bit)); });
    end = *index + 1;
  }
  for (const rib::PrefixId id : to_prefetch_) {
    table.prefetch_slot(id);
    table.prefetch_prefix(id);
  }
  for (const rib::PrefixId id : to_prefetch_) {
    net::prefetch(table.paths(id).data());
  }
  for (const rib::PrefixId id : to_prefetch_) {
    table.prefetch_best_attributes(id);
  }
  return end;
}

// Exports the same IDs as the baseline has them. Returns for each position whom the difference concerns.
std::span<const ReceiverSet> Sender::compare(Subgroup& subgroup, Baseline& baseline, Exports& exports) {
  const Receivers& earlier = earlier_receivers_of(subgroup, baseline);
  const rib::Snapshot* snapshot = baseline.paths.get();
  begin_offers(snapshot != nullptr ? snapshot->rpki() : rib_.rpki().get());
  // Ranks may have moved since, so only the Adj-RIB-Out can tell which paths an earlier choice included.
  ExportProfile profile = earlier.profile();
  if (profile.paths != subgroup.receivers->profile().paths) {
    profile.paths = policy::PathChoice();
  }
  for (size_t position = 0; position < selection_.places.size(); ++position) {
    subgroup.group->ids().offer(profile, selection_.id_at(position), snapshot, offers_);
  }
  return comparison_.mark_unchanged({earlier_exporter_.run(offers_, earlier, sets_), earlier},
                                    {exports, *subgroup.receivers}, selection_.places.size(), sets_);
}

// After a comparison, only the routes that are sent or withdrawn count.
void Sender::count_hits(const Exports& exports, const Receivers& receivers, std::span<const ReceiverSet> concerned) {
  hits_for_all_.clear();
  for (const Hit& hit : exports.hits) {
    const size_t count = concerned.empty()
                             ? hit.positions.count
                             : std::ranges::count_if(hit.positions.in(exports.positions),
                                                     [&](uint32_t at) { return concerned[at] != policy::nobody; });
    if (hit.receivers != policy::everybody) {
      receivers.policy().count_hits(hit.term, count, hit.receivers, sets_);
      continue;
    }
    // Summed first, since each receiver may have a counter of its own.
    auto sum = std::ranges::lower_bound(hits_for_all_, hit.term, {}, &std::pair<size_t, size_t>::first);
    if (sum == hits_for_all_.end() || sum->first != hit.term) {
      sum = hits_for_all_.emplace(sum, hit.term, 0);
    }
    sum->second += count;
  }
  for (const auto& [term, count] : hits_for_all_) {
    receivers.policy().count_hits(term, count, policy::everybody, sets_);
  }
}

}  // namespace peregrine::advertise
