// The advertiser's part in RT constraint (RFC 4684).
//
// When a neighbor's memberships change, the routes with those targets become its rechecks: IDs that it holds as they
// are now, if at all. So its Adj-RIB-Out alone tells what to send or withdraw. It stays in its subgroup, whose other
// members are not looked at.
#include <algorithm>
#include <utility>

#include "peregrine/advertise/advertiser.hpp"

namespace peregrine::advertise {
namespace {

// The table has no index of the targets that only export adds.
bool may_add_one_of(const policy::Policy& policy, const std::set<net::TargetPrefix>& wanted) {
  const auto adds_one = [&](const policy::Change& change) {
    const auto* value = std::get_if<policy::Change::Value>(&change.operand);
    const bool adds = value != nullptr && value->code == wire::AttributeCode::extended_communities;
    for (net::Reader reader(adds ? net::Bytes(value->bytes) : net::Bytes()); !reader.empty();) {
      const uint64_t added = reader.u64();
      if (std::ranges::any_of(wanted, [added](const net::TargetPrefix& each) { return each.contains(added); })) {
        return true;
      }
    }
    return false;
  };
  const auto has_such_term = [&](const policy::Policy::Link& link) {
    return std::ranges::any_of(link.definition->terms(),
                               [&](const policy::Term& term) { return std::ranges::any_of(term.changes, adds_one); });
  };
  return std::ranges::any_of(policy.links(), has_such_term) ||
         std::ranges::any_of(policy.arguments(),
                             [&](const auto& argument) { return std::ranges::any_of(argument->changes, adds_one); });
}

}  // namespace

void Membership::await_rt_memberships(net::Time until) {
  auto& awaiting = advertiser_.awaiting_memberships_;
  if (rt_wait_) {
    awaiting.erase(*rt_wait_);
  }
  rt_wait_ = awaiting.emplace(until, this);
  member_.awaits_rt_memberships = true;
  advertiser_.rib_.wake();
}

void Membership::note_end_of_rt_memberships() {
  if (rt_wait_) {
    await_rt_memberships({});
  }
}

// Its neighbor may have memberships already, such as stale ones.
void Advertiser::add_constrained(Membership& membership) {
  const rib::TableId table = membership.ids().table().id();
  std::weak_ptr<TargetIndex>& index = target_indexes_[table.family];
  membership.target_index_ = index.expired() ? std::make_shared<TargetIndex>(rib_, table) : index.lock();
  index = membership.target_index_;

  const rib::PeerId peer_id = membership.member_.rt_filter().peer_id;
  constrained_.emplace(peer_id, &membership);
  mark_rechecks(membership, rt_filters_.targets_of(peer_id));
}

void Advertiser::remove_constrained(Membership& membership) {
  const auto [first, end] = constrained_.equal_range(membership.member_.rt_filter().peer_id);
  constrained_.erase(std::find_if(first, end, [&](const auto& entry) { return entry.second == &membership; }));
  if (membership.rt_wait_) {
    awaiting_memberships_.erase(*membership.rt_wait_);
  }
}

bool Advertiser::step_rt_filters() {
  bool has_work = rt_filters_.step();
  for (const net::Family family : net::constrained_families) {
    if (const auto index = target_indexes_[family].lock()) {
      has_work |= index->step();
    }
  }
  return has_work;
}

bool Advertiser::step_rechecks(net::Time now) {
  const bool has_work = rt_filters_.has_changes();
  const bool are_indexes_built = std::ranges::all_of(net::constrained_families, [this](net::Family family) {
    return target_indexes_[family].expired() || target_indexes_[family].lock()->is_built();
  });
  for (size_t work = 0; work < Sender::most_work && are_indexes_built && rt_filters_.has_changes(); ++work) {
    const RtFilters::Change change = rt_filters_.take_change();
    const auto [first, end] = constrained_.equal_range(change.peer_id);
    std::for_each(first, end, [&](const auto& entry) { work += mark_rechecks(*entry.second, change.targets); });
  }

  while (!awaiting_memberships_.empty() && awaiting_memberships_.begin()->first <= now && !rt_filters_.has_changes() &&
         !rt_filters_.is_behind()) {
    Membership& membership = *awaiting_memberships_.extract(awaiting_memberships_.begin()).mapped();
    membership.rt_wait_.reset();
    membership.member_.awaits_rt_memberships = false;
    schedule_rechecks(membership.member_);
  }
  return serve_rechecks() || has_work;
}

// Returns the work done.
size_t Advertiser::mark_rechecks(Membership& membership, const std::set<net::TargetPrefix>& targets) {
  constexpr size_t ids_per_unit_of_work = 16;
  Member& member = membership.member_;
  UpdateGroup& group = *member.subgroup->group;
  const rib::PathSlots* slots = group.ids().slots();
  if (targets.empty() || (slots != nullptr && !slots->is_complete())) {  // the whole table is then marked anyway
    return 0;
  }
  // A subgroup that was made during an import pass is not told which targets that has yet to change.
  const bool misses_import = feed_of(group.ids().table().id()).reimported && !member.subgroup->pending.reimported;
  const auto prefixes = misses_import || may_add_one_of(member.profile->policy, targets)
                            ? std::nullopt
                            : membership.target_index_->find(targets);
  rib::PrefixBitmap ids;
  if (prefixes) {
    ids = group.ids().of_prefixes(*prefixes);
  } else {
    ids.fill(group.ids().id_limit());
  }

  // One that holds nothing may as well begin again as a newcomer, and share its way through the table with others.
  if (!prefixes && member.adj_rib_out.advertised_count() == 0 && !member.adj_rib_out.has_sent_end_of_rib() &&
      !member.subgroup->is_new) {
    member.rechecks = {};
    group.remove(member);
    group.add(member);
  }
  if (member.subgroup->is_new) {
    member.subgroup->pending.mark_for_table(ids);
    schedule(*member.subgroup);
  } else {
    member.rechecks.ids.insert_all(ids);
    schedule_rechecks(member);
  }
  return targets.size() +
         ((prefixes ? ids.count() : ids.capacity() / rib::PrefixBitmap::word_bits) / ids_per_unit_of_work);
}

// A member that turns out to have no room leaves the queue, until it resumes.
void Advertiser::schedule_rechecks(Member& member) {
  if (!member.rechecks.ids.empty()) {
    if (!member.recheck_hook.is_linked()) {
      rechecks_.push_back(member);
    }
  } else if (member.may_send_end_of_rib() && !member.adj_rib_out.has_sent_end_of_rib()) {
    member.subgroup->needs_table_sweep = true;
    schedule(*member.subgroup);
  }
}

void Advertiser::schedule_rechecks(const Subgroup& subgroup) {
  if (!constrained_.empty()) {
    for (Member* member : subgroup.members) {
      if (!member->rechecks.ids.empty()) {
        schedule_rechecks(*member);
      }
    }
  }
}

bool Advertiser::serve_rechecks() {
  constexpr size_t work_of_a_member = 64;
  const bool has_work = !rechecks_.empty();
  for (size_t work = 0; work < Sender::most_work / 2 && !rechecks_.empty(); work += work_of_a_member) {
    Member& member = rechecks_.front();
    rechecks_.pop_front();
    if (member.adj_rib_out.backlog() >= watermarks_.send_below) {
      continue;
    }
    const size_t most_ids = std::max<size_t>(Sender::most_work / member.profile->policy.weight(), 1);
    const Settled settled = settle(member.subgroup->group->ids(), member.rechecks, most_ids);
    work += settled.work;
    // Until an import pass has ended, it is not known which of the IDs that it has changed the subgroup will send.
    if (!member.subgroup->pending.reimported) {
      work += sender_.recheck(member, most_ids, settled.end);
      schedule_rechecks(member);
    }
  }
  return has_work;
}

// The queues hold the subgroups of all families, so it looks at each of this one's.
bool Advertiser::step_rt_memberships(net::Time now) {
  std::list<UpdateGroup>& groups = feeds_[net::Family::rt_constraint].groups;
  if (groups.empty()) {
    return false;
  }
  const bool has_followed_paths = step_path_slots();
  collect_changes();
  for (UpdateGroup& group : groups) {
    for (Subgroup& subgroup : group.subgroups()) {
      if (subgroup.table_hook.is_linked()) {
        subgroup.table_hook.unlink();
        serve_table(subgroup, now);
        return true;
      }
      if (subgroup.changes_hook.is_linked()) {
        subgroup.changes_hook.unlink();
        serve_changes(subgroup, now);
        return true;
      }
    }
  }
  return has_followed_paths;
}

}  // namespace peregrine::advertise
