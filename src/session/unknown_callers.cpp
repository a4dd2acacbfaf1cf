#include "peregrine/session/unknown_callers.hpp"

#include <algorithm>

namespace peregrine::session {

void UnknownCallers::record(const config::NeighborName& name, const net::Address& local_address,
                            std::string_view reason, net::Time now) {
  ++connections_;
  Caller caller{name, local_address, reason, 1, now, now};
  if (const auto known = std::ranges::find(callers_, name, &Caller::name); known != callers_.end()) {
    caller.connections += known->connections;
    caller.first = known->first;
    callers_.erase(known);
  } else if (callers_.size() == capacity) {
    callers_.erase(callers_.begin());
  }
  callers_.push_back(std::move(caller));
}

void UnknownCallers::forget_if(const std::function<bool(const config::NeighborName&)>& is_known) {
  std::erase_if(callers_, [&](const Caller& caller) { return is_known(caller.name); });
}

}  // namespace peregrine::session
