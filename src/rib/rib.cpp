#include "peregrine/rib/rib.hpp"

#include <algorithm>

#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {

Rib::Rib(const net::FamilyTable& families) : families_(families) {
  add_tables(default_instance);
}

InstanceId Rib::add_instance() {
  const auto instance = static_cast<InstanceId>(tables_.size() / net::all_families.size());
  tables_.add_instance();
  path_slots_.add_instance();
  sources_.add_instance();
  reimporter_.add_instance();
  add_tables(instance);
  return instance;
}

void Rib::add_tables(InstanceId instance) {
  for (const net::FamilyFacts& row : families_) {
    Journal& journal = instance == default_instance && has_plain_prefixes(row) ? journal_ : no_journal_;
    const TableId id = table_ids_.emplace_back(instance, row.family);
    tables_[id] = std::make_unique<Table>(instance, row, pool_, attributes_, sources_, journal);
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
          {"free", pool_.free_bytes()}};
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

bool Rib::sweep_retired() {
  bool more = false;
  for (const auto& table : tables_) {
    more |= table->sweep_retired();
  }
  sources_.collect();
  return more;
}

void Rib::begin_revisit() {
  std::ranges::for_each(tables_, &Table::begin_revisit);
}

bool Rib::revisit_next_hops() {
  return std::ranges::count_if(tables_, &Table::revisit_next_hops) > 0;
}

std::shared_ptr<PathSlots> Rib::use_path_slots(TableId table_id) {
  auto slots = path_slots(table_id);
  if (!slots) {
    path_slots_[table_id] = slots = std::make_shared<PathSlots>(table(table_id), pool_, attributes_, sources_);
  }
  return slots;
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
  if (reclaim_stage_ == 2 * table_ids_.size()) {
    reclaim_stage_ = 0;
    return false;
  }
  const TableId table_id = table_ids_[reclaim_stage_ / 2];
  const auto slots = path_slots(table_id);
  const bool has_more = reclaim_stage_ % 2 == 0 ? slots && slots->reclaim_ids() : table(table_id).reclaim_ids();
  reclaim_stage_ += has_more ? 0 : 1;
  return true;
}

bool Rib::has_reclaimable_ids() const {
  return std::ranges::any_of(table_ids_, [this](TableId table_id) {
    const auto slots = path_slots(table_id);
    return table(table_id).has_reclaimable_ids() || (slots && slots->has_reclaimable_ids());
  });
}

}  // namespace peregrine::rib
