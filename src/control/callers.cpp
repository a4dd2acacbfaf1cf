#include <ranges>

#include "handlers.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::control {
namespace {

auto latest_first(const Services& services) {
  return std::views::reverse(services.speaker.unknown_callers().callers());
}

}  // namespace

Reply show_callers(Services& services, const Request& /*request*/) {
  json::array described;
  for (const auto& caller : latest_first(services)) {
    described.push_back({{"address", caller.name.to_string()},
                         {"local_address", caller.local_address.to_string()},
                         {"connections", caller.connections},
                         {"seconds_since_first", net::seconds_since(caller.first)},
                         {"seconds_since_last", net::seconds_since(caller.last)},
                         {"reason", caller.reason}});
  }
  return Reply::of({{"callers", std::move(described)}});
}

json::array name_latest_callers(const Services& services) {
  constexpr int most = 5;
  json::array names;
  for (const auto& caller : latest_first(services) | std::views::take(most)) {
    names.emplace_back(caller.name.to_string());
  }
  return names;
}

}  // namespace peregrine::control
