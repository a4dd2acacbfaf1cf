// The sections of a configuration, in the order in which they are read, and the reading of a whole one.
#include <iterator>

#include <boost/json/serialize.hpp>

#include "bgmp_keys.hpp"
#include "evpn_keys.hpp"
#include "host_keys.hpp"
#include "includes.hpp"
#include "irr_keys.hpp"
#include "monitoring_keys.hpp"
#include "neighbors.hpp"
#include "peregrine/config/loading.hpp"
#include "policies.hpp"
#include "policy_tests.hpp"
#include "policy_warnings.hpp"
#include "route_server_keys.hpp"
#include "router_keys.hpp"
#include "routes.hpp"
#include "rpki_keys.hpp"
#include "senders.hpp"
#include "sets.hpp"
#include "socket_memory.hpp"
#include "source.hpp"
#include "text_file.hpp"
#include "vpn_keys.hpp"
#include "vrf_keys.hpp"

namespace peregrine::config {
namespace {

struct Draft : Config {
  Groups groups;
  RouteServer route_server;
};

template <typename Read>
Key<Draft> defining(std::string_view name, Read read, const Schema& each, std::string_view help) {
  return {name, help, [read](Context& context, const Node& node, Draft&) { read(context, node); }, schema::named(each)};
}

// These three sections name files, which may be large.
void read_rpki_once(Context& context, const Node& node, Draft& draft) {
  draft.rpki = context.earlier != nullptr ? context.earlier->files->rpki : rpki_section().read(context, node);
}

// A replay goes through the section too, but not through its files, so that `config` can name those.
void read_prefix_sets_once(Context& context, const Node& node) {
  if (context.earlier == nullptr) {
    read_prefix_sets(context, node);
  }
  if (const Files* files = context.earlier != nullptr ? context.earlier->files.get() : context.replayed) {
    context.definitions.sets->prefix_sets = files->prefix_sets;
  }
}

void read_as_sets_once(Context& context, const Node& node) {
  if (context.earlier == nullptr) {
    read_as_sets(context, node);
  }
  if (const Files* files = context.earlier != nullptr ? context.earlier->files.get() : context.replayed) {
    context.definitions.sets->as_sets = files->as_sets;
  }
}

void read_neighbors_and_ranges(Context& context, const Node& node, Draft& draft) {
  draft.neighbors = read_neighbors(context, node, draft.groups, draft.router);
  warn_of_missing_rpki(context, node, draft);
  const auto is_range = [](const Neighbor& each) { return each.range.has_value(); };
  std::ranges::copy_if(draft.neighbors, std::back_inserter(draft.ranges), is_range);
  std::erase_if(draft.neighbors, is_range);
  apply_route_server(context, draft.route_server, draft);
  warn_of_neighbor_md5_memory(context, node, draft);
}

void read_bgmp(Context& context, const Node& node, Draft& draft) {
  draft.bgmp = bgmp_section().read(context, node);
  if (draft.bgmp) {
    warn_of_bgmp_md5_memory(context, node, *draft.bgmp);
  }
  check_bgmp_with_the_rest(context, node, draft);
}

const Keys<Draft>& top_level_keys() {
  static const Keys<Draft> keys{
      key<Draft, Router>("router", &Draft::router, router_section(), "this router's 'asn' and 'id'"),
      key<Draft, Control>("control", &Draft::control, control_section(), "how the daemon is controlled"),
      key<Draft, Log>("log", &Draft::log, log_section(), "what is logged, and how"),
      key<Draft, History>("history", &Draft::history, history_section(), "what is remembered of recent events"),
      key<Draft, std::optional<Http>>("http", &Draft::http, http_section(), "metrics and the looking glass"),
      key<Draft, std::vector<BmpStation>>("bmp", &Draft::bmp, bmp_section(), "BMP stations"),
      key<Draft, Mrt>("mrt", &Draft::mrt, mrt_section(), "MRT files to write"),
      {"rpki", "where RPKI data comes from", read_rpki_once, rpki_section().schema},
      irr_key<Draft>(),
      defining("prefix-sets", read_prefix_sets_once, set_schema(), "named sets of prefixes"),
      defining("as-sets", read_as_sets_once, set_schema(), "named sets of AS numbers"),
      defining("community-sets", read_community_sets, schema::list(schema::scalar()), "named sets of communities"),
      defining("policies", read_policies, schema::list(schema::reference("term")), "named lists of terms"),
      key<Draft, std::vector<OriginatedRoute>>("originate", &Draft::originate, originated_routes(), "our own routes"),
      key<Draft, std::vector<policy::Aggregate>>("aggregates", &Draft::aggregates, aggregates(),
                                                 "routes that stand for more specific ones"),
      key("route-server", &Draft::route_server, route_server_section(), "what holds for all route-server clients"),
      key<Draft, Kernel>("kernel", &Draft::kernel, kernel_section(), "the kernel's routes"),
      key<Draft, Evpn>("evpn", &Draft::evpn, evpn_section(), "being a VTEP for the host's VXLAN devices"),
      {"vrfs", "routing instances, by the names of their VRF devices", read_vrfs, vrfs_schema()},
      key<Draft, Mpls>("mpls", &Draft::mpls, mpls_section(), "our MPLS labels"),
      key<Draft, Flowspec>("flowspec", &Draft::flowspec, flowspec_section(), "filtering by FlowSpec rules"),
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

std::shared_ptr<const Source> source_of(Context context, const Node& root, Rpki rpki) {
  rpki.loaded = {};
  const Sets& sets = *context.definitions.sets;
  const auto files = std::make_shared<const Files>(Files{std::move(context.problems), std::move(context.documents),
                                                         &root, context.externals, sets.prefix_sets, sets.as_sets,
                                                         std::move(rpki), std::move(context.texts)});
  return std::make_shared<const Source>(
      Source{.files = files, .root = &root, .externals = std::move(context.externals)});
}

Config read(const std::filesystem::path& path, const std::filesystem::path& folder, const RpkiFile& known,
            const std::function<std::string()>& saved_text, const Files* replayed = nullptr) {
  Context context{.known_rpki = known, .replayed = replayed};
  context.externals = {context.problems.file_name(path.string()), folder};
  if (replayed != nullptr) {
    context.externals.passwords = replayed->externals.passwords;
  }
  const Node* root = nullptr;
  context.attempt({.location = {context.externals.main_file}}, {},
                  [&] { root = read_with_includes(context, saved_text(), path); });
  if (root == nullptr) {
    throw Invalid(context.problems.errors());
  }
  Config config = read_sections(context, *root);
  config.source = source_of(std::move(context), *root, config.rpki);
  return config;
}

}  // namespace

Config read_sections(Context& context, const Node& root) {
  context.definitions.policies = built_in_policies();
  note_callable_policies(context);
  Config config;
  context.attempt(root, {}, [&] {
    note_senders(context, root);
    config = mapping_of(top_level_keys(), {"router"}).read(context, root);
    if (context.problems.error_count() == 0) {
      warn_of_unused(context, root, config);
      warn_of_idle_vtep(context, root, config);
    }
  });
  if (context.problems.error_count() > 0) {
    throw Invalid(context.problems.errors());
  }
  config.suppressed = suppressed_by(config.aggregates);
  config.policies = std::move(context.definitions.policies);
  config.policies.merge(context.definitions.inline_policies);
  config.warnings = context.problems.warnings();
  return config;
}

Config load(const std::filesystem::path& path, const RpkiFile& known) {
  return load_copy(path, path.parent_path(), known);
}

Config load_copy(const std::filesystem::path& path, const std::filesystem::path& folder, const RpkiFile& known) {
  return read(path, folder, known, [&] { return read_file(path); });
}

Config load_again(const std::filesystem::path& path, const std::filesystem::path& folder, const Files& files,
                  const RpkiFile& known) {
  return read(path, folder, known, [&] { return files.texts.files.at(path); }, &files);
}

Loaded try_loading(const std::function<Config()>& load) {
  try {
    return {std::make_shared<Config>(load())};
  } catch (const Invalid& invalid) {
    return {nullptr, invalid.mistakes()};
  } catch (const std::exception& error) {
    return {nullptr, {error.what()}};
  }
}

Config parse(std::string_view text, const std::filesystem::path& path) {
  return read(path, path.parent_path(), {}, [&] { return std::string(text); });
}

// Nothing is required at the top, since the file may be one that is included.
std::string json_schema() {
  Schema whole{{"$schema", "https://json-schema.org/draft/2020-12/schema"}, {"title", "Peregrine configuration"}};
  for (const auto& entry : schema_of(top_level_keys())) {
    whole[entry.key()] = entry.value();
  }
  whole["$defs"] = Schema{{"neighbor", schema_of(neighbor_keys())},
                          {"term", term_schema()},
                          {"match", match_schema()},
                          {"set", changes_schema()}};
  return serialize(whole);
}

}  // namespace peregrine::config
