// The advertiser's members: joining a group, moving to another, and being told of changes.
#include <map>
#include <set>
#include <utility>

#include "peregrine/advertise/advertiser.hpp"

namespace peregrine::advertise {
namespace {

void insert_slots(const rib::PrefixBitmap& prefixes, const rib::PathSlots& slots, rib::PrefixBitmap& into) {
  rib::for_each_id(prefixes, [&](rib::PrefixId prefix) {
    for (rib::PrefixId id = slots.first_of(prefix); id != rib::PathSlots::no_slot; id = slots[id].next) {
      into.insert(id);
    }
  });
}

}  // namespace

Membership::Membership(Advertiser& advertiser, const ExportProfile& profile, const Recipient& recipient)
    : Membership(advertiser, advertiser.group_for(profile), profile, recipient) {}

Membership::Membership(Advertiser& advertiser, UpdateGroup& group, const ExportProfile& profile,
                       const Recipient& recipient)
    : advertiser_(advertiser), member_{{group.ids(), recipient}, std::make_shared<const ExportProfile>(profile)} {
  advertiser_.schedule(group.add(member_));
  advertiser_.rib_.wake();
}

Membership::~Membership() {
  UpdateGroup& group = *member_.subgroup->group;
  group.remove(member_);
  advertiser_.erase_if_empty(group);
  advertiser_.rib_.wake();  // a change of rules may have been waiting for it
}

void Membership::resume() {
  Subgroup& subgroup = *member_.subgroup;
  if (!subgroup.is_caught_up() && member_.adj_rib_out.backlog() < advertiser_.watermarks_.send_below) {
    advertiser_.schedule(subgroup);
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

UpdateGroup& Advertiser::group_for(const ExportProfile& profile) {
  const auto [entry, is_new] = groups_.try_emplace(GroupKey(profile));
  if (is_new) {
    Feed& feed = feeds_[profile.family];
    const auto slots = profile.paths ? rib_.use_path_slots(profile.family) : nullptr;
    entry->second = feed.groups.emplace(feed.groups.end(), rib_, profile,
                                        profile.paths ? slot_follower_for(profile.family, *profile.paths) : nullptr);
    if (profile.tries_every_path() && !feed.any_paths.is_linked()) {
      feed.any_paths.follow(rib_, profile.family, rib::Follower::Interest::all_paths);
    }
  }
  return *entry->second;
}

std::shared_ptr<rib::PathSlots::SlotFollower> Advertiser::slot_follower_for(net::Family family,
                                                                            const policy::PathChoice& choice) {
  auto& followers = feeds_[family].slot_followers;
  for (const auto& each : followers) {
    if (auto follower = each.lock(); follower && follower->choice == choice) {
      return follower;
    }
  }
  auto follower = std::make_shared<rib::PathSlots::SlotFollower>(choice);
  rib_.path_slots(family)->subscribe(*follower);
  followers.emplace_back(follower);
  return follower;
}

void Advertiser::erase_if_empty(UpdateGroup& group) {
  if (group.subgroups().empty()) {
    const auto entry = groups_.extract(group.key());
    feeds_[entry.key().profile.family].groups.erase(entry.mapped());
  }
}

void Advertiser::collect_changes() {
  for (const net::Family family : net::all_families) {
    collect_changes(family);
  }
  if (!moving_.empty()) {
    move_members();
  }
}

void Advertiser::collect_changes(net::Family family) {
  Feed& feed = feeds_[family];
  feed.best_paths.poll();
  collect_reimported(family);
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
void Advertiser::collect_reimported(net::Family family) {
  const rib::Reimported results = rib_.reimporter().take_results(family);
  if (!results.before) {
    return;
  }
  Feed& feed = feeds_[family];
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
  if (const auto slots = rib_.path_slots(family)) {
    insert_slots(results.any_paths, *slots, feed.reimported_slots->any_paths);
    insert_slots(results.rpki_states, *slots, feed.reimported_slots->rpki_states);
  }
}

void Advertiser::end_import() {
  collect_changes();
  for (Feed& feed : feeds_) {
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
        moves.back().earlier->follower = slot_follower_for(member.profile->family, policy::PathChoice());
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

net::PerFamily<rib::Reimporter::Interest> Advertiser::interests() {
  net::PerFamily<rib::Reimporter::Interest> all{};
  for (const net::Family family : net::all_families) {
    all[family].best_paths = all[family].all_paths = rib_.path_slots(family) != nullptr;
    for (UpdateGroup& group : feeds_[family].groups) {
      for (const Subgroup& subgroup : group.subgroups()) {
        all[family].best_paths = true;
        all[family].all_paths |= subgroup.any_profile(&ExportProfile::tries_every_path);
        all[family].rpki_states |= subgroup.any_profile(&ExportProfile::reads_rpki);
      }
    }
  }
  return all;
}

size_t Advertiser::subgroup_count() {
  size_t count = 0;
  for (const auto& [key, group] : groups_) {
    count += group->subgroups().size();
  }
  return count;
}

}  // namespace peregrine::advertise
