#include "peregrine/session/fault_log.hpp"

#include <algorithm>
#include <span>

#include <spdlog/spdlog.h>

namespace peregrine::session {
namespace {

std::string name_prefixes(std::span<const wire::Routes> all_routes) {
  constexpr size_t most_named = 8;
  std::string names;
  size_t count = 0;
  for (const wire::Routes& routes : all_routes) {
    for (const wire::Nlri& nlri : routes.nlri) {
      if (++count <= most_named) {
        names += (count == 1 ? " for " : ", ") + nlri.prefix.to_string();
      }
    }
  }
  return count > most_named ? fmt::format("{} and {} more", names, count - most_named) : names;
}

}  // namespace

void FaultLog::record(const wire::Update& update, const wire::Message& message, net::Time now) {
  for (const wire::Fault& fault : update.faults) {
    count(fault.cause);
  }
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
