#include <fmt/core.h>

#include "handlers.hpp"
#include "message_json.hpp"
#include "peregrine/control/selector.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::control {
namespace {

constexpr size_t most_traces = 8;
constexpr size_t traces_kept_for_main_socket = 2;

json::object describe_traced(const session::TraceEvent& event, bool with_bytes) {
  using enum session::TraceEvent::Kind;
  constexpr std::array kinds{"received", "sent", "connection", "missed"};
  json::object described{{"time", format_time(event.time)}, {"event", kinds[static_cast<size_t>(event.kind)]}};
  if (event.kind == missed) {
    described["count"] = event.missed;
    return described;
  }
  described["neighbor"] = event.neighbor;
  if (event.connection != 0) {
    described["connection"] = event.connection;
  }
  if (event.kind == connection) {
    described["text"] = net::printable(event.text);
  } else {
    describe_message(event, with_bytes, described);
  }
  return described;
}

// Returns whether there may be more.
bool describe_waiting(session::Trace& trace, bool with_bytes, json::array& events) {
  constexpr size_t work_per_line = 8192;  // in bytes of messages
  constexpr size_t work_per_event = 64;
  for (size_t work = 0; work < work_per_line;) {
    const std::optional<session::TraceEvent> event = trace.take();
    if (!event) {
      return false;
    }
    events.emplace_back(describe_traced(*event, with_bytes));
    work += work_per_event + event->message.size();
  }
  return true;
}

std::vector<uint8_t> message_types_in(const Request& request) {
  std::vector<uint8_t> types;
  for (const std::string_view word : net::words(request.find("type").value_or(""))) {
    types.push_back(static_cast<uint8_t>(net::parse_choice(word, message_type_names) + 1));
  }
  return types;
}

}  // namespace

Reply trace(Services& services, const Request& request) {
  session::Trace::Filter filter{follow_selector(services, request.required("neighbor"), request.find("vrf")),
                                message_types_in(request)};
  session::Traces& traces = services.speaker.traces();
  if (traces.size() + (request.access() == Access::full ? 0 : traces_kept_for_main_socket) >= most_traces) {
    throw net::InvalidValue(fmt::format("{} traces are running, which is the most; end one first", traces.size()));
  }
  return {.next =
              [running = std::make_shared<session::Trace>(traces, std::move(filter)), with_bytes = request.flag("hex"),
               is_first = true](json::object& line) mutable {
                json::array events(line.storage());
                const bool has_more = describe_waiting(*running, with_bytes, events);
                // The first line, even if it is empty, says that nothing from here on will go unseen.
                if (std::exchange(is_first, false) || !events.empty()) {
                  line["events"] = std::move(events);
                }
                return has_more ? Reply::Status::more : Reply::Status::waiting;
              },
          .in_background = true};
}

}  // namespace peregrine::control
