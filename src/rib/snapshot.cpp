#include "peregrine/rib/snapshot.hpp"

#include <algorithm>

namespace peregrine::rib {

Snapshot::~Snapshot() {
  while (release_some()) {
  }
}

void Snapshot::save(PrefixId id, std::span<const OfferedPath> paths) {
  const size_t index = PrefixBitmap::word_index_of(id);
  ranges_.resize(std::max(ranges_.size(), index + 1));
  if (!ranges_[index]) {
    ranges_[index] = std::make_unique<Ranges>();
  }
  (*ranges_[index])[index_of(id) % PrefixBitmap::word_bits] = {static_cast<uint32_t>(paths_.size()),
                                                               static_cast<uint32_t>(paths.size())};
  for (const OfferedPath& each : paths) {
    paths_.push_back({each, each.is_from_client});
    if (!each.labels.empty()) {
      labels_.resize(paths_.size());
      labels_.back() = each.labels;
    }
    attributes_.retain(each.path.attributes);
    ++sources_[each.path.source].saved_paths;
  }
}

void Snapshot::list(PrefixId id, std::vector<OfferedPath>& into) const {
  if (const size_t index = PrefixBitmap::word_index_of(id); index < ranges_.size() && ranges_[index]) {
    const Range range = (*ranges_[index])[index_of(id) % PrefixBitmap::word_bits];
    for (size_t at = range.first; at < size_t{range.first} + range.count; ++at) {
      into.push_back({paths_[at], paths_[at].is_from_client, at < labels_.size() ? labels_[at] : net::LabelStack()});
    }
  }
}

bool Snapshot::release_some() {
  constexpr size_t paths_per_step = 8192;
  for (size_t count = 0; count < paths_per_step && !paths_.empty(); ++count) {
    attributes_.release(paths_.back().path.attributes);
    --sources_[paths_.back().path.source].saved_paths;
    paths_.pop_back();
  }
  labels_.resize(std::min(labels_.size(), paths_.size()));
  return !paths_.empty();
}

}  // namespace peregrine::rib
