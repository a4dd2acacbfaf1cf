#include "peregrine/session/fault_log.hpp"

#include <algorithm>
#include <span>

#include <spdlog/spdlog.h>

namespace peregrine::session {
namespace {

std::vector<net::RouteKey> first_prefixes(std::span<const wire::Routes> all_routes) {
  constexpr size_t most = 8;
  std::vector<net::RouteKey> prefixes;
  for (const wire::Routes& routes : all_routes) {
    for (const wire::Nlri& nlri : routes.nlri.first(std::min(routes.nlri.size(), most - prefixes.size()))) {
      prefixes.push_back(routes.route_key(nlri));
    }
  }
  return prefixes;
}

std::string name_prefixes(std::span<const wire::Routes> all_routes) {
  size_t unnamed = 0;
  for (const wire::Routes& routes : all_routes) {
    unnamed += routes.nlri.size();
  }
  std::string names;
  for (const net::RouteKey& prefix : first_prefixes(all_routes)) {
    names += (names.empty() ? " for " : ", ") + prefix.to_string();
    --unnamed;
  }
  return unnamed > 0 ? fmt::format("{} and {} more", names, unnamed) : names;
}

}  // namespace

void FaultLog::record(const wire::Update& update, const wire::Message& message, net::Time now) {
  for (const wire::Fault& fault : update.faults) {
    count(fault.cause);
  }
  last_malformed_ = {net::coarse_wall_time(), *update.worst_fault, first_prefixes(update.routes),
                     net::copy_of(message.bytes)};
  // RFC 7606 6: with the prefixes and the whole message, unless it is an extended one.
  if (const auto dropped = limit_.admit(now)) {
    spdlog::warn("neighbor {}: malformed UPDATE{}: {}; {}; message {}{}", neighbor_, name_prefixes(update.routes),
                 update.worst_fault->describe(),
                 wire::handling_names[static_cast<size_t>(update.worst_fault->handling)],
                 net::hex(message.bytes.first(std::min(message.bytes.size(), wire::max_message_size))), *dropped);
  }
}

void FaultLog::record_ignored(const wire::Routes& routes, std::string_view why, net::Time now) {
  if (const auto dropped = limit_.admit(now)) {
    spdlog::warn("neighbor {}: rejected its routes{}: {}{}", neighbor_, name_prefixes({&routes, 1}), why, *dropped);
  }
}

void FaultLog::log(std::string_view text, net::Time now) {
  if (const auto dropped = connection_limit_.admit(now)) {
    spdlog::info("neighbor {}: {}{}", neighbor_, text, *dropped);
  }
}

}  // namespace peregrine::session
