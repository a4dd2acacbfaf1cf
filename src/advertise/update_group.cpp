#include "peregrine/advertise/update_group.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::advertise {

bool Subgroup::has_room_below(size_t backlog) const {
  return std::ranges::any_of(members, [=](const Member* member) { return member->adj_rib_out.backlog() < backlog; });
}

bool Subgroup::any_profile(bool (ExportProfile::*has_property)() const) const {
  return std::invoke(has_property, *members.front()->profile) ||
         std::ranges::any_of(pending.baselines, [&](const Baseline& baseline) {
           return baseline.profiles && std::invoke(has_property, baseline.profiles->common());
         });
}

void Subgroup::add(Member& member) {
  member.subgroup = this;
  member.place = members.size();
  members.push_back(&member);
  forget_receivers();
}

void Subgroup::remove(const Member& member) {
  members.back()->place = member.place;
  members[member.place] = members.back();
  members.pop_back();
  forget_receivers();
}

void Subgroup::forget_receivers() {
  receivers.reset();
  for (Baseline& baseline : pending.baselines) {
    baseline.receivers.reset();
  }
}

void Subgroup::continue_from(const Subgroup& other) {
  pending = other.pending;
  needs_table_sweep = other.needs_table_sweep;
  has_new_limits = other.has_new_limits;
  has_refresh_requests = other.has_refresh_requests;
  has_sent = other.has_sent;
  next_sweep = other.next_sweep;
}

Subgroup& UpdateGroup::add_subgroup() {
  Subgroup& subgroup = subgroups_.emplace_front();
  subgroup.group = this;
  subgroup.self = subgroups_.begin();
  return subgroup;
}

Subgroup& UpdateGroup::add(Member& member) {
  if (subgroups_.empty() || !subgroups_.back().is_new) {
    Subgroup& added = add_subgroup();
    subgroups_.splice(subgroups_.end(), subgroups_, added.self);
    added.is_new = true;
  }
  Subgroup& subgroup = subgroups_.back();
  subgroup.add(member);
  subgroup.needs_table_sweep = true;
  if (!member.is_constrained()) {
    mark_table(subgroup);
  }
  return subgroup;
}

void UpdateGroup::remove(Member& member) {
  Subgroup& subgroup = *std::exchange(member.subgroup, nullptr);
  subgroup.remove(member);
  if (subgroup.members.empty()) {
    subgroups_.erase(subgroup.self);
  }
}

Subgroup& UpdateGroup::split_off(std::span<Member* const> members) {
  Subgroup& from = *members.front()->subgroup;
  if (members.size() == from.members.size()) {
    subgroups_.splice(subgroups_.begin(), from.group->subgroups_, from.self);
    from.group = this;
    from.is_new = false;
    return from;
  }
  Subgroup& subgroup = add_subgroup();
  subgroup.continue_from(from);
  for (Member* member : members) {
    from.remove(*member);
    subgroup.add(*member);
  }
  return subgroup;
}

Subgroup& UpdateGroup::gather(std::span<Member* const> members) {
  Subgroup& subgroup = add_subgroup();
  for (Member* member : members) {
    remove(*member);
    subgroup.add(*member);
  }
  return subgroup;
}

void UpdateGroup::mark_table(Subgroup& subgroup) const {
  rib::PrefixBitmap all;
  all.fill(subgroup.members.front()->profile->policy.rejects_everything() ? 1 : ids_.id_limit());  // the default route
  subgroup.pending.mark_for_table(all);
  subgroup.needs_table_sweep = true;
}

void UpdateGroup::mark_changed(Subgroup& subgroup, const rib::PrefixBitmap& best_paths,
                               const rib::PrefixBitmap& any_paths) const {
  const ExportProfile& profile = *subgroup.members.front()->profile;
  Pending& pending = subgroup.pending;
  const bool has_baselines = !pending.baselines.empty();
  if (profile.policy.rejects_everything() && !has_baselines) {
    return;
  }

  // The default route that we make up does not depend on a real one.
  const bool ignores_default =
      profile.originates_default && !has_baselines && !pending.changes.ids.contains(rib::Table::default_route);
  pending.mark_changed(follower_ ? follower_->dirty : best_paths);
  for (const Baseline& baseline : pending.baselines) {
    // A path that only an earlier choice includes may still be held, and a baseline cannot tell what it was.
    if (baseline.profiles && baseline.profiles->follower != follower_) {
      rib::PrefixBitmap ids = baseline.profiles->follower->dirty;
      ids.keep_only(baseline.ids);
      pending.mark_changed(ids);
    }
  }
  if (subgroup.any_profile(&ExportProfile::tries_every_path)) {
    pending.mark_lesser_paths_changed(any_paths);
  }
  if (ignores_default) {
    pending.changes.ids.erase(rib::Table::default_route);
    pending.same_best.erase(rib::Table::default_route);
  }
}

size_t UpdateGroup::mark_reimported(Subgroup& subgroup) const {
  constexpr size_t ids_per_unit_of_work = 1024;
  const rib::Reimported& reimported = *subgroup.pending.reimported;
  rib::PrefixBitmap ids;
  if (!subgroup.members.front()->profile->policy.rejects_everything() || !subgroup.pending.baselines.empty()) {
    const bool follows_all_paths = follower_ || subgroup.any_profile(&ExportProfile::tries_every_path);
    ids = follows_all_paths ? reimported.any_paths : reimported.best_paths;
    if (subgroup.any_profile(&ExportProfile::reads_rpki)) {
      ids.insert_all(reimported.rpki_states);
    }
  }
  const size_t work = (1 + subgroup.pending.baselines.size()) * ids.capacity() / ids_per_unit_of_work;
  subgroup.pending.mark_reimported(std::move(ids));
  return work;
}

Subgroup& UpdateGroup::merge_if_caught_up(Subgroup& subgroup, size_t most_backlog) {
  // A member that still has a backlog would only be left behind again.
  const auto is_settled = [most_backlog](const Subgroup& candidate) {
    return candidate.is_caught_up() && std::ranges::all_of(candidate.members, [=](const Member* member) {
             return member->adj_rib_out.backlog() <= most_backlog;
           });
  };
  if (subgroups_.size() == 1 || !is_settled(subgroup)) {
    return subgroup;
  }
  const auto other =
      std::ranges::find_if(subgroups_, [&](const Subgroup& each) { return &each != &subgroup && is_settled(each); });
  if (other == subgroups_.end()) {
    return subgroup;
  }

  Subgroup& larger = other->members.size() >= subgroup.members.size() ? *other : subgroup;
  const Subgroup& smaller = &larger == &subgroup ? *other : subgroup;
  for (Member* member : smaller.members) {
    larger.add(*member);
  }
  larger.deadline_hook.unlink();
  larger.next_sweep = std::max(larger.next_sweep, smaller.next_sweep);
  subgroups_.erase(smaller.self);
  return larger;
}

}  // namespace peregrine::advertise
