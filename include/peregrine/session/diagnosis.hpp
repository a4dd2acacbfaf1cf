// What a neighbor tells the operator: why it is down, and how its state has changed.
#pragma once

#include "peregrine/net/snapshot.hpp"
#include "peregrine/session/neighbor_sockets.hpp"

namespace peregrine::session {

struct StateChange {
  net::WallTime time;
  fsm::State state;
  std::string reason;
};

class Diagnosis {
 public:
  Diagnosis(const SpeakerContext& context, const Peering& peering, const NeighborSockets& sockets,
            const NeighborBfd& bfd)
      : context_(context), peering_(peering), sockets_(sockets), bfd_(bfd) {}

  // Each is empty if there is nothing to say.
  std::string last_error() const;
  std::string why_down() const;
  // About a session that is established only on our side.
  std::string warning() const;
  const std::vector<StateChange>& recent_changes() const { return recent_changes_; }

  void record(std::string reason);
  void note_down(const fsm::action::SessionDown& down);
  // Logs and records the state, if it is new. Returns whether it is.
  bool note_state();

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  std::string what_it_waits_for() const;
  std::string hints() const;
  std::string hints_on_protection(bool is_unanswered) const;
  bool is_protection_proven() const;
  bool is_recent(net::Time time) const;

  const SpeakerContext& context_;
  const Peering& peering_;
  const NeighborSockets& sockets_;
  const NeighborBfd& bfd_;
  std::vector<StateChange> recent_changes_;
  fsm::State noted_state_ = fsm::State::idle;
  bool was_configured_anew_ = false;  // the neighbor said so when it ended the last session
};

}  // namespace peregrine::session
