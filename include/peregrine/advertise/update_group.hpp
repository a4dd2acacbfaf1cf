// The neighbors whose profiles have one GroupKey, and who can therefore share the work of export.
//
// Those that are also equally far along form a subgroup, which has one record of what is pending and goes at the pace
// of its fastest member. A member that falls far behind, asks for a refresh or gets another profile leaves with a copy
// of that record, and delays no one. Subgroups that have caught up become one again.
#pragma once

#include <list>
#include <memory>
#include <vector>

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>

#include "peregrine/advertise/adj_rib_out.hpp"
#include "peregrine/advertise/pending.hpp"

namespace peregrine::advertise {

// In bytes of a neighbor's backlog.
struct Watermarks {
  size_t send_below = size_t{256} * 1024;
  size_t split_above = size_t{4} * 1024 * 1024;
};

struct Subgroup;
class UpdateGroup;

// A subgroup leaves the advertiser's queues when it is destroyed, and a copy is in none.
using QueueHook = boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;
using DeadlineHook = boost::intrusive::set_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>>;

struct Member {
  AdjRibOut adj_rib_out;
  std::shared_ptr<const ExportProfile> profile;
  Subgroup* subgroup = nullptr;
  size_t place = 0;  // among its members

  // With RT constraint: the IDs that it may have begun or ceased to want.
  Sweep rechecks;
  QueueHook recheck_hook;
  bool awaits_rt_memberships = false;

  const RtFilter& rt_filter() const { return adj_rib_out.recipient().rt_filter; }
  bool is_constrained() const { return rt_filter().filters != nullptr; }
  bool may_send_end_of_rib() const { return !awaits_rt_memberships && rechecks.ids.empty(); }
};

struct Subgroup {
  UpdateGroup* group = nullptr;
  std::list<Subgroup>::iterator self;
  std::vector<Member*> members;
  std::shared_ptr<const Receivers> receivers;  // null once the members have changed

  Pending pending;
  bool is_new = false;             // nothing has been sent, so a newcomer can still join
  bool needs_table_sweep = false;  // even an empty one, whose end sends End-of-RIB and checks the limits
  bool has_new_limits = false;
  bool has_refresh_requests = false;
  size_t batches_ahead_of_comparison = 0;
  bool has_sent = false;  // in this sweep
  net::Time next_sweep;   // RFC 4271 9.2.1.1

  QueueHook changes_hook;
  QueueHook table_hook;
  QueueHook comparison_hook;
  QueueHook reimported_hook;
  QueueHook awaited_hook;
  DeadlineHook deadline_hook;

  bool has_changes() const { return !pending.changes.ids.empty(); }
  bool has_table() const { return !pending.table.ids.empty() || needs_table_sweep || has_refresh_requests; }
  bool has_comparisons() const { return !pending.baselines.empty() || has_new_limits; }
  bool is_caught_up() const { return !has_changes() && !has_table() && !has_comparisons() && !pending.reimported; }
  bool has_room_below(size_t backlog) const;

  // Whether the present profile, or one that the members may still hold routes of, has this property.
  bool any_profile(bool (ExportProfile::*has_property)() const) const;

  void add(Member& member);
  void remove(const Member& member);
  void forget_receivers();

  // Takes a copy of how far the other has come.
  void continue_from(const Subgroup& other);
};

class UpdateGroup {
 public:
  // With ADD-PATH, `follower` is told of the slots that its choice concerns.
  UpdateGroup(rib::Rib& rib, const ExportProfile& profile, std::shared_ptr<rib::PathSlots::SlotFollower> follower)
      : key_(profile), ids_(rib, profile), follower_(std::move(follower)) {}

  const GroupKey& key() const { return key_; }
  ExportIds& ids() { return ids_; }
  std::list<Subgroup>& subgroups() { return subgroups_; }

  // A new member is sent the whole table, and then End-of-RIB. One with RT constraint begins with none of it.
  Subgroup& add(Member& member);

  // Its subgroup goes with its last member.
  void remove(Member& member);

  // Moves some members of one subgroup, which may be of another group, into a new one at the same point.
  // If they are all of it, it moves itself.
  Subgroup& split_off(std::span<Member* const> members);

  // Moves members of any of its subgroups into a new one, with nothing pending.
  Subgroup& gather(std::span<Member* const> members);

  // Marks the whole table. A sweep under way goes on from where it is, so that repeated requests cannot starve its end.
  void mark_table(Subgroup& subgroup) const;

  void mark_changed(Subgroup& subgroup, const rib::PrefixBitmap& best_paths, const rib::PrefixBitmap& any_paths) const;
  // Turns what an import pass has changed into a baseline. Returns the work done.
  size_t mark_reimported(Subgroup& subgroup) const;

  // Returns the subgroup that its members are in now.
  Subgroup& merge_if_caught_up(Subgroup& subgroup, size_t most_backlog);

 private:
  Subgroup& add_subgroup();

  GroupKey key_;
  ExportIds ids_;
  std::shared_ptr<rib::PathSlots::SlotFollower> follower_;
  std::list<Subgroup> subgroups_;  // one that is new comes last
};

}  // namespace peregrine::advertise
