// The files of the looking glass. src/CMakeLists.txt makes a string literal of each.

#include <array>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "response.hpp"

namespace peregrine::http {
namespace {

constexpr std::string_view page_html =
#include "assets/page.html.inc"
    ;

constexpr std::string_view page_css =
#include "assets/page.css.inc"
    ;

constexpr std::string_view page_icon =
#include "assets/page.svg.inc"
    ;

// They are served as one, so that a visitor takes few of the listener's connections. Each uses only those before it.
constexpr auto page_scripts = std::to_array<std::string_view>({
#include "assets/elements.js.inc"
    ,
#include "assets/api.js.inc"
    ,
#include "assets/families.js.inc"
    ,
#include "assets/routes.js.inc"
    ,
#include "assets/drawing.js.inc"
    ,
#include "assets/prefix.js.inc"
    ,
#include "assets/neighbors.js.inc"
    ,
#include "assets/search.js.inc"
    ,
#include "assets/page.js.inc"
    ,
});

}  // namespace

std::optional<Response> find_asset(std::string_view path) {
  if (path == "/") {
    return Response::of(200, "text/html; charset=utf-8", std::string(page_html));
  }
  if (path == "/page.css") {
    return Response::of(200, "text/css", std::string(page_css));
  }
  if (path == "/page.svg") {
    return Response::of(200, "image/svg+xml", std::string(page_icon));
  }
  if (path == "/page.js") {
    return Response::of(200, "text/javascript", fmt::to_string(fmt::join(page_scripts, "\n")));
  }
  return std::nullopt;
}

}  // namespace peregrine::http
