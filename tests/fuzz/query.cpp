#include "peregrine/http/query.hpp"

#include <fmt/format.h>

#include "target.hpp"

namespace peregrine::test {

namespace {

std::string fully_encoded(const http::Query& query) {
  std::string text;
  for (const auto& [name, value] : query) {
    text += fmt::format("{}=%{:02x}&", name, fmt::join(net::bytes_of(value), "%"));
  }
  return text;
}

void run_query(net::Bytes input) {
  const std::vector<std::string_view> known{"prefix", "to"};
  std::optional<http::Query> query;
  allowing_refusal([&] { query = http::parse_query(net::text_of(input), known); });
  require(!query || http::parse_query(fully_encoded(*query), known) == *query, "a query survives being written");

  std::optional<std::vector<std::string>> arguments;
  allowing_refusal([&] { arguments = http::match_path(net::text_of(input), "route/*"); });
  if (arguments) {
    const std::string path = fmt::format("route/%{:02x}", fmt::join(net::bytes_of(arguments->at(0)), "%"));
    require(http::match_path(path, "route/*") == arguments, "a path survives being written");
  }
}

std::vector<net::Buffer> query_seeds() {
  return seeds_of(
      {"prefix=192.0.2.0%2F24&to=", "to=fe80::2%25eth0&&prefix=+2001:db8::/32", "t%6f=%C3%A9", "route/192.0.2.0%2F24"});
}

}  // namespace

Target query_target() {
  return {"query", run_query, query_seeds};
}

}  // namespace peregrine::test
