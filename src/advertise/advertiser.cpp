#include "peregrine/advertise/advertiser.hpp"

#include <algorithm>
#include <bit>
#include <map>
#include <set>
#include <utility>

namespace peregrine::advertise {
namespace {

// While routes keep changing, tables still get every fourth step.
constexpr size_t most_steps_without_table = 3;

// What any batch costs besides its routes.
constexpr size_t work_of_a_batch = 32;

// Comparisons keep the queues short, for the changes of routes that may come behind them.
constexpr size_t share_of_backlog_for_comparisons = 8;

// But a slow reader, whose queue other work keeps full, must still get them.
constexpr size_t most_batches_ahead_of_comparison = 3;

template <typename Queue>
Subgroup& take_front(Queue& queue) {
  Subgroup& subgroup = queue.front();
  queue.pop_front();
  return subgroup;
}

template <typename Queue>
void set_queued(Queue& queue, Subgroup& subgroup, QueueHook& hook, bool belongs) {
  if (!belongs) {
    hook.unlink();
  } else if (!hook.is_linked()) {
    queue.push_back(subgroup);
  }
}

template <typename Predicate>
std::vector<Member*> members_if(const Subgroup& subgroup, Predicate predicate) {
  std::vector<Member*> some;
  std::ranges::copy_if(subgroup.members, std::back_inserter(some),
                       [&](const Member* member) { return predicate(member->adj_rib_out); });
  return some;
}

net::Duration interval_of(const Subgroup& subgroup) {
  return subgroup.group->key().profile.advertisement_interval;
}

}  // namespace

Membership::Membership(Advertiser& advertiser, const ExportProfile& profile, const Recipient& recipient)
    : Membership(advertiser, advertiser.group_for(profile), profile, recipient) {}

Membership::Membership(Advertiser& advertiser, UpdateGroup& group, const ExportProfile& profile,
                       const Recipient& recipient)
    : advertiser_(advertiser), member_{{group.ids(), recipient}, std::make_shared<const ExportProfile>(profile)} {
  advertiser_.schedule(group.add(member_));
  if (member_.is_constrained()) {
    advertiser_.add_constrained(*this);
  }
  advertiser_.rib_.wake();
}

Membership::~Membership() {
  if (member_.is_constrained()) {
    advertiser_.remove_constrained(*this);
  }
  UpdateGroup& group = *member_.subgroup->group;
  group.remove(member_);
  advertiser_.erase_if_empty(group);
  advertiser_.rib_.wake();  // a change of rules may have been waiting for it
}

void Membership::resume() {
  Subgroup& subgroup = *member_.subgroup;
  const bool has_rechecks = !member_.rechecks.ids.empty();
  if ((!subgroup.is_caught_up() || has_rechecks) &&
      member_.adj_rib_out.backlog() < advertiser_.watermarks_.send_below) {
    advertiser_.schedule(subgroup);
    if (has_rechecks) {
      advertiser_.schedule_rechecks(member_);
    }
    advertiser_.rib_.wake();
  }
}

void Membership::refresh() {
  member_.adj_rib_out.request_refresh();
  member_.subgroup->has_refresh_requests = true;
  advertiser_.schedule(*member_.subgroup);
  advertiser_.rib_.wake();
}

void Membership::set_profile(const ExportProfile& profile) {
  unlink();
  next_profile_ = std::make_shared<const ExportProfile>(profile);
  if (profile == *member_.profile) {
    member_.profile = std::exchange(next_profile_, nullptr);  // for its policy's newer counters
    member_.subgroup->receivers.reset();
  } else {
    advertiser_.moving_.push_back(*this);
    advertiser_.rib_.wake();
  }
}

void Membership::set_limit(size_t limit) {
  if (member_.adj_rib_out.set_limit(limit)) {
    member_.subgroup->has_new_limits = true;
    advertiser_.schedule(*member_.subgroup);
  }
}

Advertiser::Feed& Advertiser::feed_of(rib::TableId table) {
  if (table.instance == rib::default_instance) {
    return feeds_[table.family];
  }
  const auto [entry, is_new] = vrf_feeds_.try_emplace(table);
  if (is_new) {
    entry->second.best_paths.follow(rib_, table, rib::Follower::Interest::best_paths);
  }
  return entry->second;
}

UpdateGroup& Advertiser::group_for(const ExportProfile& profile) {
  const auto [entry, is_new] = groups_.try_emplace(GroupKey(profile));
  if (is_new) {
    Feed& feed = feed_of(profile.table());
    const auto slots = profile.paths ? rib_.use_path_slots(profile.table()) : nullptr;
    entry->second = feed.groups.emplace(feed.groups.end(), rib_, profile,
                                        profile.paths ? slot_follower_for(profile.table(), *profile.paths) : nullptr);
    if (profile.tries_every_path() && !feed.any_paths.is_linked()) {
      feed.any_paths.follow(rib_, profile.table(), rib::Follower::Interest::all_paths);
    }
  }
  return *entry->second;
}

std::shared_ptr<rib::PathSlots::SlotFollower> Advertiser::slot_follower_for(rib::TableId table,
                                                                            const policy::PathChoice& choice) {
  auto& followers = feed_of(table).slot_followers;
  for (const auto& each : followers) {
    if (auto follower = each.lock(); follower && follower->choice == choice) {
      return follower;
    }
  }
  auto follower = std::make_shared<rib::PathSlots::SlotFollower>(choice);
  rib_.path_slots(table)->subscribe(*follower);
  followers.emplace_back(follower);
  return follower;
}

void Advertiser::erase_if_empty(UpdateGroup& group) {
  if (group.subgroups().empty()) {
    const auto entry = groups_.extract(group.key());
    feed_of(entry.key().profile.table()).groups.erase(entry.mapped());
  }
}

void Advertiser::collect_changes() {
  for (const net::Family family : net::all_families) {
    collect_changes(family);
  }
  vrfs_to_collect_.step(SIZE_MAX, [this](rib::InstanceId instance) {
    for (const net::Family family : rib::vrf_families) {
      collect_changes({instance, family});
    }
    return false;
  });
  if (!moving_.empty()) {
    move_members();
  }
}

void Advertiser::collect_changes(rib::TableId table) {
  Feed& feed = feed_of(table);
  feed.best_paths.poll();
  collect_reimported(table);
  std::erase_if(feed.slot_followers, [](const auto& follower) { return follower.expired(); });
  const bool has_slot_changes =
      std::ranges::any_of(feed.slot_followers, [](const auto& follower) { return !follower.lock()->dirty.empty(); });
  if (feed.best_paths.dirty.empty() && feed.any_paths.dirty.empty() && !has_slot_changes) {
    return;
  }

  for (UpdateGroup& group : feed.groups) {
    for (Subgroup& subgroup : group.subgroups()) {
      group.mark_changed(subgroup, feed.best_paths.dirty, feed.any_paths.dirty);
      schedule(subgroup);
    }
  }
  feed.best_paths.dirty.clear();
  feed.any_paths.dirty.clear();
  for (const auto& each : feed.slot_followers) {
    if (const auto follower = each.lock()) {  // it may have gone with a baseline just now
      follower->dirty.clear();
    }
  }
}

// A subgroup that is made after the first results needs none: it is sent the whole table, or is a copy of another.
void Advertiser::collect_reimported(rib::TableId table) {
  const rib::Reimported results = rib_.reimporter().take_results(table);
  if (!results.before) {
    return;
  }
  Feed& feed = feed_of(table);
  if (!feed.reimported) {
    feed.reimported = std::make_shared<rib::Reimported>(rib::Reimported{results.before});
    feed.reimported_slots = std::make_shared<rib::Reimported>(*feed.reimported);
    for (UpdateGroup& group : feed.groups) {
      for (Subgroup& subgroup : group.subgroups()) {
        subgroup.pending.reimported = group.ids().slots() != nullptr ? feed.reimported_slots : feed.reimported;
        schedule(subgroup);
      }
    }
  }
  feed.reimported->best_paths.insert_all(results.best_paths);
  feed.reimported->any_paths.insert_all(results.any_paths);
  feed.reimported->rpki_states.insert_all(results.rpki_states);
  if (const auto slots = rib_.path_slots(table)) {
    insert_slots(results.any_paths, *slots, feed.reimported_slots->any_paths);
    insert_slots(results.rpki_states, *slots, feed.reimported_slots->rpki_states);
  }
}

void Advertiser::end_import() {
  collect_changes();
  for (Feed& feed : feeds_) {
    feed.reimported = feed.reimported_slots = nullptr;
  }
  for (auto& [table, feed] : vrf_feeds_) {
    feed.reimported = feed.reimported_slots = nullptr;
  }
}

// Those who leave one subgroup for one group stay together, with the profiles that they had as their baseline.
void Advertiser::move_members() {
  struct Move {
    UpdateGroup* from;
    UpdateGroup* to;
    std::vector<Member*> members;
    std::shared_ptr<EarlierProfiles> earlier = std::make_shared<EarlierProfiles>();
  };
  std::vector<Move> moves;  // in the order of the requests, so that a simulation repeats
  std::map<std::pair<Subgroup*, UpdateGroup*>, size_t> positions;
  for (; !moving_.empty(); moving_.pop_front()) {
    Member& member = moving_.front().member_;
    UpdateGroup& to = group_for(*moving_.front().next_profile_);
    const auto [entry, is_new] = positions.try_emplace({member.subgroup, &to}, moves.size());
    if (is_new) {
      moves.push_back({member.subgroup->group, &to});
      if (member.profile->paths) {
        moves.back().earlier->follower = slot_follower_for(member.profile->table(), policy::PathChoice());
      }
    }
    Move& move = moves[entry->second];
    move.members.push_back(&member);
    move.earlier->of_member.emplace(
        &member, std::exchange(member.profile, std::exchange(moving_.front().next_profile_, nullptr)));
  }

  std::set<UpdateGroup*> left;
  std::map<size_t, rib::PrefixBitmap> all_ids;  // by their limit
  for (const Move& move : moves) {
    Subgroup& subgroup = move.to->split_off(move.members);
    const auto [ids, is_new] = all_ids.try_emplace(move.to->ids().id_limit());
    if (is_new) {
      ids->second.fill(ids->first);
    }
    subgroup.pending.mark_profiles_replaced(move.earlier, std::exchange(subgroup.receivers, nullptr), ids->second);
    if (subgroup.needs_table_sweep && move.earlier->common().policy.rejects_everything()) {
      move.to->mark_table(subgroup);  // End-of-RIB must follow all that it now gets
    }
    subgroup.deadline_hook.unlink();
    subgroup.next_sweep = {};
    schedule(subgroup);
    await(subgroup);
    left.insert(move.from);
  }
  for (UpdateGroup* group : left) {
    erase_if_empty(*group);
  }
}

rib::Reimporter::Interest Advertiser::interest_in(rib::TableId table) {
  rib::Reimporter::Interest interest;
  interest.best_paths = interest.all_paths = rib_.path_slots(table) != nullptr;
  for (UpdateGroup& group : feed_of(table).groups) {
    for (const Subgroup& subgroup : group.subgroups()) {
      interest.best_paths = true;
      interest.all_paths |= subgroup.any_profile(&ExportProfile::tries_every_path);
      interest.rpki_states |= subgroup.any_profile(&ExportProfile::reads_rpki);
    }
  }
  return interest;
}

size_t Advertiser::subgroup_count() {
  size_t count = 0;
  for (const auto& [key, group] : groups_) {
    count += group->subgroups().size();
  }
  return count;
}

Advertiser::Advertiser(rib::Rib& rib, uint32_t jitter_seed, const Watermarks& watermarks)
    : rib_(rib), watermarks_(watermarks), jitter_(jitter_seed), sender_(rib) {
  for (const net::Family family : net::all_families) {
    feed_of(family).best_paths.follow(rib_, family, rib::Follower::Interest::best_paths);
  }
}

// A subgroup that turns out to have no room leaves its queue, until one of its members resumes.
void Advertiser::schedule(Subgroup& subgroup) {
  set_queued(changes_, subgroup, subgroup.changes_hook, subgroup.has_changes());
  set_queued(tables_, subgroup, subgroup.table_hook, subgroup.has_table());
  set_queued(comparisons_, subgroup, subgroup.comparison_hook, subgroup.has_comparisons());
  set_queued(reimported_, subgroup, subgroup.reimported_hook, subgroup.pending.reimported != nullptr);
  if (subgroup.pending.baselines.empty()) {
    subgroup.awaited_hook.unlink();
  }
}

void Advertiser::await(Subgroup& subgroup) {
  set_queued(awaited_, subgroup, subgroup.awaited_hook,
             !subgroup.pending.baselines.empty() && subgroup.has_room_below(watermarks_.send_below));
}

net::Time Advertiser::next_deadline() const {
  return std::min(deadlines_.empty() ? net::never : deadlines_.begin()->next_sweep,
                  awaiting_memberships_.empty() ? net::never : awaiting_memberships_.begin()->first);
}

bool Advertiser::step(net::Time now) {
  const bool has_followed_targets = step_rt_filters();
  const bool has_followed_paths = step_path_slots();
  collect_changes();
  const bool has_rechecked = step_rechecks(now);
  while (!deadlines_.empty() && deadlines_.begin()->next_sweep <= now) {
    Subgroup& subgroup = *deadlines_.begin();
    subgroup.deadline_hook.unlink();
    schedule(subgroup);
  }

  const bool has_work = !changes_.empty() || !tables_.empty();
  if (!tables_.empty() && (changes_.empty() || ++steps_without_table_ > most_steps_without_table)) {
    steps_without_table_ = 0;
    serve_table(take_front(tables_), now);
  } else {
    for (size_t work = 0; work < Sender::most_work / 2 && !changes_.empty();) {
      work += work_of_a_batch + serve_changes(take_front(changes_), now);
    }
  }
  return has_work || has_followed_paths || has_followed_targets || has_rechecked;
}

bool Advertiser::step_path_slots() {
  const bool has_more =
      vrfs_with_slots_behind_.step(rib::InstanceQueue::turns_per_step, [this](rib::InstanceId instance) {
        vrfs_to_collect_.add(instance);
        return step_path_slots(instance);
      });
  return step_path_slots(rib::default_instance) || has_more;
}

bool Advertiser::step_path_slots(rib::InstanceId instance) {
  bool has_worked = false;
  for (const net::Family family : rib::families_of(instance)) {
    const rib::TableId table{instance, family};
    const auto slots = rib_.path_slots(table);
    const bool was_complete = !slots || slots->is_complete();
    has_worked |= slots && slots->step();
    if (!was_complete && slots->is_complete()) {
      for (UpdateGroup& group : feed_of(table).groups) {
        for (Subgroup& subgroup : group.subgroups()) {
          if (group.ids().slots() != nullptr) {
            group.mark_table(subgroup);  // it has been waiting for the slots that there are now
            schedule(subgroup);
          }
        }
      }
    }
  }
  return has_worked;
}

bool Advertiser::may_sweep(Subgroup& subgroup, net::Time now) {
  if (const rib::PathSlots* slots = subgroup.group->ids().slots(); slots != nullptr && !slots->is_complete()) {
    return false;  // End-of-RIB would come too soon
  }
  if (now < subgroup.next_sweep && !subgroup.deadline_hook.is_linked()) {
    deadlines_.insert(subgroup);
  }
  return now >= subgroup.next_sweep && subgroup.has_room_below(watermarks_.send_below);
}

// Returns the work done.
size_t Advertiser::serve_changes(Subgroup& subgroup, net::Time now) {
  // With an interval there is one sweep at a time, and the table's takes the changes along.
  const bool yields = interval_of(subgroup) > net::Duration() && subgroup.has_table();
  if (yields || !may_sweep(subgroup, now)) {
    return 0;
  }
  const Sender::Outcome outcome = send_batch(subgroup, subgroup.pending.changes);
  subgroup.has_sent |= outcome.has_sent;
  if (subgroup.pending.changes.cursor == 0) {
    end_sweep(subgroup, now);
  }
  finish_serving(subgroup);
  return outcome.work;
}

void Advertiser::serve_table(Subgroup& subgroup, net::Time now) {
  Pending& pending = subgroup.pending;
  if (std::exchange(subgroup.has_refresh_requests, false)) {
    begin_refreshes(subgroup);
    schedule(subgroup);
    return;
  }
  if (!may_sweep(subgroup, now)) {
    return;
  }
  if (pending.table.cursor == 0) {
    pending.table.ids.insert_all(pending.changes.ids);  // End-of-RIB must not overtake them
    pending.changes.cursor = 0;
  }
  subgroup.has_sent |= send_batch(subgroup, pending.table).has_sent;
  subgroup.needs_table_sweep = pending.table.cursor != 0;
  if (pending.table.cursor == 0) {
    for (Member* member : subgroup.members) {
      subgroup.needs_table_sweep |= member->adj_rib_out.finish_sweep(member->may_send_end_of_rib());
      subgroup.has_refresh_requests |= member->adj_rib_out.wants_refresh();
    }
    end_sweep(subgroup, now);
  }
  finish_serving(subgroup);
}

void Advertiser::begin_refreshes(Subgroup& subgroup) {
  const std::vector<Member*> asking = members_if(subgroup, [](const AdjRibOut& each) { return each.wants_refresh(); });
  if (asking.empty()) {
    return;
  }
  Subgroup& refreshed = asking.size() < subgroup.members.size() ? subgroup.group->split_off(asking) : subgroup;
  refreshed.group->mark_table(refreshed);
  for (Member* member : asking) {
    member->adj_rib_out.begin_refresh(refreshed.pending.table.cursor == 0 ? 1 : 2);
  }
  schedule(refreshed);
}

bool Advertiser::step_reimported() {
  const bool has_work = has_reimported();
  for (size_t work = 0; work < Sender::most_work && has_reimported(); work += work_of_a_batch) {
    Subgroup& subgroup = reimported_.front();
    work += subgroup.group->mark_reimported(subgroup);
    await(subgroup);
    schedule_rechecks(subgroup);
    finish_serving(subgroup);
  }
  return has_work;
}

// The newest baseline goes first, so that a small change need not wait for a large one.
bool Advertiser::step_comparisons() {
  assert(!rib_.reimporter().is_running());
  collect_changes();
  const bool has_work = !comparisons_.empty();
  for (size_t work = 0; work < Sender::most_work / 4 && !comparisons_.empty(); work += work_of_a_batch) {
    Subgroup& subgroup = take_front(comparisons_);
    subgroup.pending.separate_baselines();
    if (subgroup.pending.baselines.empty()) {
      std::ranges::for_each(subgroup.members, [](Member* member) { member->adj_rib_out.apply_limit(); });
      subgroup.needs_table_sweep |= std::exchange(subgroup.has_new_limits, false);
      finish_serving(subgroup);
    } else if (has_room_to_compare(subgroup) ||
               subgroup.batches_ahead_of_comparison > most_batches_ahead_of_comparison) {
      subgroup.batches_ahead_of_comparison = 0;
      Baseline& baseline = subgroup.pending.baselines.back();
      work += send_batch(subgroup, baseline, &baseline).work;
      finish_serving(subgroup);
    }
  }
  if (has_work) {
    rib_.wake();
  }
  return has_work;
}

bool Advertiser::has_room_to_compare(const Subgroup& subgroup) const {
  return subgroup.has_room_below(watermarks_.send_below / share_of_backlog_for_comparisons);
}

Sender::Outcome Advertiser::send_batch(Subgroup& subgroup, Sweep& sweep, Baseline* baseline) {
  subgroup.is_new = false;
  if (baseline == nullptr && subgroup.has_comparisons() && !has_room_to_compare(subgroup)) {
    ++subgroup.batches_ahead_of_comparison;
  }
  const std::vector<Member*> slow =
      members_if(subgroup, [this](const AdjRibOut& each) { return each.backlog() > watermarks_.split_above; });
  if (!slow.empty() && slow.size() < subgroup.members.size()) {  // an overdue comparison is sent even if all are
    schedule(subgroup.group->split_off(slow));
  }

  ExportIds& ids = subgroup.group->ids();
  const Settled settled = ids.is_settled() ? Settled() : settle(ids, sweep, sender_.most_ids(subgroup, baseline));
  Sender::Outcome outcome = sender_.send(subgroup, sweep, baseline, settled.end);
  outcome.work += settled.work;
  schedule_rechecks(subgroup);
  return outcome;
}

// Export only reads, so what the RIB's walks have yet to do for the next IDs of a sweep is done first.
Advertiser::Settled Advertiser::settle(ExportIds& ids, const Sweep& sweep, size_t most_ids) {
  Settled settled{.end = sweep.cursor};
  for (auto word = sweep.next(settled.end, most_ids); word && settled.work < Sender::most_work;
       word = sweep.next(settled.end, most_ids)) {
    most_ids -= std::popcount(word->bits);
    settled.work += ids.settle(*word);
    settled.end = word->end();
  }
  collect_changes(ids.table().id());
  return settled;
}

void Advertiser::end_sweep(Subgroup& subgroup, net::Time now) {
  if (std::exchange(subgroup.has_sent, false) && interval_of(subgroup) > net::Duration()) {
    subgroup.deadline_hook.unlink();
    subgroup.next_sweep = now + jitter_(interval_of(subgroup));
  }
}

void Advertiser::finish_serving(Subgroup& subgroup) {
  subgroup.pending.drop_finished_baselines();
  schedule(subgroup.group->merge_if_caught_up(subgroup, watermarks_.split_above));
}

}  // namespace peregrine::advertise
