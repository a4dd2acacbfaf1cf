#include "response.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "peregrine/net/text.hpp"

namespace peregrine::http {

namespace {

struct Mount {
  std::string_view prefix;
  Api (*api)();
};

// The first that fits is taken. Bird's Eye has its own paths under /api, which a client's base URL may or may not have.
constexpr auto mounts = std::to_array<Mount>({
    {"/birdwatcher/", birdwatcher_api},
    {"/birdseye/api/", birdseye_api},
    {"/birdseye/", birdseye_api},
    {"/api/", page_api},
    {"/", bgplgd_api},
});

Response call_api(const Api& api, Call call, std::string_view path, std::string_view query) {
  for (const Endpoint& endpoint : api.endpoints) {
    if (auto arguments = match_path(path, endpoint.pattern)) {
      std::vector<std::string_view> known = net::words(endpoint.parameters);
      if (!api.cache_parameter.empty()) {
        known.push_back(api.cache_parameter);
      }
      call.arguments = std::move(*arguments);
      call.query = parse_query(query, known);
      return endpoint.answer(call);
    }
  }
  throw NotFound("there is no such page");
}

Response route_to(const Call& call, const LoopDelay& delay, std::string_view path, std::string_view query) {
  if (std::optional<Response> asset = find_asset(path)) {
    return std::move(*asset);
  }
  if (path == "/healthz") {
    return Response::of(200, text_type, "ok\n");
  }
  if (path == "/metrics") {
    return show_metrics(call.services, delay);
  }
  for (const Mount& mount : mounts) {
    if (path.starts_with(mount.prefix)) {
      return call_api(mount.api(), call, path.substr(mount.prefix.size()), query);
    }
  }
  throw NotFound("there is no such page");
}

}  // namespace

Response Response::of(unsigned status, std::string_view content_type, std::string body) {
  return {status, content_type, [body = std::move(body)](std::string& out) {
            out += body;
            return false;
          }};
}

const std::string& Call::required(std::string_view name) const {
  const auto found = query.find(name);
  if (found == query.end()) {
    throw net::InvalidValue(fmt::format("the parameter '{}' is missing", name));
  }
  return found->second;
}

bool is_monitoring(std::string_view target) {
  const std::string_view path = target.substr(0, target.find('?'));
  return path == "/healthz" || path == "/metrics";
}

Response respond(control::Services& services, const LoopDelay& delay, net::Time configured_at,
                 std::string_view target) {
  const size_t mark = std::min(target.find('?'), target.size());
  try {
    return route_to({services, configured_at}, delay, target.substr(0, mark),
                    target.substr(std::min(mark + 1, target.size())));
  } catch (const NotFound& error) {
    return Response::of(404, text_type, std::string(error.what()) + '\n');
  } catch (const net::InvalidValue& error) {
    return Response::of(400, text_type, std::string(error.what()) + '\n');
  }
}

}  // namespace peregrine::http
