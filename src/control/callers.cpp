#include "handlers.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::control {

Reply show_callers(Services& services, const Request& /*request*/) {
  const auto& callers = services.speaker.unknown_callers().callers();
  json::array described;
  for (auto caller = callers.rbegin(); caller != callers.rend(); ++caller) {
    described.push_back({{"address", caller->name.to_string()},
                         {"local_address", caller->local_address.to_string()},
                         {"connections", caller->connections},
                         {"seconds_since_first", net::seconds_since(caller->first)},
                         {"seconds_since_last", net::seconds_since(caller->last)},
                         {"reason", caller->reason}});
  }
  return Reply::of({{"callers", std::move(described)}});
}

json::array name_latest_callers(const Services& services) {
  constexpr size_t most = 5;
  const auto& callers = services.speaker.unknown_callers().callers();
  json::array names;
  for (auto caller = callers.rbegin(); caller != callers.rend() && names.size() < most; ++caller) {
    names.emplace_back(caller->name.to_string());
  }
  return names;
}

}  // namespace peregrine::control
