#include "peregrine/advertise/handover.hpp"

#include <algorithm>

namespace peregrine::advertise {
namespace {

using rib::PrefixBitmap;
using rib::PrefixId;

constexpr size_t digests_per_block = 4096;

PrefixBitmap less(PrefixBitmap ids, const PrefixBitmap& others) {
  ids.erase_all(others);
  return ids;
}

// It can be sent only the default route that we make up, which is in the first block.
bool is_sent_nothing(const ExportProfile& profile, std::span<const PrefixId> some) {
  return profile.policy.rejects_everything() && some.front() != rib::Table::default_route;
}

}  // namespace

void Handover::write_exports() {
  pipeline_.advertiser().collect_changes();
  std::vector<Cohort> cohorts;
  std::map<const Subgroup*, size_t> places;
  std::map<rib::TableId, size_t> with_slots;  // the number of any member that has them
  for (size_t number = 0; number < memberships_.size(); ++number) {
    const Membership& membership = *memberships_[number];
    const size_t place = places.try_emplace(membership.member_.subgroup, cohorts.size()).first->second;
    cohorts.resize(places.size());
    cohorts[place].push_back(number);
    if (membership.ids().slots() != nullptr) {
      with_slots.emplace(membership.ids().table().id(), number);
    }
  }
  out_.begin("path IDs");
  out_(with_slots.size());
  for (const auto& [table, number] : with_slots) {
    out_(number);
    memberships_[number]->ids().slots()->hand_over(out_);
  }
  out_.begin("exports");
  out_(cohorts.size());
  for (const Cohort& cohort : cohorts) {
    write_cohort(cohort);
  }
}

void Takeover::read_exports() {
  read_slots();
  pipeline_.advertiser().catch_up_silently();
  in_.begin("exports");
  for (auto left = in_.read<size_t>(); left > 0; --left) {
    read_cohort();
  }
}

// A slot keeps its ID, since the neighbors know it as the path ID.
void Takeover::read_slots() {
  in_.begin("path IDs");
  for (auto left = in_.read<size_t>(); left > 0; --left) {
    const auto number = in_.read<size_t>();
    in_.require(number < memberships_.size() && memberships_[number]->ids().slots() != nullptr);
    const rib::TableId table = memberships_[number]->ids().table().id();
    const size_t count = pipeline_.rib().path_slots(table)->take_over(in_, routes_.ids_of(table));
    for (size_t index = 0; index < count; ++index) {
      slot_ids_[table].push_back(static_cast<PrefixId>(index));
    }
  }
}

void Handover::write_cohort(const Cohort& cohort) {
  Subgroup& subgroup = *memberships_[cohort.front()]->member_.subgroup;
  Pending& pending = subgroup.pending;
  pending.separate_baselines();
  out_(cohort);
  for (const size_t number : cohort) {
    const Membership& membership = *memberships_[number];
    write_held(membership);
    membership.adj_rib_out().hand_over(out_);
    hand_over_ids(out_, membership.member_.rechecks.ids);
    out_(membership.rt_wait_ ? std::optional((*membership.rt_wait_)->first) : std::nullopt);
  }
  const PrefixBitmap unknown = write_digests(cohort, subgroup);
  PrefixBitmap changes = pending.changes.ids;
  changes.insert_all(unknown);
  hand_over_ids(out_, changes);
  hand_over_ids(out_, less(pending.same_best, unknown));
  hand_over_ids(out_, pending.table.ids);
  out_(subgroup.needs_table_sweep, subgroup.has_refresh_requests, subgroup.has_sent, subgroup.next_sweep);
}

void Takeover::read_cohort() {
  const auto cohort = in_.read<std::vector<size_t>>();
  in_.require(!cohort.empty() && std::ranges::max(cohort) < memberships_.size());
  const rib::TableId table = memberships_[cohort.front()]->ids().table().id();
  const bool has_slots = memberships_[cohort.front()]->ids().slots() != nullptr;
  const rib::IdMap& ids = has_slots ? slot_ids_[table] : routes_.ids_of(table);
  for (const size_t number : cohort) {
    Membership& membership = *memberships_[number];
    in_.require(membership.ids().table().id() == table && (membership.ids().slots() != nullptr) == has_slots);
    read_member(membership, ids);
  }
  const std::vector<Part> parts = regroup(cohort);
  const PrefixBitmap differences = find_differences(parts, ids);

  Subgroup found;
  found.pending.changes.ids = ids.take_over_ids(in_);
  found.pending.same_best = ids.take_over_ids(in_);
  found.pending.table.ids = ids.take_over_ids(in_);
  in_(found.needs_table_sweep, found.has_refresh_requests, found.has_sent, found.next_sweep);
  difference_count_ += less(less(differences, found.pending.changes.ids), found.pending.table.ids).count();
  found.pending.mark_changed(differences);
  for (const Part& part : parts) {
    part.subgroup->continue_from(found);
    for (const Member* member : part.subgroup->members) {
      part.subgroup->has_new_limits |= member->adj_rib_out.is_above_limit();
    }
    pipeline_.advertiser().schedule(*part.subgroup);
    pipeline_.advertiser().schedule_rechecks(*part.subgroup);
  }
}

// Most neighbors hold nearly the same, so each is written as its differences from the one before, unless it holds less
// than those.
void Handover::write_held(const Membership& membership) {
  const AdjRibOut& adj_rib_out = membership.adj_rib_out();
  const PrefixBitmap& held = adj_rib_out.advertised();
  PrefixBitmap& last = last_held_[{membership.ids().table().id(), membership.ids().slots() != nullptr}];
  const PrefixBitmap removed = less(last, held);
  const PrefixBitmap added = less(held, last);
  const bool is_like_last = removed.count() + added.count() <= adj_rib_out.advertised_count();
  out_(is_like_last);
  hand_over_ids(out_, is_like_last ? added : held);
  if (is_like_last) {
    hand_over_ids(out_, removed);
  }
  last = held;
}

void Takeover::read_member(Membership& membership, const rib::IdMap& ids) {
  const bool is_like_last = in_.read<bool>();
  PrefixBitmap& held = last_held_[&ids];
  if (is_like_last) {
    held.insert_all(ids.take_over_ids(in_));
    held.erase_all(ids.take_over_ids(in_));
  } else {
    held = ids.take_over_ids(in_);
  }
  Member& member = membership.member_;
  member.adj_rib_out.take_over(in_, held);
  member.rechecks = {ids.take_over_ids(in_)};
  if (const auto until = in_.read<std::optional<net::Time>>()) {
    membership.await_rt_memberships(*until);
  } else if (membership.rt_wait_) {
    pipeline_.advertiser().awaiting_memberships_.erase(*membership.rt_wait_);
    membership.rt_wait_.reset();
    member.awaits_rt_memberships = false;
  }
}

std::vector<Takeover::Part> Takeover::regroup(const std::vector<size_t>& cohort) {
  std::vector<Part> parts;
  for (std::vector<size_t> left = cohort; !left.empty();) {
    UpdateGroup* group = memberships_[left.front()]->member_.subgroup->group;
    const auto others = std::ranges::partition(
        left, [&](size_t number) { return memberships_[number]->member_.subgroup->group == group; });
    const std::vector<size_t> numbers(left.begin(), others.begin());
    left.erase(left.begin(), others.begin());

    std::vector<Member*> members;
    std::vector<Receivers::Entry> entries;
    for (const size_t number : numbers) {
      const Member& member = *members.emplace_back(&memberships_[number]->member_);
      entries.push_back({member.profile, member.adj_rib_out.recipient()});
    }
    parts.push_back({&group->gather(members), {{std::move(entries), pipeline_.rib().sources()}, numbers}});
  }
  return parts;
}

Audit::Party Handover::party_of(const Cohort& cohort, const EarlierProfiles* earlier) const {
  std::vector<Receivers::Entry> entries;
  for (const size_t number : cohort) {
    const Member& member = memberships_[number]->member_;
    entries.push_back(
        {earlier != nullptr ? earlier->of_member.at(&member) : member.profile, member.adj_rib_out.recipient()});
  }
  return {{std::move(entries), pipeline_.rib().sources()}, cohort};
}

// Returns the IDs under which it is not known what the members hold.
PrefixBitmap Handover::write_digests(const Cohort& cohort, const Subgroup& subgroup) {
  const ExportIds& ids = subgroup.group->ids();
  const Audit::Party party = party_of(cohort, nullptr);
  std::vector<Audit::Party> earlier;
  PrefixBitmap in_baselines;
  PrefixBitmap unknown;
  for (const Baseline& baseline : subgroup.pending.baselines) {
    earlier.push_back(party_of(cohort, baseline.profiles.get()));
    (baseline.is_unknown ? unknown : in_baselines).insert_all(baseline.ids);
  }
  std::vector<PrefixId> some;
  std::vector<uint64_t> sums;
  net::Writer digests;
  for (size_t first = 0; first < ids.id_limit(); first += digests_per_block) {
    some.resize(std::min(digests_per_block, ids.id_limit() - first));
    sums.assign(some.size(), 0);
    for (size_t place = 0; place < some.size(); ++place) {
      const auto id = static_cast<PrefixId>(first + place);
      some[place] = in_baselines.contains(id) ? rib::IdMap::unused : id;
    }
    if (first == 0 || !is_sent_nothing(party.receivers().profile(), some)) {
      audit_.add(party, party.receivers().profile(), ids, nullptr, some, sums);
    }
    for (size_t index = 0; index < earlier.size(); ++index) {
      audit_baseline(cohort, subgroup.pending.baselines[index], earlier[index], first, sums, unknown);
    }
    digests.clear();
    if (std::ranges::any_of(sums, std::identity())) {
      std::ranges::for_each(sums, [&](uint64_t sum) { digests.u32(Audit::digest_of(sum)); });
    }
    out_(digests.view());
    out_.flush();  // even if it is empty, so that the sessions are looked after
  }
  return unknown;
}

// The members hold what earlier rules made of earlier paths. Where their bits say otherwise, nothing is known.
void Handover::audit_baseline(const Cohort& cohort, const Baseline& baseline, const Audit::Party& party, size_t first,
                              std::span<uint64_t> sums, PrefixBitmap& unknown) {
  constexpr size_t word_bits = PrefixBitmap::word_bits;
  const auto next = baseline.ids.next_ids(first);
  if (baseline.is_unknown || !next || next->index * word_bits >= first + sums.size()) {
    return;
  }
  std::vector<PrefixId> some(sums.size());
  for (size_t place = 0; place < some.size(); ++place) {
    const auto id = static_cast<PrefixId>(first + place);
    some[place] = baseline.ids.contains(id) ? id : rib::IdMap::unused;
  }
  const Membership& any = *memberships_[cohort.front()];
  ExportProfile profile = party.receivers().profile();
  if (profile.paths != any.profile()->paths) {
    profile.paths = policy::PathChoice();  // as for a comparison, since ranks may have moved
  }
  const Exports& exports = audit_.add(party, profile, any.ids(), baseline.paths.get(), some, sums);

  std::vector<std::array<uint64_t, digests_per_block / word_bits>> announced(cohort.size());
  for (const Announcement& announcement : exports.announcements) {
    audit_.sets().for_each(announcement.receivers, [&](Receiver receiver) {
      for (const policy::Item& item : announcement.items.in(exports.items)) {
        announced[receiver][item.index / word_bits] |= uint64_t{1} << (item.index % word_bits);
      }
    });
  }
  for (size_t receiver = 0; receiver < cohort.size(); ++receiver) {
    const PrefixBitmap& held = memberships_[cohort[receiver]]->adj_rib_out().advertised();
    for (size_t word = 0; word < announced[receiver].size(); ++word) {
      const size_t index = (first / word_bits) + word;
      unknown.insert_bits(index, (announced[receiver][word] ^ held.word(index)) & baseline.ids.word(index));
    }
  }
}

// Under an ID that the snapshot lacks, nobody holds anything.
PrefixBitmap Takeover::find_differences(const std::vector<Part>& parts, const rib::IdMap& ids) {
  PrefixBitmap differences;
  for (std::span<const PrefixId> rest = ids.all(); !rest.empty();) {
    const std::span<const PrefixId> some = rest.first(std::min(rest.size(), digests_per_block));
    compare(parts, some, in_.view(), differences);
    rest = rest.subspan(some.size());
  }
  PrefixBitmap others;
  others.fill(parts.front().subgroup->group->ids().id_limit());
  others.erase_all(ids.known());
  std::vector<PrefixId> some;
  while (!others.empty()) {
    some.push_back(others.take_lowest());
    if (some.size() == digests_per_block || others.empty()) {
      compare(parts, std::exchange(some, {}), {}, differences);
    }
  }
  return differences;
}

void Takeover::compare(const std::vector<Part>& parts, std::span<const PrefixId> some, net::Bytes digests,
                       PrefixBitmap& differences) {
  in_.require(digests.empty() || digests.size() == some.size() * sizeof(uint32_t));
  sums_.assign(some.size(), 0);
  for (const Part& part : parts) {
    if (const ExportProfile& profile = part.party.receivers().profile(); !is_sent_nothing(profile, some)) {
      audit_.add(part.party, profile, part.subgroup->group->ids(), nullptr, some, sums_);
    }
  }
  net::Reader theirs(digests);
  for (size_t place = 0; place < some.size(); ++place) {
    if (theirs.u32() != Audit::digest_of(sums_[place]) && some[place] != rib::IdMap::unused) {
      differences.insert(some[place]);
    }
  }
}

void AdjRibOut::hand_over(net::SnapshotWriter& out) const {
  out(end_of_rib_sent_, refresh_requested_, sweeps_to_refresh_, stopped_);
}

void AdjRibOut::take_over(net::SnapshotReader& in, const PrefixBitmap& advertised) {
  in(end_of_rib_sent_, refresh_requested_, sweeps_to_refresh_, stopped_);
  static_cast<PrefixBitmap&>(advertised_) = advertised;
  advertised_count_ = advertised.count();
}

// Whatever it marks meanwhile is replaced by what the snapshot says.
void Advertiser::catch_up_silently() {
  while (step_rt_filters() || step_path_slots()) {
  }
  while (rt_filters_.has_changes()) {
    rt_filters_.take_change();
  }
  collect_changes();
}

}  // namespace peregrine::advertise
