// The command `upgrade`. One process takes it, and unless that fails, the next one answers.
#include <unistd.h>

#include <fmt/core.h>

#include "handlers.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/net/time_text.hpp"

namespace peregrine::control {

Reply await_upgrade(std::shared_ptr<const UpgradeResult> outcome) {
  Reply reply{[result = std::move(outcome)](json::object& line) {
    if (!result->finished) {
      return Reply::Status::waiting;
    }
    if (!result->error.empty()) {
      line["error"] = "not upgraded; the daemon carries on as it was: " + result->error;
      return Reply::Status::finished;
    }
    const auto pause = std::chrono::ceil<net::Duration>(result->pause).count();
    line = {
        {"result", fmt::format("upgraded from {} to {}: {} session(s) and {} route(s) kept, after a pause of {} ms",
                               result->earlier_version, PEREGRINE_VERSION, result->sessions, result->routes, pause)},
        {"warnings", json::array(result->warnings.begin(), result->warnings.end())},
        {"earlier_version", result->earlier_version},
        {"version", PEREGRINE_VERSION},
        {"pid", getpid()},
        {"sessions", result->sessions},
        {"routes", result->routes},
        {"changed_routes", result->changed_routes},
        {"pause_ms", pause}};
    return Reply::Status::finished;
  }};
  reply.awaits_upgrade = true;
  return reply;
}

Reply upgrade(Services& services, const Request& request) {
  const std::string text(request.find("timeout").value_or("30s"));
  const net::Duration timeout = net::parse_duration(text);
  if (timeout < std::chrono::seconds(1) || timeout > std::chrono::hours(1)) {
    throw net::InvalidValue(text, "from 1s to 1h");
  }
  return await_upgrade(services.upgrades.request(timeout));
}

}  // namespace peregrine::control
