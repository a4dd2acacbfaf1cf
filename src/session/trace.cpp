#include "peregrine/session/trace.hpp"

#include <algorithm>

namespace peregrine::session {
namespace {

size_t memory_of(const TraceEvent& event) {
  return sizeof event + event.neighbor.size() + event.message.size() + event.text.size();
}

}  // namespace

Trace::Trace(Traces& traces, Filter filter) : traces_(traces), filter_(std::move(filter)) {
  traces_.push_back(this);
}

Trace::~Trace() {
  std::erase(traces_, this);
}

bool Trace::wants(uint8_t type) const {
  return filter_.types.empty() || type == 0 || std::ranges::count(filter_.types, type) > 0;
}

// Once full, it drops until it is half empty, so that a slow reader gets long runs and few gaps.
bool Trace::admit() {
  if (size_ < (is_dropping_ ? capacity / 2 : capacity)) {
    is_dropping_ = false;
    return true;
  }
  if (!std::exchange(is_dropping_, true)) {
    add({.kind = TraceEvent::Kind::missed, .time = std::chrono::system_clock::now()});
  }
  ++events_.back().missed;
  return false;
}

void Trace::add(TraceEvent event) {
  size_ += memory_of(event);
  events_.push_back(std::move(event));
}

std::optional<TraceEvent> Trace::take() {
  if (events_.empty()) {
    return std::nullopt;
  }
  TraceEvent event = std::move(events_.front());
  events_.pop_front();
  size_ -= memory_of(event);
  return event;
}

}  // namespace peregrine::session
