#include "route_server_keys.hpp"

#include "neighbor_checks.hpp"
#include "peregrine/policy/reason.hpp"

namespace peregrine::config {
namespace {

using policy::ControlTable;

// Euro-IX's informational communities: what the RPKI and the IRR say of a route, and why it was filtered.
constexpr std::array<uint32_t, 3> reserved_functions{1000, 1001, policy::filtered_function};

ControlTable read_preset(Context& context, const Node& node) {
  return ControlTable::preset(net::parse_choice(text_of(node), policy::control_preset_names),
                              context.definitions.public_asn);
}

Keys<ControlTable> control_table_keys() {
  Keys<ControlTable> keys{
      {"preset", "a table to begin with",
       [](Context& context, const Node& node, ControlTable& table) { table = read_preset(context, node); },
       schema::words(policy::control_preset_names)}};
  for (size_t action = 0; action < policy::control_action_names.size(); ++action) {
    keys.push_back(
        {policy::control_action_names[action], "the communities that ask for this",
         [action](Context& context, const Node& node, ControlTable& table) {
           for (const Node* item : items_of(node)) {
             context.attempt(*item, {}, [&] { table.add(static_cast<policy::ControlAction>(action), text_of(*item)); });
             std::ranges::copy(policy::possible_variables_in(item->text),
                               std::inserter(context.definitions.variables, context.definitions.variables.end()));
           }
         },
         schema::list(schema::scalar())});
  }
  return keys;
}

void read_control_table(Context& context, const Node& node, RouteServer& server) {
  ControlTable table(context.definitions.public_asn);
  if (Given given; node.kind == Node::Kind::mapping) {
    read_keys(context, node, control_table_keys(), table, given);
  } else {
    table = read_preset(context, node);
  }
  server.communities = {std::make_shared<const ControlTable>(std::move(table))};
  server.location = node.location;
}

void read_reserved(Context& context, const Node& node, RouteServer& server) {
  const policy::Variables variables{{"local-as", std::to_string(context.definitions.public_asn)}};
  for (const Node* item : items_of(node)) {
    context.attempt(*item, {}, [&] {
      server.reserved_communities.add(policy::substitute(text_of(*item), variables).value_or(""));
    });
  }
}

void add_client(Context& context, const RouteServer& server, const Router& router, Neighbor& client) {
  client.control_table = server.communities;
  client.reserved_communities = server.reserved_communities;
  try {
    if (server.communities) {
      server.communities->values_for(client.variables(router));
    }
  } catch (const net::InvalidValue& error) {
    context.problems.error(
        server.location,
        fmt::format("neighbor {}: {}", client.name.empty() ? title_of(client) : client.name, error.what()));
  }
}

}  // namespace

Type<RouteServer> route_server_section() {
  return mapping_of<RouteServer>({
      {"communities", "the control communities: a preset, or a table", read_control_table,
       schema::either(schema::words(policy::control_preset_names), schema_of(control_table_keys()))},
      {"reserved-communities", "more communities that only the server may attach", read_reserved,
       schema::list(schema::scalar())},
  });
}

void apply_route_server(Context& context, RouteServer server, Config& config) {
  for (const uint32_t function : reserved_functions) {
    server.reserved_communities.add(fmt::format("{}:{}:*", config.router.public_asn(), function));
  }
  if (config.http && !config.http->reject_community.empty()) {
    server.reserved_communities.add(wire::large_communities.format(config.http->reject_community));
  }
  for (auto* neighbors : {&config.neighbors, &config.ranges}) {
    for (Neighbor& neighbor : *neighbors) {
      if (neighbor.route_server_client) {
        add_client(context, server, config.router, neighbor);
      }
    }
  }
}

}  // namespace peregrine::config
