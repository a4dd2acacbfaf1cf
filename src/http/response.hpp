// What the HTTP listener answers. Nothing here can change the router.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

#include "peregrine/control/services.hpp"
#include "peregrine/http/query.hpp"
#include "peregrine/net/family.hpp"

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

inline constexpr size_t bytes_per_piece = size_t{64} * 1024;

// The APIs of other looking glasses show no others, and ours only those of `other-families`.
inline constexpr net::FamilySet listed_families = net::FamilySet::unicast();

// The text before and after the items of a listing.
struct Frame {
  std::string head;
  std::string tail;
};

// Is answered with status 404, as InvalidValue is with 400.
class NotFound : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// A request to an endpoint. It does not last as long as the response.
struct Call {
  control::Services& services;
  net::Time configured_at;
  std::vector<std::string> arguments;  // one for each * in the pattern
  Query query;

  // A parameter. Throws InvalidValue if it is missing.
  const std::string& required(std::string_view name) const;
};

struct Endpoint {
  std::string_view pattern;  // a path, in which * stands for any one segment
  Response (*answer)(const Call& call);
  std::string_view parameters;  // that it takes, with spaces between
};

struct Api {
  std::span<const Endpoint> endpoints;
  std::string_view cache_parameter;  // that every endpoint takes and ignores, since we keep no cache
};

Api bgplgd_api();
Api birdwatcher_api();
Api birdseye_api();
Api page_api();

// One of the looking glass's own files.
std::optional<Response> find_asset(std::string_view path);

// Whether the request is a monitoring system's, and not a visitor's.
bool is_monitoring(std::string_view target);

class LoopDelay;

// For a GET of `target`, which is a path with any query.
Response respond(control::Services& services, const LoopDelay& delay, net::Time configured_at, std::string_view target);

Response show_metrics(control::Services& services, const LoopDelay& delay);

}  // namespace peregrine::http
