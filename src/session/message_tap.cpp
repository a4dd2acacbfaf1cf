#include "peregrine/session/message_tap.hpp"

#include <algorithm>

#include "peregrine/bgp1/messages.hpp"
#include "peregrine/session/peering.hpp"

namespace peregrine::session {
namespace {

// Both versions have this code for it.
constexpr auto notification_type = static_cast<uint8_t>(wire::MessageType::notification);

struct Framed {
  uint8_t type;
  size_t size;
};

// Nothing after an invalid header means anything, so that stands for all the rest.
Framed first_message(uint8_t version, net::Bytes bytes) {
  if (version == 4) {
    const auto framed = wire::frame(bytes, wire::max_extended_message_size);
    if (const auto* message = std::get_if<wire::Message>(&framed)) {
      return {static_cast<uint8_t>(message->type), message->bytes.size()};
    }
  } else if (const auto framed = bgp1::frame(bytes); const auto* message = std::get_if<bgp1::Message>(&framed)) {
    return {static_cast<uint8_t>(message->type), bgp1::header_size + message->body.size()};
  }
  return {0, bytes.size()};
}

// With these, the decoder shows our own UPDATEs as they are, and applies no rule for what a neighbor may send.
wire::DecodeOptions options_for_sent(const fsm::Negotiated& negotiated) {
  return {.four_octet_as = negotiated.four_octet_as,
          .path_ids = negotiated.takes_path_ids,
          .extended_next_hop = net::FamilySet::all(),
          .internal = true,
          .allow_as_set = true,
          .is_recorded = true,
          .multiple_labels = negotiated.multiple_labels};
}

bool ends_collision(const TraceEvent& notification) {
  return notification.version == 4 &&
         wire::Notification::decode(net::Bytes(notification.message).subspan(wire::header_size)).error ==
             wire::error::connection_collision;
}

}  // namespace

bool MessageTap::has_follower() const {
  return std::ranges::any_of(traces_, [this](const Trace* trace) { return trace->follows(peering_); });
}

void MessageTap::on_received(fsm::ConnectionId id, uint8_t version, net::Bytes messages) {
  record(TraceEvent::Kind::received, id, version, net::Slice{nullptr, messages});
}

void MessageTap::on_sent(fsm::ConnectionId id, uint8_t version, const net::PatchedSlice& messages) {
  record(TraceEvent::Kind::sent, id, version, messages);
}

void MessageTap::note(fsm::ConnectionId id, std::string_view text) const {
  for (Trace* trace : traces_) {
    if (trace->follows(peering_) && trace->admit()) {
      TraceEvent event = event_on(id, TraceEvent::Kind::connection);
      event.text = text;
      trace->add(std::move(event));
    }
  }
}

TraceEvent MessageTap::event_on(fsm::ConnectionId id, TraceEvent::Kind kind) const {
  TraceEvent event{kind, std::chrono::system_clock::now(), peering_.name(), static_cast<uint32_t>(id)};
  if (const Session* session = peering_.session()) {
    const SessionParameters& parameters = session->parameters();
    event.options =
        kind == TraceEvent::Kind::sent ? options_for_sent(parameters.negotiated) : parameters.decode_options();
  }
  return event;
}

void MessageTap::record(TraceEvent::Kind kind, fsm::ConnectionId id, uint8_t version,
                        const net::PatchedSlice& messages) {
  for (size_t at = 0; at < messages.size();) {
    const Framed framed = first_message(version, messages.unpatched().bytes.subspan(at));
    // A copy, since a reference would keep a whole batch alive.
    const auto copy = [&] {
      TraceEvent event = event_on(id, kind);
      event.version = version;
      event.type = framed.type;
      event.message.resize(framed.size);
      messages.copy(at, event.message);
      return event;
    };
    for (Trace* trace : traces_) {
      if (trace->wants(framed.type) && trace->follows(peering_) && trace->admit()) {
        trace->add(copy());
      }
    }
    if (framed.type == notification_type) {
      keep(copy());
    }
    at += framed.size;
  }
}

// The end of a collision is routine, and must not hide an error.
void MessageTap::keep(TraceEvent notification) {
  std::optional<TraceEvent>& last = notification.kind == TraceEvent::Kind::sent ? last_sent_ : last_received_;
  if (!last || !ends_collision(notification) || ends_collision(*last)) {
    last = std::move(notification);
  }
}

}  // namespace peregrine::session
