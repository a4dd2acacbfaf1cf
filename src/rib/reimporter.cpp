#include "peregrine/rib/reimporter.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/wire/as_path.hpp"

namespace peregrine::rib {
namespace {

bool import_reads_rpki(const Source& source) {
  return !source.retired && source.adj_rib_in->rules().policy.reads_rpki();
}

bool crosses_any(net::Bytes attributes, const std::vector<net::Asn>& sorted_asns) {
  bool found = false;
  wire::for_each_asn(attribute_value(attributes, wire::AttributeCode::as_path),
                     [&](net::Asn asn) { found = found || std::ranges::binary_search(sorted_asns, asn); });
  return found;
}

}  // namespace

void Reimporter::note_new_rpki(std::shared_ptr<const policy::RpkiDifference> difference) {
  if (!difference || !difference->empty()) {
    next_differences_.push_back(std::move(difference));
  } else if (next_differences_.empty()) {
    rpki_ = rib_.rpki();
  }
}

void Reimporter::add_edit(TableId table_id, const net::Prefix& prefix, std::function<void()> edit) {
  const Table& table = rib_.table(table_id);
  if (const auto id = table.find(prefix); id && !table.paths(*id).empty()) {
    next_edits_[table_id][prefix] = std::move(edit);
    rib_.wake();
  } else {
    edit();  // nothing has been sent that it could be compared with
  }
}

void Reimporter::drop_edits(InstanceId instance) {
  for (const net::Family family : families_of(instance)) {
    next_edits_.erase({instance, family});
    passes_[{instance, family}].edits.clear();
  }
}

bool Reimporter::needs_pass() const {
  return rib_.sources().has_new_rules() || !next_differences_.empty() || !next_edits_.empty();
}

// With the prefixes that may have paths of the sources concerned.
std::map<TableId, Footprint> Reimporter::concerned_tables() const {
  std::map<TableId, Footprint> tables;
  for (size_t index = 0; index < rib_.sources().id_limit(); ++index) {
    const Source& source = rib_.sources()[static_cast<SourceId>(index)];
    if (source.is_outdated() || (!differences_.empty() && import_reads_rpki(source))) {
      for (const net::Family family : families_of(source.instance)) {
        if (source.is_outdated() || traits(family).is_validated) {
          tables[{source.instance, family}].add(source.footprints[family]);
        }
      }
    }
  }
  for (const auto& [table_id, edits] : next_edits_) {
    tables.try_emplace(table_id);
  }
  if (!differences_.empty()) {
    for (const TableId table_id : rib_.table_ids()) {
      tables.try_emplace(table_id);  // its export may read the states
    }
  }
  return tables;
}

void Reimporter::begin_pass(const std::function<Interest(TableId)>& interest_in) {
  assert(!is_running_);
  is_running_ = true;
  differences_ = std::exchange(next_differences_, {});
  const auto rpki_before = std::exchange(rpki_, rib_.rpki());

  Sources& sources = rib_.sources();
  sources.begin_reimport();
  for (const auto& [table_id, concerned] : concerned_tables()) {
    tables_in_pass_.push_back(table_id);
    const bool has_new_rpki = !differences_.empty() && rib_.table(table_id).facts().traits.is_validated;
    Pass& pass = passes_[table_id];
    assert(!pass.results.before);  // those of the last pass have been taken
    pass.interest = interest_in ? interest_in(table_id) : Interest();
    pass.outdated.fill(rib_.table(table_id).id_limit());
    if (!has_new_rpki || !pass.interest.rpki_states) {
      pass.outdated.keep_only(concerned.ids());
    }
    pass.edits = std::move(next_edits_[table_id]);
    for (const auto& [prefix, edit] : pass.edits) {
      if (const auto id = rib_.table(table_id).find(prefix)) {
        pass.outdated.insert(*id);
      }
    }
    if (pass.interest.best_paths && !pass.outdated.empty()) {
      pass.snapshot = snapshots_.emplace_back(
          std::make_shared<Snapshot>(rib_.attributes(), sources, pass.interest.rpki_states ? rpki_before : nullptr));
    }
  }
  next_edits_.clear();
}

bool Reimporter::step() {
  constexpr size_t work_per_step = 8192;  // about a millisecond
  if (!is_running_) {
    const auto unused = std::ranges::find(snapshots_, 1, &std::shared_ptr<Snapshot>::use_count);
    const bool has_work = unused != snapshots_.end();
    if (has_work && !(*unused)->release_some()) {
      snapshots_.erase(unused);
    }
    return has_work;
  }

  size_t work = 0;
  for (; tables_done_ < tables_in_pass_.size(); ++tables_done_) {
    const TableId table_id = tables_in_pass_[tables_done_];
    const PrefixBitmap& outdated = passes_[table_id].outdated;
    for (auto index = outdated.next_word(0); index; index = outdated.next_word(*index)) {
      if (work >= work_per_step) {
        return true;
      }
      work += rib_.settle(table_id, *index, outdated.word(*index));
    }
  }
  end_pass();
  return true;
}

bool Reimporter::has_work() const {
  return is_running_ || std::ranges::count(snapshots_, 1, &std::shared_ptr<Snapshot>::use_count) > 0;
}

void Reimporter::end_pass() {
  is_running_ = false;
  differences_.clear();
  rib_.sources().end_reimport();
  tables_done_ = 0;
  for (const TableId table_id : std::exchange(tables_in_pass_, {})) {
    Pass& pass = passes_[table_id];
    pass.snapshot.reset();
    for (const auto& [prefix, edit] : std::exchange(pass.edits, {})) {  // their prefixes had lost all paths
      edit();
    }
  }
}

size_t Reimporter::visit(Table& table, size_t word_index, uint64_t bits) {
  Pass& pass = passes_[table.id()];
  bits &= pass.outdated.word(word_index);
  pass.outdated.erase_bits(word_index, bits);
  size_t work = 0;
  for_each_bit(bits, [&](size_t bit) { work += gather(table, PrefixBitmap::id_at(word_index, bit)); });
  if (visited_.empty()) {
    return work;
  }

  // What the routes themselves have changed is told apart from what the rules now change.
  const auto slots = rib_.path_slots(table.id());
  const auto publish = [&](Cause cause) {
    table.publish_changes(cause);
    for (const Visited& visited : visited_) {
      if (slots && slots->is_behind(visited.id)) {
        // Slots that were made during the pass have nothing to be compared with.
        slots->catch_up(visited.id, pass.interest.all_paths ? cause : Cause::routes);
      }
    }
  };
  publish(Cause::routes);
  to_import_.for_each([&](SourceId source, AttributesId received, std::span<policy::Item> items) {
    rib_.sources().adj_rib_in(source).import(table.family(), received, items);
    paths_imported_ += items.size();
  });
  if (!pass.edits.empty()) {
    for (const Visited& visited : visited_) {
      if (const auto edit = pass.edits.extract(table.prefix(visited.id))) {
        edit.mapped()();
      }
    }
  }
  save_what_differs(table, pass);
  publish(Cause::rules);

  to_import_.clear();
  visited_.clear();
  rib_.note_activity(table.id().instance);
  rib_.wake();
  return work;
}

// Returns the work of looking at its paths, and of importing those that need it.
size_t Reimporter::gather(Table& table, PrefixId id) {
  Visited visited{.id = id, .rpki_differs = rpki_differs(table, id)};
  bool imports = false;
  size_t work = 1 + table.paths(id).size();
  for (const Path& path : table.paths(id)) {
    const Source& source = rib_.sources()[path.source];
    visited.clients_differ |= source.is_client != source.was_client;
    if (!source.retired && (source.is_outdated() || (visited.rpki_differs && import_reads_rpki(source)))) {
      to_import_.add(path.source, rib_.attributes().received(path.attributes),
                     {table.prefix(id), static_cast<uint32_t>(id), path.path_id()});
      imports = true;
      work += source.adj_rib_in->rules().policy.weight() - 1;
    }
  }
  if (imports) {
    if (rib_.rpki()) {
      rib_.rpki()->vrps().prefetch(table.prefix(id));
    }
    table.index().prefetch(PrefixIndex::key_of(table.prefix(id)));
  }
  visited.rpki_differs &= passes_[table.id()].interest.rpki_states;
  const Edits& edits = passes_[table.id()].edits;
  const bool is_edited = !edits.empty() && !table.paths(id).empty() && edits.contains(table.prefix(id));
  if (imports || visited.rpki_differs || is_edited) {
    remember_paths(table, visited);
    visited_.push_back(visited);
  }
  return work;
}

bool Reimporter::rpki_differs(const Table& table, PrefixId id) const {
  if (!table.facts().traits.is_validated) {
    return false;
  }
  const auto concerns_it = [&](const std::shared_ptr<const policy::RpkiDifference>& difference) {
    if (!difference || difference->prefixes.covers(table.prefix(id))) {
      return true;
    }
    return !difference->customers.empty() && std::ranges::any_of(table.paths(id), [&](const Path& path) {
      return crosses_any(rib_.attributes().as_received(path.attributes).bytes(), difference->customers);
    });
  };
  return !table.paths(id).empty() && std::ranges::any_of(differences_, concerns_it);
}

void Reimporter::remember_paths(Table& table, Visited& visited) {
  const Interest& interest = passes_[table.id()].interest;
  ranked_.clear();
  if (interest.all_paths) {
    table.rank(visited.id, ranked_);
  } else if (const Path* best = table.best(visited.id); best != nullptr && interest.best_paths) {
    ranked_.push_back({*best, 0, true});
  }
  visited.first_path = old_paths_.size();
  visited.path_count = ranked_.size();
  for (const RankedPath& each : ranked_) {
    old_paths_.push_back({each, rib_.sources()[each.path.source].was_client, table.labels(visited.id, each.path)});
    rib_.attributes().retain(each.path.attributes);
  }
}

void Reimporter::save_what_differs(const Table& table, Pass& pass) {
  for (const Visited& visited : visited_) {
    const bool best_differs = visited.clients_differ || table.unpublished_best_paths().contains(visited.id);
    const bool any_differs =
        pass.interest.all_paths && (best_differs || table.unpublished_paths().contains(visited.id));
    if (!pass.snapshot || !(best_differs || any_differs || visited.rpki_differs)) {
      continue;
    }
    pass.snapshot->save(visited.id, std::span(old_paths_).subspan(visited.first_path, visited.path_count));
    if (best_differs) {
      pass.results.best_paths.insert(visited.id);
    }
    if (any_differs) {
      pass.results.any_paths.insert(visited.id);
    }
    if (visited.rpki_differs) {
      pass.results.rpki_states.insert(visited.id);
    }
    if (!pass.results.before) {
      pass.results.before = pass.snapshot;
    }
  }
  for (const OfferedPath& each : old_paths_) {
    rib_.attributes().release(each.path.attributes);
  }
  old_paths_.clear();
}

Reimported Reimporter::take_results(TableId table_id) {
  Reimported& results = passes_[table_id].results;
  return results.before ? std::exchange(results, {}) : Reimported();
}

}  // namespace peregrine::rib
