#include "peregrine/config/config.hpp"

#include <sys/un.h>

#include <boost/json/serialize.hpp>
#include <fmt/format.h>

#include "bgmp_keys.hpp"
#include "host_keys.hpp"
#include "includes.hpp"
#include "monitoring_keys.hpp"
#include "neighbors.hpp"
#include "policies.hpp"
#include "policy_tests.hpp"
#include "routes.hpp"
#include "sets.hpp"
#include "text_file.hpp"

namespace peregrine::config {
namespace {

struct Draft : Config {
  Groups groups;
};

net::Address parse_router_id(std::string_view text) {
  // What is meant as an IPv4 address gets the parser's own advice.
  if (text.find('.') != std::string_view::npos) {
    if (const auto id = net::Address::parse(text); id.is_v4() && !id.is_unspecified()) {
      return id;
    }
  }
  throw net::InvalidValue(text, "a router ID: an IPv4 address other than 0.0.0.0, also on an IPv6-only router");
}

net::Endpoint parse_listen_endpoint(std::string_view text) {
  return net::Endpoint::parse(text, wire::bgp_port);
}

std::vector<net::Endpoint> without_overlaps(std::vector<net::Endpoint> endpoints) {
  std::ranges::sort(endpoints);
  for (auto first = endpoints.begin(); first != endpoints.end(); ++first) {
    for (const net::Endpoint& other : std::span(first + 1, endpoints.end())) {
      if (first->overlaps(other)) {
        throw net::InvalidValue(
            fmt::format("{} already covers {}; keep one of them", first->to_string(), other.to_string()));
      }
    }
  }
  return endpoints;
}

std::filesystem::path short_enough_for_a_socket(const std::filesystem::path& socket) {
  if (constexpr size_t most = sizeof(sockaddr_un::sun_path) - 1; socket.native().size() > most) {
    throw net::InvalidValue(fmt::format("the path of a socket can have at most {} characters", most));
  }
  return socket;
}

Type<std::vector<Cache>> caches() {
  using namespace std::chrono_literals;
  const Keys<Cache> keys{
      key("address", &Cache::address, host_address(), "the cache's IP address"),
      key("port", &Cache::port, number<uint16_t>(1, UINT16_MAX), "its TCP port"),
      key("local-address", &Cache::local_address, host_address(), "the address to connect from"),
      key("version", &Cache::version, number<uint8_t>(0, 2), "the highest protocol version to try"),
      key("refresh-time", &Cache::refresh_time, duration(1s, 24h), "how often to ask for changes"),
      key("expire-time", &Cache::expire_time, duration(2s, 48h), "how long its data lasts without an answer"),
  };
  return converted(list_of(mapping_of(keys, {"address"})), each_endpoint_once<Cache>);
}

void read_rpki_file(Context& context, const Node& node, Rpki& rpki) {
  const std::filesystem::path file = path().read(context, node);
  rpki.file = file;
  try {
    rpki.loaded = load_rpki_file(file, context.known_rpki);
  } catch (const net::InvalidValue& error) {
    throw net::InvalidValue(fmt::format("{}: {}", net::printable(file.string()), error.what()));
  }
  if (rpki.loaded.expired > rpki.loaded.data->vrps().size()) {
    context.problems.warn(node.location, fmt::format("most of this file has expired: {} entries", rpki.loaded.expired));
  }
}

std::optional<policy::Condition> suppressed_by(const std::vector<policy::Aggregate>& aggregates) {
  std::vector<net::PrefixRange> ranges;
  for (const policy::Aggregate& aggregate : aggregates) {
    if (aggregate.summary_only) {
      ranges.push_back(net::PrefixRange::or_longer(aggregate.prefix));
      ++ranges.back().shortest;
    }
  }
  return ranges.empty() ? std::nullopt
                        : std::optional(policy::condition::prefix_in(
                              std::make_shared<const net::PrefixRanges>(std::move(ranges))));
}

void warn_of_missing_rpki(Context& context, const Node& neighbors, const Config& config) {
  const auto validates = [&](const Neighbor& neighbor) {
    return neighbor.import_policy.reads_rpki() && !neighbor.rpki_community && neighbor.asn != config.router.asn;
  };
  if (!config.rpki.file && config.rpki.caches.empty() && std::ranges::any_of(config.neighbors, validates)) {
    context.problems.warn(neighbors.location, "a policy looks at RPKI states, but there is no 'rpki' cache or file");
  }
}

template <typename Read>
Key<Draft> defining(std::string_view name, Read read, const Schema& each, std::string_view help) {
  return {name, help, [read](Context& context, const Node& node, Draft&) { read(context, node); }, schema::named(each)};
}

Type<Confederation> confederation() {
  return mapping_of<Confederation>(
      {
          key("asn", &Confederation::asn, asn(), "the AS number that the world knows the confederation by"),
          key("members", &Confederation::members, list_of(asn()), "the other member ASes"),
      },
      {"asn"});
}

void read_own_asn(Context& context, const Node& node, Router& router) {
  context.definitions.own_asn = router.asn = asn().read(context, node);
}

void read_confederation(Context& context, const Node& node, Router& router) {
  router.confederation = confederation().read(context, node);
  if (router.confederation->asn == router.asn || router.is_other_member(router.confederation->asn)) {
    throw net::InvalidValue(
        "its 'asn' is the one that the world sees, and must differ from router.asn and from its members");
  }
}

void read_neighbors_and_ranges(Context& context, const Node& node, Draft& draft) {
  draft.neighbors = read_neighbors(context, node, draft.groups, draft.router);
  warn_of_missing_rpki(context, node, draft);
  const auto is_range = [](const Neighbor& each) { return each.range.has_value(); };
  std::ranges::copy_if(draft.neighbors, std::back_inserter(draft.ranges), is_range);
  std::erase_if(draft.neighbors, is_range);
}

void read_bgmp(Context& context, const Node& node, Draft& draft) {
  draft.bgmp = bgmp_section().read(context, node);
  check_bgmp_with_the_rest(context, node, draft);
}

const Keys<Draft>& top_level_keys() {
  static const Keys<Rpki> rpki{
      key("caches", &Rpki::caches, caches(), "RTR caches"),
      {"file", "a validator's JSON export", read_rpki_file},
  };
  static const Keys<Router> router{
      {"asn", "our AS number, such as 64496", read_own_asn},
      key("id", &Router::id, scalar(parse_router_id), "our router ID, such as 192.0.2.1"),
      key("listen", &Router::listen, converted(list_of(scalar(parse_listen_endpoint)), without_overlaps),
          "the addresses and ports to listen on"),
      key("cluster-id", &Router::cluster_id, scalar(parse_router_id),
          "the route reflector's cluster ID; by default the router ID"),
      {"confederation", "the confederation of which router.asn is a member", read_confederation,
       confederation().schema},
      key("selection-deferral-time", &Router::selection_deferral_time,
          duration(std::chrono::seconds(1), std::chrono::hours(1)),
          "how long to wait for the neighbors' routes after a graceful restart"),
  };
  static const Keys<Control> control{
      key("socket", &Control::socket, converted(path(), short_enough_for_a_socket), "the control socket's path"),
  };
  static const Keys<Draft> keys{
      key<Draft, Router>("router", &Draft::router, mapping_of(router, {"asn", "id"}), "this router's 'asn' and 'id'"),
      key<Draft, Control>("control", &Draft::control, mapping_of(control), "how the daemon is controlled"),
      key<Draft, Log>("log", &Draft::log, log_section(), "what is logged, and how"),
      key<Draft, History>("history", &Draft::history, history_section(), "what is remembered of recent events"),
      key<Draft, std::optional<Http>>("http", &Draft::http, http_section(), "metrics and the looking glass"),
      key<Draft, std::vector<BmpStation>>("bmp", &Draft::bmp, bmp_section(), "BMP stations"),
      key<Draft, Mrt>("mrt", &Draft::mrt, mrt_section(), "MRT files to write"),
      key<Draft, std::vector<OriginatedRoute>>("originate", &Draft::originate, originated_routes(), "our own routes"),
      key<Draft, std::vector<policy::Aggregate>>("aggregates", &Draft::aggregates, aggregates(),
                                                 "routes that stand for more specific ones"),
      key<Draft, Rpki>("rpki", &Draft::rpki, mapping_of(rpki), "where RPKI data comes from"),
      defining("prefix-sets", read_prefix_sets, set_schema(), "named sets of prefixes"),
      defining("as-sets", read_as_sets, set_schema(), "named sets of AS numbers"),
      defining("policies", read_policies, policy_schema(), "named lists of terms"),
      key<Draft, Kernel>("kernel", &Draft::kernel, kernel_section(), "the kernel's routes"),
      key("groups", &Draft::groups, Type<Groups>{read_groups, schema::named(schema::reference("neighbor"))},
          "keys that several neighbors share"),
      {"neighbors",
       "the BGP neighbors",
       read_neighbors_and_ranges,
       {{"type", {"array", "null"}}, {"items", schema::reference("neighbor")}}},
      {"bgmp", "inter-domain multicast, by the historic RFC 3913", read_bgmp, bgmp_section().schema},
      {"policy-tests", "routes, with what policies must make of them",
       [](Context& context, const Node& node, Draft& draft) {
         draft.policy_tests_passed = run_policy_tests(context, node, draft);
       },
       policy_tests_schema()},
      {"include", "more files to read", nullptr, schema::list(schema::scalar())},  // they have been joined by now
  };
  return keys;
}

Config read(const std::filesystem::path& path, const RpkiFile& known, const std::function<std::string()>& saved_text) {
  Context context{.known_rpki = known};
  context.definitions.policies = built_in_policies();
  Config config;
  const Node whole_file{.location = {context.problems.file_name(path.string())}};
  context.attempt(whole_file, {}, [&] {
    if (const Node* root = read_with_includes(context, saved_text(), path)) {
      context.attempt(*root, {}, [&] { config = mapping_of(top_level_keys(), {"router"}).read(context, *root); });
    }
  });
  if (context.problems.error_count() > 0) {
    throw Invalid(context.problems.errors());
  }
  config.suppressed = suppressed_by(config.aggregates);
  config.policies = std::move(context.definitions.policies);
  config.warnings = context.problems.warnings();
  return config;
}

}  // namespace

std::vector<net::Endpoint> Router::endpoints() const {
  return listen.value_or(
      std::vector<net::Endpoint>{{{net::IpVersion::v4}, wire::bgp_port}, {{net::IpVersion::v6}, wire::bgp_port}});
}

bool Router::is_other_member(net::Asn other) const {
  return confederation && other != asn && std::ranges::count(confederation->members, other) > 0;
}

bool Config::restarts_gracefully() const {
  return std::ranges::count(neighbors, GracefulRestart::full, &Neighbor::graceful_restart) +
             std::ranges::count(ranges, GracefulRestart::full, &Neighbor::graceful_restart) >
         0;
}

void Config::take_over_hits(const Config& earlier) const {
  std::map<uint64_t, uint64_t> hits;
  for (const auto& [name, policy] : earlier.policies) {
    for (const auto& term : policy.terms()) {
      hits[term->digest()] = term->hits;
    }
  }
  for (const auto& [name, policy] : policies) {
    for (const auto& term : policy.terms()) {
      term->hits = hits[term->digest()];
    }
  }
}

Invalid::Invalid(std::vector<std::string> mistakes)
    : std::runtime_error(fmt::format("{}", fmt::join(mistakes, "\n"))), mistakes_(std::move(mistakes)) {}

Config load(const std::filesystem::path& path, const RpkiFile& known) {
  return read(path, known, [&] { return read_file(path); });
}

Loaded try_loading(const std::filesystem::path& path, const RpkiFile& known) {
  try {
    return {std::make_shared<Config>(load(path, known))};
  } catch (const Invalid& invalid) {
    return {nullptr, invalid.mistakes()};
  } catch (const std::exception& error) {
    return {nullptr, {error.what()}};
  }
}

Config parse(std::string_view text, const std::filesystem::path& path) {
  return read(path, {}, [&] { return std::string(text); });
}

// Nothing is required at the top, since the file may be one that is included.
std::string json_schema() {
  Schema whole{{"$schema", "https://json-schema.org/draft/2020-12/schema"}, {"title", "Peregrine configuration"}};
  for (const auto& entry : schema_of(top_level_keys())) {
    whole[entry.key()] = entry.value();
  }
  whole["$defs"] =
      Schema{{"neighbor", schema_of(neighbor_keys())}, {"match", match_schema()}, {"set", changes_schema()}};
  return serialize(whole);
}

}  // namespace peregrine::config
