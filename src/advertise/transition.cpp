#include "peregrine/advertise/transition.hpp"

#include <algorithm>

#include "peregrine/net/digest.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/wire/as_path.hpp"

namespace peregrine::advertise {
namespace {

// In paths looked at and routes compared; about a millisecond.
constexpr size_t work_per_step = 8192;

}  // namespace

Transition::Transition(rib::Rib& rib, Advertiser& advertiser, std::shared_ptr<const policy::Rpki> rpki_before,
                       std::shared_ptr<const policy::RpkiDifference> difference)
    : rib_(rib),
      advertiser_(advertiser),
      rpki_before_(std::move(rpki_before)),
      difference_(std::move(difference)),
      rpki_changed_(rpki_before_ != rib.rpki() && (!difference_ || !difference_->empty())),
      new_profiles_(advertiser.cohorts_with_new_profiles()),
      prefixes_(rib),
      slots_(rib) {
  if (!rpki_changed_ && new_profiles_ == 0 && !rib.sources().any_outdated()) {
    family_index_ = net::all_families.size();
  }
}

bool Transition::step() {
  if (family_index_ == net::all_families.size()) {
    finish();
    return false;
  }
  rib::Table& table = rib_.table(net::all_families[family_index_]);
  advertiser_.collect_changes();
  const auto slots = rib_.path_slots(table.family());
  needs_every_path_ = false;
  size_t export_weight = 0;
  advertiser_.for_each_cohort(table.family(), [&](const CohortView& cohort) {
    const ExportProfile& after = cohort.exporter.profile();
    const ExportProfile& before = cohort.earlier != nullptr ? cohort.earlier->profile() : after;
    needs_every_path_ |= before.tries_every_path() || after.tries_every_path();
    export_weight += std::max(before.policy.weight(), after.policy.weight());
  });
  for (size_t work = 0;
       work + ((prefixes_.weight() + slots_.weight()) * export_weight) < work_per_step && cursor_ < table.id_limit();
       ++cursor_) {
    work += visit(table, slots.get(), static_cast<rib::PrefixId>(cursor_));
  }
  to_import_.for_each([&](rib::SourceId source, rib::AttributesId received, std::span<policy::Item> items) {
    rib_.sources()[source].adj_rib_in->import(table.family(), received, items);
    paths_imported_ += items.size();
  });
  to_import_.clear();
  advertiser_.discard_changes();  // the comparison knows better which of them matter
  if (!visited_.empty()) {
    compare(table, slots.get());
  }
  if (cursor_ == table.id_limit()) {
    ++family_index_;
    cursor_ = 0;
  }
  return true;
}

// Returns the work of looking at its paths, and of importing those that need it.
size_t Transition::visit(rib::Table& table, rib::PathSlots* slots, rib::PrefixId id) {
  Comparison::Doubts doubts{.rpki = rpki_differs(table, id)};
  bool imports = false;
  size_t work = 1 + table.paths(id).size();
  for (const rib::Path& path : table.paths(id)) {
    const rib::Source& source = rib_.sources()[path.source];
    doubts.clients |= source.is_client != source.was_client;
    if (!source.retired && (source.outdated || (doubts.rpki && source.adj_rib_in->rules().policy.reads_rpki()))) {
      to_import_.add(path.source, rib_.attributes().received(path.attributes), {table.prefix(id), path.path_id});
      imports = true;
      work += source.adj_rib_in->rules().policy.weight() - 1;
    }
  }
  if (imports) {
    if (rib_.rpki()) {
      rib_.rpki()->vrps().prefetch(table.prefix(id));
    }
    table.index().prefetch(rib::PrefixIndex::key_of(table.prefix(id)));
  }
  if (imports || doubts.rpki || new_profiles_ > 0) {
    visited_.push_back(id);
    paths_.clear();
    list_paths(table, id, paths_);
    prefixes_.add(id, id, paths_, doubts);
    if (slots != nullptr) {
      remember_slots(*slots, id, doubts);
    }
  }
  return work;
}

void Transition::list_paths(rib::Table& table, rib::PrefixId id, std::vector<rib::RankedPath>& into) const {
  if (needs_every_path_) {
    table.rank(id, into);
  } else if (const rib::Path* best = table.best(id)) {
    into.push_back({*best, 0});
  }
}

void Transition::remember_slots(rib::PathSlots& slots, rib::PrefixId prefix, Comparison::Doubts doubts) {
  // Who is concerned by an earlier change depends on choices that may have been replaced by now.
  if (slots.is_behind(prefix)) {
    slots.catch_up(prefix, rib::PathSlots::Tell::of_any_change);
  }
  if (prefix == rib::Table::default_route) {
    slots_.add(rib::PathSlots::no_slot, prefix, {}, {});
  }
  for (rib::PrefixId id = slots.first_of(prefix); id != rib::PathSlots::no_slot; id = slots[id].next) {
    const rib::RankedPath& path = slots[id];
    slots_.add(id, prefix, {&path, slots[id].is_held ? 1U : 0U}, doubts);
  }
}

bool Transition::rpki_differs(const rib::Table& table, rib::PrefixId id) const {
  if (!rpki_changed_ || table.paths(id).empty()) {
    return false;
  }
  if (!difference_ || difference_->prefixes.covers(table.prefix(id))) {
    return true;
  }
  const auto& customers = difference_->customers;
  return !customers.empty() && std::ranges::any_of(table.paths(id), [&](const rib::Path& path) {
    const net::Bytes received = rib_.attributes().as_received(path.attributes).bytes();
    bool found = false;
    wire::for_each_asn(attribute_value(received, wire::AttributeCode::as_path),
                       [&](net::Asn asn) { found = found || std::ranges::binary_search(customers, asn); });
    return found;
  });
}

void Transition::compare(rib::Table& table, rib::PathSlots* slots) {
  prefixes_.complete([&](rib::PrefixId id, std::vector<rib::RankedPath>& into) { list_paths(table, id, into); });
  if (slots != nullptr) {
    // Importing again adds no path, so there are no new slots.
    for (const rib::PrefixId id : visited_) {
      slots->catch_up(id, rib::PathSlots::Tell::nobody);
    }
    slots_.complete([slots](rib::PrefixId id, std::vector<rib::RankedPath>& into) {
      if ((*slots)[id].is_held) {
        into.push_back((*slots)[id]);
      }
    });
  }
  advertiser_.for_each_cohort(table.family(), [this](const CohortView& cohort) {
    (cohort.exporter.profile().paths ? slots_ : prefixes_).run(cohort, rpki_before_.get());
  });
  prefixes_.clear();
  slots_.clear();
  visited_.clear();
}

void Transition::finish() {
  rib_.sources().clear_outdated();
  advertiser_.forget_earlier_profiles();
}

}  // namespace peregrine::advertise
