#include "peregrine/rib/sources.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::rib {

PathCounts Source::total() const {
  PathCounts sum;
  for (const PathCounts& of_family : counts) {
    sum += of_family;
  }
  return sum;
}

SourceId Sources::add(const SourceIdentity& identity) {
  assert(!is_full());
  if (free_ids_.empty()) {
    free_ids_.push_back(static_cast<SourceId>(sources_.size()));
    sources_.emplace_back();
  }
  const SourceId id = free_ids_.back();
  free_ids_.pop_back();
  Source& source = (*this)[id] = Source{identity};
  source.inherits = identity.peer_id != PeerId{};
  source.peer_id = source.inherits ? identity.peer_id : PeerId{++peer_ids_};
  return id;
}

void Sources::attach(SourceId id, AdjRibIn& routes) {
  adj_ribs_in_.resize(sources_.size());
  adj_ribs_in_[static_cast<size_t>(id)] = &routes;
  (*this)[id].adj_rib_in = &routes;
}

void Sources::retire(SourceId id) {
  for (const net::Family family : net::all_families) {
    retire(id, family);
  }
  Source& source = (*this)[id];
  source.retired = true;
  source.adj_rib_in = nullptr;
  if (source.is_needed()) {
    retired_ids_.push_back(id);
  } else {
    free_ids_.push_back(id);
  }
}

void Sources::retire(SourceId id, net::Family family) {
  Source& source = (*this)[id];
  source.retired_families.insert(family);
  if (const Footprint footprint = std::exchange(source.footprints[family], {}); source.counts[family].stored > 0) {
    unswept_[{source.instance, family}].insert_all(footprint.ids());
    unswept_instances_.add(source.instance);
  }
}

void Sources::collect() {
  std::erase_if(retired_ids_, [this](SourceId id) {
    const bool is_gone = !(*this)[id].is_needed();
    if (is_gone) {
      free_ids_.push_back(id);
    }
    return is_gone;
  });
}

void Sources::begin_reimport() {
  is_reimporting_ = true;
  has_new_rules_ = false;
  for (Source& source : sources_) {
    source.is_reimported = std::exchange(source.has_new_rules, false);
    source.is_client = source.will_be_client;
  }
}

void Sources::end_reimport() {
  is_reimporting_ = false;
  for (Source& source : sources_) {
    source.is_reimported = false;
    source.was_client = source.is_client;
  }
}

bool Sources::has_recorded(const net::Address& address) const {
  return std::ranges::any_of(
      sources_, [&](const Source& source) { return source.recorded && !source.retired && source.address == address; });
}

}  // namespace peregrine::rib
