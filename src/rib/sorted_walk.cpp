#include "peregrine/rib/sorted_walk.hpp"

#include <algorithm>

namespace peregrine::rib {
namespace {

constexpr size_t paths_per_run = 8192;
constexpr size_t work_of_sorting_a_key = 3;

}  // namespace

SortedWalk::SortedWalk(const Table& table, std::function<bool(PrefixId)> choose)
    : table_(table), choose_(std::move(choose)), id_limit_(table.id_limit()) {
  table_.keep_ids(kept_);
}

bool SortedWalk::prepare_step(size_t weight) {
  std::vector<Entry> chosen;
  for (size_t work = 0; work < paths_per_run && cursor_ < id_limit_; ++cursor_) {
    const auto id = static_cast<PrefixId>(cursor_);
    work += std::max<size_t>(table_.paths(id).size(), 1) * std::max<size_t>(weight, 1);
    if (choose_(id)) {
      kept_.insert(id);
      chosen.push_back(entry_of(id));
      work += table_.has_plain_prefixes() ? 0 : work_of_sorting_a_key;
    }
  }
  if (!chosen.empty()) {
    std::ranges::sort(chosen, backwards());
    Run run{chosen.back(), std::vector<PrefixId>(chosen.size())};
    std::ranges::transform(chosen, run.ids.begin(), &Entry::id);
    runs_.push_back(std::move(run));
    std::ranges::push_heap(runs_, backwards(), &Run::head);
  }
  return cursor_ == id_limit_;
}

std::optional<PrefixId> SortedWalk::next() {
  if (runs_.empty()) {
    return std::nullopt;
  }
  std::ranges::pop_heap(runs_, backwards(), &Run::head);
  Run& run = runs_.back();
  const PrefixId id = run.ids.back();
  run.ids.pop_back();
  if (run.ids.empty()) {
    runs_.pop_back();
  } else {
    run.head = entry_of(run.ids.back());
    std::ranges::push_heap(runs_, backwards(), &Run::head);
  }
  return id;
}

}  // namespace peregrine::rib
