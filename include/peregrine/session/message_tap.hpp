// Sees all that happens on one neighbor's connections. It copies that to the traces that follow the neighbor, and keeps
// the last NOTIFICATION each way.
#pragma once

#include "peregrine/fsm/machine.hpp"
#include "peregrine/net/patched_slice.hpp"
#include "peregrine/session/trace.hpp"

namespace peregrine::session {

class MessageTap {
 public:
  MessageTap(const Traces& traces, const Peering& peering) : traces_(traces), peering_(peering) {}

  // While this is false, only NOTIFICATIONs need be shown to it.
  bool is_traced() const { return !traces_.empty() && has_follower(); }

  // Whole messages of that version of BGP. They may end in an invalid header.
  void on_received(fsm::ConnectionId id, uint8_t version, net::Bytes messages);
  void on_sent(fsm::ConnectionId id, uint8_t version, const net::PatchedSlice& messages);
  void note(fsm::ConnectionId id, std::string_view text) const;

  const std::optional<TraceEvent>& last_notification_received() const { return last_received_; }
  const std::optional<TraceEvent>& last_notification_sent() const { return last_sent_; }

 private:
  bool has_follower() const;
  TraceEvent event_on(fsm::ConnectionId id, TraceEvent::Kind kind) const;
  void record(TraceEvent::Kind kind, fsm::ConnectionId id, uint8_t version, const net::PatchedSlice& messages);
  void keep(TraceEvent notification);

  const Traces& traces_;
  const Peering& peering_;
  std::optional<TraceEvent> last_received_;
  std::optional<TraceEvent> last_sent_;
};

}  // namespace peregrine::session
