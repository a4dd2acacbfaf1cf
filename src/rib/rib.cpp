#include "peregrine/rib/rib.hpp"

#include <algorithm>

#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {

Rib::Rib() {
  for (const net::Family family : net::all_families) {
    tables_[family] = std::make_unique<Table>(family, pool_, attributes_, sources_, journal_);
  }
}

std::vector<std::pair<std::string_view, size_t>> Rib::bytes_by_pool() const {
  size_t prefixes = 0;
  size_t paths = 0;
  size_t slots = 0;
  for (const net::Family family : net::all_families) {
    prefixes += table(family).index().bytes_in_use();
    paths += table(family).path_bytes();
    slots += path_slots(family) ? path_slots(family)->bytes_in_use() : 0;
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

size_t Rib::settle(net::Family family, size_t word_index, uint64_t bits) {
  Table& unsettled = table(family);
  size_t work = 0;
  if (!unsettled.is_settled()) {
    for_each_bit(bits, [&](size_t bit) {
      work += unsettled.paths(PrefixBitmap::id_at(word_index, bit)).size();
      unsettled.settle(PrefixBitmap::id_at(word_index, bit));
    });
    wake();
  }
  return reimporter_.is_outdated(family) ? work + reimporter_.visit(unsettled, word_index, bits) : work;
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

std::shared_ptr<PathSlots> Rib::use_path_slots(net::Family family) {
  auto slots = path_slots(family);
  if (!slots) {
    path_slots_[family] = slots = std::make_shared<PathSlots>(table(family), pool_, attributes_, sources_);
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
    schedule_.begin()->second->tend(now);
  }
  return is_due;
}

// For each family the slots, and then the prefixes that they kept.
bool Rib::reclaim_ids() {
  if (reclaim_stage_ == 2 * net::all_families.size()) {
    reclaim_stage_ = 0;
    return false;
  }
  const net::Family family = net::all_families[reclaim_stage_ / 2];
  const auto slots = path_slots(family);
  const bool has_more = reclaim_stage_ % 2 == 0 ? slots && slots->reclaim_ids() : table(family).reclaim_ids();
  reclaim_stage_ += has_more ? 0 : 1;
  return true;
}

bool Rib::has_reclaimable_ids() const {
  return std::ranges::any_of(net::all_families, [this](net::Family family) {
    const auto slots = path_slots(family);
    return table(family).has_reclaimable_ids() || (slots && slots->has_reclaimable_ids());
  });
}

}  // namespace peregrine::rib
