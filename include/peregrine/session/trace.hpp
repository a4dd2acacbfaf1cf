// Copies of some neighbors' messages, for `peregrine trace`. A trace is a bounded queue of raw bytes: its reader does
// the decoding, and what does not fit is counted and dropped, so that a session never waits for it.
#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "peregrine/net/time.hpp"
#include "peregrine/wire/attribute_decoder.hpp"

namespace peregrine::session {

class Peering;

struct TraceEvent {
  enum class Kind : uint8_t { received, sent, connection, missed };

  Kind kind{};
  net::WallTime time;
  std::string neighbor;
  uint32_t connection = 0;  // counts the neighbor's connections from one; zero for none
  uint8_t version = 4;      // of BGP
  uint8_t type = 0;         // of the message; zero if its header is invalid
  net::Buffer message;
  wire::DecodeOptions options;  // that the session had then, for this direction
  std::string text;             // what has happened to the connection
  uint64_t missed = 0;
};

class Trace {
 public:
  static constexpr size_t capacity = size_t{16} << 20;

  struct Filter {
    std::function<bool(const Peering&)> neighbors;
    std::vector<uint8_t> types;  // all, if it is empty
  };

  // It is in the list for as long as it lives.
  Trace(std::vector<Trace*>& traces, Filter filter);
  Trace(const Trace&) = delete;
  Trace& operator=(const Trace&) = delete;
  ~Trace();

  bool follows(const Peering& peering) const { return filter_.neighbors(peering); }
  bool wants(uint8_t type) const;

  // Whether add() may be called. If not, the event counts as missed.
  bool admit();
  void add(TraceEvent event);

  // The oldest. One of the kind `missed` stands where events were dropped.
  std::optional<TraceEvent> take();

 private:
  std::vector<Trace*>& traces_;
  Filter filter_;
  std::deque<TraceEvent> events_;
  size_t size_ = 0;
  bool is_dropping_ = false;  // the last event counts what is missed
};

using Traces = std::vector<Trace*>;

}  // namespace peregrine::session
