// A table for each instance and family, and what they all share: attributes, next hops and sources.
#pragma once

#include <functional>
#include <memory>
#include <set>
#include <vector>

#include "peregrine/net/time.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/rib/active_vrfs.hpp"
#include "peregrine/rib/flow_validator.hpp"
#include "peregrine/rib/path_slots.hpp"
#include "peregrine/rib/reimporter.hpp"
#include "peregrine/rib/table.hpp"
#include "peregrine/rib/vrfs.hpp"

namespace peregrine::rib {

class Rib {
 public:
  explicit Rib(const net::FamilyTable& families = net::family_table);

  // Its tables last as long as the RIB.
  InstanceId add_instance();

  // Whoever has sources in a VRF must end them when it is removed. Once they are swept, its instance can serve another.
  const Vrf& add_vrf(const std::string& name);
  void remove_vrf(InstanceId instance);
  Vrfs& vrfs() { return vrfs_; }
  const Vrfs& vrfs() const { return vrfs_; }

  void report_activity_to(ActiveVrfs& vrfs) { activity_watchers_.push_back(vrfs); }
  // Queues a VRF in every ActiveVrfs.
  void note_activity(InstanceId instance);

  static bool has_table(TableId id) { return static_cast<size_t>(id.family) < families_of(id.instance).size(); }
  Table& table(TableId id) { return *tables_[id]; }
  const Table& table(TableId id) const { return *tables_[id]; }
  const std::vector<TableId>& table_ids() const { return table_ids_; }
  AttributeStore& attributes() { return attributes_; }
  const AttributeStore& attributes() const { return attributes_; }
  NextHops& next_hops() { return attributes_.next_hops(); }
  const NextHops& next_hops() const { return attributes_.next_hops(); }
  Sources& sources() { return sources_; }
  const Sources& sources() const { return sources_; }
  PagePool& pool(InstanceId instance = default_instance) { return instance == default_instance ? pool_ : vrf_pool_; }
  size_t bytes_in_use() const { return pool_.bytes_in_use() + vrf_pool_.bytes_in_use(); }

  // By what they are for. "free" are pages that wait to be used again.
  std::vector<std::pair<std::string_view, size_t>> bytes_by_pool() const;

  Journal& journal() { return journal_; }
  const Journal& journal() const { return journal_; }

  // A copy that only tries something out must leave the policies' counters alone.
  bool counts_hits() const { return counts_hits_; }
  void ignore_hits() { counts_hits_ = false; }

  // They last for as long as anybody holds them. The second is null if nobody does.
  std::shared_ptr<PathSlots> use_path_slots(TableId table_id);
  std::shared_ptr<const PathSlots> path_slots(TableId table_id) const { return path_slots_[table_id].lock(); }
  std::shared_ptr<PathSlots> path_slots(TableId table_id) { return path_slots_[table_id].lock(); }

  // The first makes it if need be, and the second is null until then.
  FlowValidator& use_flow_validator(net::Family rules);
  const FlowValidator* flow_validator(net::Family rules) const { return flow_validators_[rules].get(); }

  ArrivalClock& arrival_clock() { return arrival_clock_; }
  Arrival arrival_now() const { return arrival_clock_.at(now()); }
  ArrivalClock::Reading read_arrival_clock() const {
    return arrival_clock_.read(now(), std::chrono::system_clock::now());
  }

  // For damping, refreshes and arrivals.
  net::Time now() const { return clock_(); }
  void set_clock(std::function<net::Time()> clock) { clock_ = std::move(clock); }
  void reschedule(AdjRibIn& adj_rib_in, net::Time from, net::Time to);
  net::Time next_deadline() const { return schedule_.empty() ? net::never : schedule_.begin()->first; }

  // Null while there is no data.
  const std::shared_ptr<const policy::Rpki>& rpki() const { return rpki_; }

  // `difference` is from the present data. Without one, every route is validated again.
  void set_rpki(std::shared_ptr<const policy::Rpki> rpki,
                std::shared_ptr<const policy::RpkiDifference> difference = {});

  Reimporter& reimporter() { return reimporter_; }
  const Reimporter& reimporter() const { return reimporter_; }

  // Three walks change a table in steps: for sources that have gone, for next hops, and for new rules. Whoever acts on
  // some of 64 prefixes first has the walks' work done for those. Returns how much that was, in paths.
  size_t settle(TableId table_id, size_t word_index, uint64_t bits);
  size_t settle(TableId table_id, PrefixId id) {
    return settle(table_id, PrefixBitmap::word_index_of(id), PrefixBitmap::mask_of(id));
  }
  bool is_settled(TableId table_id) const { return table(table_id).is_settled() && !reimporter_.is_outdated(table_id); }

  // The RIB does no work unasked. This is how it asks its owner to call the steps below and to publish changes.
  void set_wakeup(std::function<void()> wakeup) { wakeup_ = std::move(wakeup); }
  void wake() const;

  // Each is one bounded step in the tables that need it, and returns whether to call it again.
  bool sweep_retired();
  bool reclaim_ids();
  bool revisit_next_hops();
  bool validate_flows();
  bool run_source_timers(net::Time now);

  void begin_revisit(InstanceId instance = default_instance);

  bool has_reclaimable_ids() const;
  bool has_spare_pages() const { return pool_.has_spare_pages() || vrf_pool_.has_spare_pages(); }
  bool release_spare_pages() { return pool_.release_spare_pages() || vrf_pool_.release_spare_pages(); }

 private:
  void add_tables(InstanceId instance);
  bool step_tables(InstanceId instance, bool (Table::*step)());
  bool has_reclaimable_ids(TableId table_id) const;

  const net::FamilyTable& families_;
  PagePool pool_;
  PagePool vrf_pool_{PagePool::Use::sparse};
  AttributeStore attributes_{pool_};
  Sources sources_;
  Vrfs vrfs_;
  Journal journal_{vrfs_};
  bool counts_hits_ = true;
  std::vector<TableId> table_ids_;
  PerTable<std::unique_ptr<Table>> tables_;
  PerTable<std::weak_ptr<PathSlots>> path_slots_;
  net::PerFamily<std::unique_ptr<FlowValidator>> flow_validators_;
  size_t instance_count_ = 1;
  std::vector<InstanceId> unused_instances_;
  DetachableList<ActiveVrfs> activity_watchers_;
  InstanceQueue revisiting_;
  ActiveVrfs to_reclaim_{*this};
  std::vector<TableId> reclaiming_;  // in the pass under way
  size_t reclaim_stage_ = 0;
  std::set<std::pair<net::Time, AdjRibIn*>> schedule_;
  std::function<net::Time()> clock_ = net::Clock::now;
  ArrivalClock arrival_clock_{net::Clock::now(), std::chrono::system_clock::now()};
  std::shared_ptr<const policy::Rpki> rpki_;
  std::function<void()> wakeup_;
  Reimporter reimporter_{*this};
};

}  // namespace peregrine::rib
