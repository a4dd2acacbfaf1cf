#include "peregrine/daemon/added_neighbor_store.hpp"

#include <boost/json/object.hpp>
#include <spdlog/spdlog.h>

namespace peregrine::daemon {
namespace {

// By address or interface. A value has the other keys of an entry of `neighbors`.
constexpr std::string_view added_neighbors_section = "added-neighbors";

}  // namespace

const config::AddedNeighbors& AddedNeighborStore::restore() {
  file_.restore(added_neighbors_section,
                [this](std::string_view key, const boost::json::object& entry, state::Lifetime lifetime) {
                  stored_.emplace(config::NeighborName::parse(key),
                                  config::AddedNeighbor::of(entry, lifetime == state::Lifetime::permanent));
                });
  return stored_;
}

void AddedNeighborStore::update(const config::AddedNeighbors& added) {
  std::erase_if(stored_, [&](const auto& entry) {
    if (added.contains(entry.first)) {
      return false;
    }
    file_.erase(added_neighbors_section, entry.first.to_string());
    spdlog::info("{} is no longer an added neighbor", entry.first.to_string());
    return true;
  });
  for (auto [key, neighbor] : added) {
    neighbor.is_suspended = false;  // each start finds that out for itself
    if (config::AddedNeighbor& stored = stored_[key]; stored != neighbor) {
      stored = neighbor;
      file_.put(added_neighbors_section, key.to_string(), neighbor.entry(),
                neighbor.is_permanent ? state::Lifetime::permanent : state::Lifetime::until_stop);
      spdlog::info("added neighbor {} to group {}", key.to_string(), net::printable(neighbor.group));
    }
  }
  file_.save();  // a client is about to wait for it
}

}  // namespace peregrine::daemon
