// For the commands whose changes go into the state file.
#pragma once

#include "peregrine/control/request.hpp"
#include "peregrine/state/state_file.hpp"

namespace peregrine::control {

inline state::Lifetime lifetime_in(const Request& request) {
  return request.flag("permanent") ? state::Lifetime::permanent : state::Lifetime::until_stop;
}

// Answers only when the changes so far would outlast a crash, or with a warning if they cannot be written.
inline Reply once_stored(Services& services, json::object answer) {
  return {[saving = services.state.save(), answer = std::move(answer)](json::object& line) {
    if (!saving->finished) {
      return Reply::Status::waiting;
    }
    line = answer;
    if (!saving->error.empty()) {
      json::value& warnings = line["warnings"];
      (warnings.is_array() ? warnings.get_array() : warnings.emplace_array())
          .emplace_back(saving->error + "; the change is in effect, but a restart would undo it");
    }
    return Reply::Status::finished;
  }};
}

}  // namespace peregrine::control
