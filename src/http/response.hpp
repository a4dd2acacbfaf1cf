// What the HTTP listener answers. Nothing here can change the router.
#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "peregrine/control/services.hpp"

namespace peregrine::http {

struct Response {
  unsigned status = 200;
  std::string_view content_type;

  // Appends the next piece of the body, which may be empty. False after the last.
  std::function<bool(std::string& out)> next;

  static Response of(unsigned status, std::string_view content_type, std::string body);
};

inline constexpr std::string_view json_type = "application/json";
inline constexpr std::string_view text_type = "text/plain; charset=utf-8";

class LoopDelay;

// For a GET of `target`, which is a path with any query.
Response respond(control::Services& services, const LoopDelay& delay, std::string_view target);

// The last throws InvalidValue.
Response show_metrics(control::Services& services, const LoopDelay& delay);
Response show_bgplgd_neighbors(control::Services& services);
Response show_bgplgd_rib(control::Services& services, std::optional<std::string_view> neighbor);

}  // namespace peregrine::http
