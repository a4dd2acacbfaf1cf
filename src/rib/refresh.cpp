#include "peregrine/rib/refresh.hpp"

#include <vector>

namespace peregrine::rib {

void Refresh::note_announced(std::span<const wire::Nlri> routes) {
  for (const wire::Nlri& route : routes) {
    if (const auto id = table_.find(route.prefix); id && route.path_id == 0) {
      fresh_.insert(*id);
    } else if (id) {
      fresh_with_ids_.insert(key_of(*id, route.path_id));
    }
  }
}

bool Refresh::sweep() {
  constexpr size_t paths_per_step = 8192;
  std::vector<wire::Nlri> stale;
  for (size_t work = 0; work < paths_per_step && !unswept_.empty();) {
    const PrefixId id = unswept_.take_lowest();
    if (index_of(id) >= table_.id_limit()) {
      continue;
    }
    for (const Path& path : table_.paths(id)) {
      if (path.source == source_ &&
          !(path.path_id == 0 ? fresh_.contains(id) : fresh_with_ids_.contains(key_of(id, path.path_id)))) {
        stale.push_back({table_.prefix(id), path.path_id});
      }
    }
    work += 1 + table_.paths(id).size();
  }
  table_.withdraw(source_, stale);
  return !unswept_.empty();
}

}  // namespace peregrine::rib
