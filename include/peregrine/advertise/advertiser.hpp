// Keeps every neighbor's Adj-RIB-Out in step with the Loc-RIB. It tells the subgroups what has changed, and chooses
// which of them the Sender serves next.
//
// Only subgroups that have work are looked at, in three queues. Changes of routes go first. Whole tables, for new
// sessions and refreshes, come second. The comparisons that follow a change of rules are steps of their own, for when
// there is nothing else to do. rt_constraint.cpp has what is owed to single members when their memberships change.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <unordered_map>
#include <vector>

#include "peregrine/advertise/rt_filters.hpp"
#include "peregrine/advertise/sender.hpp"
#include "peregrine/advertise/target_index.hpp"

namespace peregrine::advertise {

class Advertiser;
class Handover;
class Takeover;

// A neighbor's place in an update group, for one family. Destroying it ends the advertising.
class Membership : public rib::Detachable {
 public:
  Membership(Advertiser& advertiser, const ExportProfile& profile, const Recipient& recipient);
  Membership(const Membership&) = delete;
  Membership& operator=(const Membership&) = delete;
  ~Membership();

  // For when its backlog has shrunk.
  void resume();

  // RFC 2918 4: sends everything again.
  void refresh();

  // It is then sent what differs.
  void set_profile(const ExportProfile& profile);
  void set_limit(size_t limit);

  // With RT constraint: routes are sent as they are asked for, but End-of-RIB waits for that of the neighbor's
  // memberships, or for this time at the latest (RFC 4684 6).
  void await_rt_memberships(net::Time until);
  void note_end_of_rt_memberships();

  const AdjRibOut& adj_rib_out() const { return member_.adj_rib_out; }
  const std::shared_ptr<const ExportProfile>& profile() const {
    return next_profile_ ? next_profile_ : member_.profile;
  }
  const ExportIds& ids() const { return member_.subgroup->group->ids(); }

  // Whether it may have to be told about this ID, as far as the advertiser has collected the changes.
  bool is_pending(rib::PrefixId id) const {
    return next_profile_ || member_.subgroup->pending.contains(id) || member_.rechecks.ids.contains(id);
  }

 private:
  friend Advertiser;
  friend Handover;
  friend Takeover;
  using ByDeadline = std::multimap<net::Time, Membership*>;

  Membership(Advertiser& advertiser, UpdateGroup& group, const ExportProfile& profile, const Recipient& recipient);

  Advertiser& advertiser_;
  Member member_;
  std::shared_ptr<const ExportProfile> next_profile_;  // until the advertiser has moved it
  std::shared_ptr<TargetIndex> target_index_;          // only with RT constraint
  std::optional<ByDeadline::iterator> rt_wait_;
};

class Advertiser {
 public:
  Advertiser(rib::Rib& rib, uint32_t jitter_seed, const Watermarks& watermarks = {});

  // Takes the changes that the RIB has made, and moves the members that have new profiles.
  void collect_changes();

  // Each sends about a millisecond's worth. After false, it has nothing to do until the RIB wakes its owner or the
  // deadline comes. Comparisons need a RIB that is wholly under the new rules.
  bool step(net::Time now);
  bool step_comparisons();
  net::Time next_deadline() const;

  // As step(), but it sends only the memberships of RT constraint.
  bool step_rt_memberships(net::Time now);
  const RtFilters& rt_filters() const { return rt_filters_; }

  // Once an import pass has ended, steps tell the subgroups what it has changed.
  void end_import();
  bool step_reimported();
  bool has_reimported() const { return !reimported_.empty(); }

  // Whether a neighbor that the latest change of rules concerns may still hold routes of earlier ones. One that was not
  // reading at the time does not count.
  bool awaits_comparisons() const { return !awaited_.empty(); }
  void stop_awaiting() { awaited_.clear(); }

  bool is_ready_to_compare() const { return !comparisons_.empty(); }

  // What the next change of rules must remember for the comparisons.
  rib::Reimporter::Interest interest_in(rib::TableId table);

  size_t group_count() const { return groups_.size(); }
  size_t subgroup_count();

 private:
  friend Membership;
  friend Takeover;

  template <QueueHook Subgroup::* Hook>
  using Queue = boost::intrusive::list<Subgroup, boost::intrusive::member_hook<Subgroup, QueueHook, Hook>,
                                       boost::intrusive::constant_time_size<false>>;

  struct IsEarlier {
    bool operator()(const Subgroup& first, const Subgroup& second) const {
      return first.next_sweep < second.next_sweep;
    }
  };
  using Deadlines =
      boost::intrusive::multiset<Subgroup,
                                 boost::intrusive::member_hook<Subgroup, DeadlineHook, &Subgroup::deadline_hook>,
                                 boost::intrusive::compare<IsEarlier>, boost::intrusive::constant_time_size<false>>;

  using MemberQueue =
      boost::intrusive::list<Member, boost::intrusive::member_hook<Member, QueueHook, &Member::recheck_hook>,
                             boost::intrusive::constant_time_size<false>>;

  // How far a sweep may be read.
  struct Settled {
    size_t end = SIZE_MAX;  // an ID
    size_t work = 0;
  };

  // How one table is followed. The subgroups take the dirty IDs over, and the reimporter tells what rules have changed.
  struct Feed {
    rib::Follower best_paths{rib::Follower::RuleChanges::ignored};
    rib::Follower any_paths{rib::Follower::RuleChanges::ignored};             // from the first route-server client on
    std::vector<std::weak_ptr<rib::PathSlots::SlotFollower>> slot_followers;  // one for each choice of paths
    std::list<UpdateGroup> groups;
    std::shared_ptr<rib::Reimported> reimported;  // by the pass under way
    std::shared_ptr<rib::Reimported> reimported_slots;
  };

  Feed& feed_of(rib::TableId table);
  UpdateGroup& group_for(const ExportProfile& profile);
  std::shared_ptr<rib::PathSlots::SlotFollower> slot_follower_for(rib::TableId table, const policy::PathChoice& choice);
  void erase_if_empty(UpdateGroup& group);
  void collect_changes(rib::TableId table);
  void collect_reimported(rib::TableId table);
  void move_members();
  void catch_up_silently();

  void schedule(Subgroup& subgroup);
  void await(Subgroup& subgroup);
  bool step_path_slots();
  bool step_path_slots(rib::InstanceId instance);
  bool may_sweep(Subgroup& subgroup, net::Time now);
  size_t serve_changes(Subgroup& subgroup, net::Time now);
  void serve_table(Subgroup& subgroup, net::Time now);
  void begin_refreshes(Subgroup& subgroup);
  bool has_room_to_compare(const Subgroup& subgroup) const;
  Sender::Outcome send_batch(Subgroup& subgroup, Sweep& sweep, Baseline* baseline = nullptr);
  void end_sweep(Subgroup& subgroup, net::Time now);
  void finish_serving(Subgroup& subgroup);
  Settled settle(ExportIds& ids, const Sweep& sweep, size_t most_ids);

  void add_constrained(Membership& membership);
  void remove_constrained(Membership& membership);
  bool step_rt_filters();
  bool step_rechecks(net::Time now);
  size_t mark_rechecks(Membership& membership, const std::set<net::TargetPrefix>& targets);
  void schedule_rechecks(Member& member);
  void schedule_rechecks(const Subgroup& subgroup);
  bool serve_rechecks();

  rib::Rib& rib_;
  Watermarks watermarks_;
  net::Jitter jitter_;
  Sender sender_;

  Queue<&Subgroup::changes_hook> changes_;
  Queue<&Subgroup::table_hook> tables_;
  Queue<&Subgroup::comparison_hook> comparisons_;
  Queue<&Subgroup::reimported_hook> reimported_;
  Queue<&Subgroup::awaited_hook> awaited_;
  Deadlines deadlines_;
  size_t steps_without_table_ = 0;

  net::PerFamily<Feed> feeds_;
  std::map<rib::TableId, Feed> vrf_feeds_;
  rib::ActiveVrfs vrfs_to_collect_{rib_};
  rib::ActiveVrfs vrfs_with_slots_behind_{rib_};
  std::unordered_map<GroupKey, std::list<UpdateGroup>::iterator, GroupKey::Hash> groups_;
  rib::DetachableList<Membership> moving_;

  RtFilters rt_filters_{rib_};
  net::PerFamily<std::weak_ptr<TargetIndex>> target_indexes_;
  std::multimap<rib::PeerId, Membership*> constrained_;
  Membership::ByDeadline awaiting_memberships_;
  MemberQueue rechecks_;
};

}  // namespace peregrine::advertise
