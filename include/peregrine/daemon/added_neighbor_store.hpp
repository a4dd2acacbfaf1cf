// Keeps the neighbors that commands have added in the state file, and logs their coming and going.
#pragma once

#include "peregrine/config/added_neighbors.hpp"
#include "peregrine/state/state_file.hpp"

namespace peregrine::daemon {

class AddedNeighborStore {
 public:
  explicit AddedNeighborStore(state::StateFile& file) : file_(file) {}

  const config::AddedNeighbors& restore();
  void update(const config::AddedNeighbors& added);

 private:
  state::StateFile& file_;
  config::AddedNeighbors stored_;
};

}  // namespace peregrine::daemon
