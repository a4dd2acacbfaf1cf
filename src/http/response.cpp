#include "response.hpp"

#include <algorithm>

#include "peregrine/control/request.hpp"
#include "peregrine/http/query.hpp"
#include "peregrine/net/text.hpp"

namespace peregrine::http {

namespace {

namespace json = boost::json;

struct Asset {
  std::string_view path;
  std::string_view content_type;
  std::string_view text;
};

constexpr auto assets = std::to_array<Asset>({
    {
        "/",
        "text/html; charset=utf-8",
#include "assets/page.html.inc"
    },
    {
        "/page.css",
        "text/css",
#include "assets/page.css.inc"
    },
    {
        "/page.js",
        "text/javascript",
#include "assets/page.js.inc"
    },
});

// The lines that the control socket would answer with.
Response run_command(control::Services& services, std::string_view command, const Query& query) {
  json::object fields{{"command", command}};
  for (const auto& [name, value] : query) {
    fields[name] = value;
  }
  const control::Request request(serialize(fields));
  return {200, "application/x-ndjson", [reply = request.command().run(services, request)](std::string& out) {
            json::object line;
            const bool has_more = reply.next(line) != control::Reply::Status::finished;
            out += net::as_utf8(serialize(line)) + '\n';
            return has_more;
          }};
}

Response route_to(control::Services& services, const LoopDelay& delay, std::string_view path, std::string_view query) {
  if (const auto* asset = std::ranges::find(assets, path, &Asset::path); asset != assets.end()) {
    return Response::of(200, asset->content_type, std::string(asset->text));
  }
  if (path == "/healthz") {
    return Response::of(200, text_type, "ok\n");
  }
  if (path == "/metrics") {
    return show_metrics(services, delay);
  }
  if (path == "/neighbors" || path == "/summary") {
    parse_query(query, {});
    return show_bgplgd_neighbors(services);
  }
  if (path == "/rib") {
    const Query parameters = parse_query(query, {"neighbor"});
    return show_bgplgd_rib(
        services, parameters.empty() ? std::nullopt : std::optional<std::string_view>(parameters.at("neighbor")));
  }
  if (path == "/api/neighbors") {
    return run_command(services, "neighbors", parse_query(query, {}));
  }
  if (path == "/api/explain") {
    return run_command(services, "explain", parse_query(query, {"prefix", "to"}));
  }
  return Response::of(404, text_type, "there is no such page\n");
}

}  // namespace

Response Response::of(unsigned status, std::string_view content_type, std::string body) {
  return {status, content_type, [body = std::move(body)](std::string& out) {
            out += body;
            return false;
          }};
}

Response respond(control::Services& services, const LoopDelay& delay, std::string_view target) {
  const size_t mark = std::min(target.find('?'), target.size());
  try {
    return route_to(services, delay, target.substr(0, mark), target.substr(std::min(mark + 1, target.size())));
  } catch (const net::InvalidValue& error) {
    return Response::of(400, text_type, std::string(error.what()) + '\n');
  }
}

}  // namespace peregrine::http
