#include "peregrine/rib/rib.hpp"

#include <algorithm>

#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {

Rib::Rib(const net::FamilyTable& families) : families_(families) {
  add_tables(default_instance);
}

InstanceId Rib::add_instance() {
  const auto instance = static_cast<InstanceId>(instance_count_++);
  tables_.add_instance();
  path_slots_.add_instance();
  sources_.add_instance();
  reimporter_.add_instance();
  add_tables(instance);
  return instance;
}

const Vrf& Rib::add_vrf(const std::string& name) {
  const auto unused = std::ranges::find_if(unused_instances_, [this](InstanceId instance) {
    return std::ranges::all_of(vrf_families,
                               [&](net::Family family) { return table({instance, family}).counts().stored == 0; });
  });
  if (unused == unused_instances_.end()) {
    return vrfs_.add(name, add_instance());
  }
  const InstanceId instance = *unused;
  unused_instances_.erase(unused);
  return vrfs_.add(name, instance);
}

void Rib::remove_vrf(InstanceId instance) {
  reimporter_.drop_edits(instance);
  unused_instances_.push_back(instance);
  vrfs_.remove(instance);
}

void Rib::note_activity(InstanceId instance) {
  if (instance != default_instance) {
    for (ActiveVrfs& watcher : activity_watchers_) {
      watcher.add(instance);
    }
  }
}

void Rib::add_tables(InstanceId instance) {
  for (const net::Family family : families_of(instance)) {
    const net::FamilyFacts& row = facts(family, families_);
    const TableId id = table_ids_.emplace_back(instance, row.family);
    tables_[id] = std::make_unique<Table>(instance, row, pool(instance), attributes_, sources_, journal_);
    if (instance != default_instance) {
      tables_[id]->set_on_activity([this, instance] { note_activity(instance); });
    }
  }
}

std::vector<std::pair<std::string_view, size_t>> Rib::bytes_by_pool() const {
  size_t prefixes = 0;
  size_t paths = 0;
  size_t slots = 0;
  for (const TableId table_id : table_ids_) {
    prefixes += table(table_id).index_bytes();
    paths += table(table_id).path_bytes();
    slots += path_slots(table_id) ? path_slots(table_id)->bytes_in_use() : 0;
  }
  return {{"prefixes", prefixes},
          {"paths", paths},
          {"attributes", attributes_.bytes_in_use()},
          {"path_slots", slots},
          {"history", journal_.bytes_in_use()},
          {"free", pool_.free_bytes() + vrf_pool_.free_bytes()}};
}

void Rib::wake() const {
  if (wakeup_) {
    wakeup_();
  }
}

void Rib::set_rpki(std::shared_ptr<const policy::Rpki> rpki, std::shared_ptr<const policy::RpkiDifference> difference) {
  if (rpki != rpki_) {
    rpki_ = std::move(rpki);
    reimporter_.note_new_rpki(std::move(difference));
    wake();
  }
}

size_t Rib::settle(TableId table_id, size_t word_index, uint64_t bits) {
  Table& unsettled = table(table_id);
  size_t work = 0;
  if (!unsettled.is_settled()) {
    for_each_bit(bits, [&](size_t bit) {
      work += unsettled.paths(PrefixBitmap::id_at(word_index, bit)).size();
      unsettled.settle(PrefixBitmap::id_at(word_index, bit));
    });
    wake();
  }
  return reimporter_.is_outdated(table_id) ? work + reimporter_.visit(unsettled, word_index, bits) : work;
}

bool Rib::step_tables(InstanceId instance, bool (Table::*step)()) {
  bool has_more = false;
  for (const net::Family family : families_of(instance)) {
    has_more |= (table({instance, family}).*step)();
  }
  return has_more;
}

bool Rib::sweep_retired() {
  const bool has_more = sources_.unswept_instances().step(
      InstanceQueue::turns_per_step, [this](InstanceId each) { return step_tables(each, &Table::sweep_retired); });
  sources_.collect();
  return has_more;
}

void Rib::begin_revisit(InstanceId instance) {
  for (const net::Family family : families_of(instance)) {
    table({instance, family}).begin_revisit();
  }
  revisiting_.add(instance);
}

bool Rib::revisit_next_hops() {
  return revisiting_.step(InstanceQueue::turns_per_step,
                          [this](InstanceId each) { return step_tables(each, &Table::revisit_next_hops); });
}

std::shared_ptr<PathSlots> Rib::use_path_slots(TableId table_id) {
  auto slots = path_slots(table_id);
  if (!slots) {
    path_slots_[table_id] = slots =
        std::make_shared<PathSlots>(table(table_id), pool(table_id.instance), attributes_, sources_);
    note_activity(table_id.instance);
  }
  return slots;
}

FlowValidator& Rib::use_flow_validator(net::Family rules) {
  std::unique_ptr<FlowValidator>& validator = flow_validators_[rules];
  if (!validator) {
    validator = std::make_unique<FlowValidator>(*this, rules);
  }
  return *validator;
}

bool Rib::validate_flows() {
  return std::ranges::count_if(flow_validators_, [](const auto& validator) { return validator && validator->step(); }) >
         0;
}

void Rib::reschedule(AdjRibIn& adj_rib_in, net::Time from, net::Time to) {
  schedule_.erase({from, &adj_rib_in});
  if (to != net::never) {
    schedule_.emplace(to, &adj_rib_in);
    wake();
  }
}

bool Rib::run_source_timers(net::Time now) {
  const bool is_due = next_deadline() <= now;
  if (is_due) {
    schedule_.begin()->second->run_timers(now);
  }
  return is_due;
}

// For each table the slots, and then the prefixes that they kept.
bool Rib::reclaim_ids() {
  if (reclaiming_.empty()) {
    reclaiming_.assign(net::all_families.begin(), net::all_families.end());
    to_reclaim_.step(SIZE_MAX, [this](InstanceId instance) {
      for (const net::Family family : vrf_families) {
        reclaiming_.emplace_back(instance, family);
      }
      return false;
    });
  }
  if (reclaim_stage_ == 2 * reclaiming_.size()) {
    reclaim_stage_ = 0;
    reclaiming_.clear();
    return false;
  }
  const TableId table_id = reclaiming_[reclaim_stage_ / 2];
  const auto slots = path_slots(table_id);
  const bool has_more = reclaim_stage_ % 2 == 0 ? slots && slots->reclaim_ids() : table(table_id).reclaim_ids();
  reclaim_stage_ += has_more ? 0 : 1;
  if (!has_more && reclaim_stage_ % 2 == 0 && table_id.instance != default_instance && has_reclaimable_ids(table_id)) {
    to_reclaim_.add(table_id.instance);  // somebody still keeps them
  }
  return true;
}

bool Rib::has_reclaimable_ids(TableId table_id) const {
  const auto slots = path_slots(table_id);
  return table(table_id).has_reclaimable_ids() || (slots && slots->has_reclaimable_ids());
}

bool Rib::has_reclaimable_ids() const {
  return !to_reclaim_.empty() ||
         std::ranges::any_of(net::all_families, [this](net::Family family) { return has_reclaimable_ids(family); });
}

}  // namespace peregrine::rib
