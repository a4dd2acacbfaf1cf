// Counts every fault in one neighbor's UPDATEs, keeps the last such UPDATE, and logs them at a bounded rate. It
// outlives sessions, so that reconnecting does not renew the allowance.
#pragma once

#include <array>
#include <cstdint>

#include "peregrine/net/rate_limit.hpp"
#include "peregrine/wire/message.hpp"
#include "peregrine/wire/update_decoder.hpp"

namespace peregrine::session {

struct MalformedUpdate {
  net::WallTime time;
  wire::Fault fault;                    // the worst
  std::vector<net::RouteKey> prefixes;  // the first few, if they could be found
  net::Buffer message;
};

class FaultLog {
 public:
  using Counts = std::array<uint64_t, wire::cause_table.size()>;

  explicit FaultLog(std::string neighbor) : neighbor_(std::move(neighbor)) {}

  void rename(const std::string& neighbor) { neighbor_ = neighbor; }

  // The update must have a fault.
  void record(const wire::Update& update, const wire::Message& message, net::Time now);

  void count(wire::Cause cause) { ++counts_[static_cast<size_t>(cause)]; }

  // For routes that are well formed but unusable.
  void record_ignored(const wire::Routes& routes, std::string_view why, net::Time now);
  // For a connection that has failed or was refused, with an allowance of its own.
  void log(std::string_view text, net::Time now);

  const Counts& counts() const { return counts_; }
  const std::optional<MalformedUpdate>& last_malformed() const { return last_malformed_; }

 private:
  std::string neighbor_;
  Counts counts_{};
  std::optional<MalformedUpdate> last_malformed_;
  net::RateLimit limit_;
  net::RateLimit connection_limit_;
};

}  // namespace peregrine::session
