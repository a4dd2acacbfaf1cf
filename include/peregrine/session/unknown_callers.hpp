// The addresses that have lately connected without being neighbors. The one that has been silent longest makes room.
#pragma once

#include <functional>
#include <vector>

#include "peregrine/config/config.hpp"

namespace peregrine::session {

class UnknownCallers {
 public:
  static constexpr size_t capacity = 256;

  struct Caller {
    config::NeighborName name;
    net::Address local_address;  // that it called last
    std::string_view reason;
    uint64_t connections = 0;
    net::Time first;
    net::Time last;
  };

  // `reason` must be a literal.
  void record(const config::NeighborName& name, const net::Address& local_address, std::string_view reason,
              net::Time now);
  void forget_if(const std::function<bool(const config::NeighborName&)>& is_known);

  // The latest last.
  const std::vector<Caller>& callers() const { return callers_; }
  // Of all callers, remembered or not.
  uint64_t connections() const { return connections_; }

 private:
  std::vector<Caller> callers_;
  uint64_t connections_ = 0;
};

}  // namespace peregrine::session
