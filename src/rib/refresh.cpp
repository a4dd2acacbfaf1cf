#include "peregrine/rib/refresh.hpp"

#include <utility>
#include <vector>

namespace peregrine::rib {

void Refresh::note_announced(const wire::Routes& routes) {
  for (const wire::Nlri& route : routes.nlri) {
    if (const auto id = table_.find(routes, route); id && route.path_id == 0) {
      fresh_.insert(*id);
    } else if (id) {
      fresh_with_ids_.insert(key_of(*id, route.path_id));
    }
  }
}

bool Refresh::sweep() {
  constexpr size_t paths_per_step = 8192;
  std::vector<std::pair<PrefixId, uint32_t>> stale;
  for (size_t work = 0; work < paths_per_step && !unswept_.empty();) {
    const PrefixId id = unswept_.take_lowest();
    if (index_of(id) >= table_.id_limit()) {
      continue;
    }
    for (const Path& path : table_.paths(id)) {
      if (path.source == source_ &&
          !(path.path_id() == 0 ? fresh_.contains(id) : fresh_with_ids_.contains(key_of(id, path.path_id())))) {
        stale.emplace_back(id, path.path_id());
      }
    }
    work += 1 + table_.paths(id).size();
  }
  for (const auto& [id, path_id] : stale) {
    table_.withdraw(source_, id, path_id);
  }
  return !unswept_.empty();
}

}  // namespace peregrine::rib
