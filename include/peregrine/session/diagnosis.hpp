// What a neighbor tells the operator: why it is down, and how its state has changed.
#pragma once

#include "peregrine/session/neighbor_bfd.hpp"

namespace peregrine::session {

struct StateChange {
  net::WallTime time;
  fsm::State state;
  std::string reason;
};

class Diagnosis {
 public:
  Diagnosis(const Peering& peering, const NeighborBfd& bfd, rib::Journal& journal)
      : peering_(peering), bfd_(bfd), journal_(journal) {}

  // Both are empty if there is nothing to say.
  std::string last_error() const;
  std::string why_down() const;
  const std::vector<StateChange>& recent_changes() const { return recent_changes_; }

  void record(std::string reason);
  // Logs and records the state, if it is new. Returns whether it is.
  bool note_state();

 private:
  std::string what_it_waits_for() const;

  const Peering& peering_;
  const NeighborBfd& bfd_;
  rib::Journal& journal_;
  std::vector<StateChange> recent_changes_;
  fsm::State noted_state_ = fsm::State::idle;
};

}  // namespace peregrine::session
