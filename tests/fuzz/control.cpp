#include <array>
#include <map>

#include <boost/json.hpp>

#include "peregrine/control/command.hpp"
#include "peregrine/control/route_query.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/wire/attribute_text.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {

namespace {

void check_prefix(const net::Prefix& parsed) {
  require(net::Prefix::parse(parsed.to_string()) == parsed, "a prefix survives being written");
}

void check_announcement(const control::Request& request) {
  const config::OriginatedRoute route = control::route_in(request);
  control::lease_in(request);
  check_prefix(route.prefix);
  require(facts(route.family).version == route.prefix.version(), "a prefix is of its family");
  for (const wire::AttributeField& field : wire::attribute_fields()) {
    require(net::is_utf8(field.format(attribute_value(route.attributes, field.code))), "an attribute can be shown");
  }
}

void check_argument(const control::Argument& argument, std::string_view text) {
  constexpr auto naming_neighbors =
      std::to_array<std::string_view>({"address", "to", "neighbor", "received", "advertised"});
  if (argument.kind == control::Argument::Kind::lines) {
    check_announcement(control::Request::of_options("announce", "203.0.113.0/24", text));
  } else if (argument.is_path()) {
    require(control::absolute_path(text).is_absolute(), "a path stays absolute");
  } else if (argument.name == "prefix") {
    check_prefix(net::Prefix::parse_or_host(text));
  } else if (std::ranges::count(naming_neighbors, argument.name) > 0) {
    require(net::is_utf8(config::NeighborName::parse(text).to_string()), "a name can be shown");
  } else if (argument.name == "family") {
    const net::Family family = net::parse_family(text);
    require(net::parse_family(facts(family).name) == family, "a family survives being written");
  } else if (argument.name == "confirm-within") {
    net::parse_duration(text);
  }
}

void check_filter(const control::Request& request) {
  static const Buffer attributes = join({origin(), as_path({64497, 64511}), communities({0xfbf00001})});
  if (const auto condition = control::condition_in(request)) {
    policy::Item item{prefix("203.0.113.0/24")};
    require(condition->select({}, attributes, {&item, 1}) <= 1, "a filter selects no more than it is given");
  }
}

void check_query(const control::RouteQuery& query) {
  for (const net::Family family : query.families(net::FamilySet::all()).members()) {
    if (const auto key = query.key_in(family)) {
      require(query.matches(family, key->prefix, key->bytes), "a query matches the key that it stands for");
    }
  }
}

// What the commands make of a request, short of acting on a daemon. Throws InvalidValue.
void interpret(std::string_view line) {
  const control::Request request(line, control::Access::full);
  const std::string_view command = request.command().name;
  if (command == "routes" || command == "explain") {
    check_filter(request);
    check_query(control::RouteQuery(request));
  } else if (command == "announce") {
    check_announcement(request);
  } else if (command == "withdraw") {
    control::originated_key_in(request);
  } else if (command == "bgmp join" || command == "bgmp leave") {
    control::static_join_in(request).check({"eth0"});
  }
  for (const control::Argument& argument : request.command().arguments) {
    if (const auto text = request.find(argument.name); text && argument.kind != control::Argument::Kind::flag) {
      check_argument(argument, *text);
    }
  }
}

void run_control(net::Bytes input) {
  allowing_refusal([&] { interpret(net::text_of(input)); });
}

boost::json::value example_of(const control::Argument& argument) {
  static const std::map<std::string_view, std::string_view> examples{
      {"prefix", "203.0.113.0/24"},
      {"family", "ipv4-multicast"},
      {"rd", "64496:1"},
      {"target", "64496:1-9"},
      {"targets", "64496:1 192.0.2.1:2"},
      {"label", "100"},
      {"evpn-type", "mac 5"},
      {"address", "fe80::2%eth0"},
      {"to", "192.0.2.2"},
      {"neighbor", "eth0"},
      {"received", "2001:db8::2"},
      {"advertised", "192.0.2.2"},
      {"action", "reset"},
      {"confirm-within", "1h2m"},
      {"lines", "--med=5 --as-path '7 8' --community 1:1 --discard --for 30s"},
      {"origin-as", "AS1.1-65540"},
      {"community", "rt:64496:1-9"},
      {"rpki", "valid not-found"},
      {"as-path", "64497 64511"},
      {"communities", "1:1 no-export"},
      {"large-communities", "1:2:3"},
      {"extended-communities", "ro:192.0.2.1:1"},
      {"origin", "egp"},
      {"next-hop", "192.0.2.9"},
      {"file", "/tables/../updates.mrt"},
      {"onto", "/table.mrt"},
      {"relative-to", "/etc/peregrine"},
      {"group", "234.192.0.2"},
      {"source", "192.0.2.7"},
      {"interface", "eth0"},
  };
  const std::string_view otherwise = argument.choices.empty() ? "7" : argument.choices.front();
  const std::string_view text = examples.contains(argument.name) ? examples.at(argument.name) : otherwise;
  return argument.kind == control::Argument::Kind::flag ? boost::json::value(true) : boost::json::value(text);
}

// With its positional arguments, and then with one option at a time, since some exclude each other.
void add_requests(const control::Command& command, std::vector<std::string>& requests) {
  using enum control::Argument::Kind;
  constexpr auto of_vpn_routes = std::to_array<std::string_view>({"rd", "label", "targets"});  // they go together
  boost::json::object plain{{"command", command.name}};
  for (const control::Argument& argument : command.arguments) {
    if (argument.kind == required || argument.kind == optional) {
      plain[argument.field()] = example_of(argument);
    }
  }
  requests.push_back(serialize(plain));
  for (const control::Argument& argument : command.arguments) {
    if (boost::json::object request = plain; request.emplace(argument.field(), example_of(argument)).second) {
      if (command.name == "announce" && std::ranges::count(of_vpn_routes, argument.name) > 0) {
        request.insert({{"rd", "64496:1"}, {"label", 100}});
      }
      requests.push_back(serialize(request));
    }
  }
}

std::vector<net::Buffer> control_seeds() {
  std::vector<std::string> requests{
      R"({"command": "routes", "as_path": "_64511$", "origin_as": [64511], "community": ["64496:*", "1:2:3-4"]})",
      R"({"command": "announce", "prefix": "2001:db8::/32", "next_hop": "2001:db8::9", "as_path": [7], "med": 5})",
      R"({"command": "bgmp join", "group": "ff3e::9", "source": "2001:db8::7"})",
  };
  for (const control::Command& command : control::commands()) {
    add_requests(command, requests);
  }
  // A seed that is refused reaches little, so that ends the run.
  std::ranges::for_each(requests, interpret);
  return seeds_of(requests);
}

}  // namespace

Target control_target() {
  return {"control", run_control, control_seeds};
}

}  // namespace peregrine::test
