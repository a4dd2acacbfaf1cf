#include "irr_keys.hpp"

#include "host_keys.hpp"
#include "includes.hpp"
#include "sets.hpp"
#include "text_file.hpp"

namespace peregrine::config {
namespace {

// bgpq4 takes the port from the first colon on.
std::string parse_irr_server(std::string_view text) {
  const std::string server = net::lower_case(net::trim(text));
  const auto parts = net::split(server, ":");
  if (parts.size() > 2 || parts[0].empty() || parts[0].starts_with('-') ||
      parts[0].find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") != std::string_view::npos) {
    throw net::InvalidValue(text, "a host name or an IPv4 address, with or without ':PORT'");
  }
  return parts.size() == 2 ? fmt::format("{}:{}", parts[0], net::parse_number(parts[1], 1, UINT16_MAX)) : server;
}

uint8_t parse_shrink_percentage(std::string_view text) {
  text = net::trim(text);
  text.remove_suffix(text.ends_with('%') ? 1 : 0);
  return static_cast<uint8_t>(net::parse_number(text, 0, 100));
}

void read_irr_sections(Context& context, const Node& root, Irr& irr) {
  const auto read_section = [&](std::string_view name, const auto& read) {
    if (const Node* node = root.find(name)) {
      context.attempt(*node, name, [&] { read(*node); });
    }
  };
  read_section("irr", [&](const Node& node) { irr = irr_section().read(context, node); });
  irr.control_socket = default_control_socket;
  read_section("control", [&](const Node& node) { irr.control_socket = control_section().read(context, node).socket; });
  irr.sets = find_irr_sets(context, root);
}

}  // namespace

Type<Irr> irr_section() {
  using namespace std::chrono_literals;
  const Keys<Irr> keys{
      key("server", &Irr::server, scalar(parse_irr_server), "the IRR server, as HOST or HOST:PORT"),
      key("sources", &Irr::sources, list_of(scalar(parse_irr_source)), "the registries to trust, such as RIPE"),
      key("timeout", &Irr::timeout, duration(1s, 1h), "the longest that one query may take"),
      key("time-limit", &Irr::time_limit, duration(1s, 24h), "the longest that all queries may take"),
      key("parallel", &Irr::parallel, number<uint8_t>(1, 64), "how many queries run at a time"),
      key("max-shrink", &Irr::max_shrink, scalar(parse_shrink_percentage),
          "the percentage of its entries that a set may lose in one refresh"),
  };
  return mapping_of(keys);
}

Irr load_irr(const std::filesystem::path& path) {
  Context context;
  Irr irr;
  const Node whole_file{.location = {context.problems.file_name(path.string())}};
  context.attempt(whole_file, {}, [&] {
    if (const Node* root = read_with_includes(context, read_file(path), path)) {
      read_irr_sections(context, *root, irr);
    }
  });
  if (context.problems.error_count() > 0) {
    throw Invalid(context.problems.errors());
  }
  return irr;
}

}  // namespace peregrine::config
