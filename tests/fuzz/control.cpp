#include <map>

#include <boost/json.hpp>

#include "peregrine/config/config.hpp"
#include "peregrine/control/command.hpp"
#include "peregrine/control/request.hpp"
#include "peregrine/policy/conditions.hpp"
#include "peregrine/wire/attribute_text.hpp"
#include "target.hpp"

namespace peregrine::test {

namespace {

// What the commands make of their arguments, short of acting on a daemon.
void parse_argument(std::string_view name, std::string_view text) {
  if (name == "prefix") {
    const auto parsed = net::Prefix::parse_or_host(text);
    require(net::Prefix::parse(parsed.to_string()) == parsed, "a prefix survives being written");
  } else if (name == "address" || name == "to" || name == "neighbor") {
    require(net::is_utf8(config::NeighborName::parse(text).to_string()), "a name can be shown");
  } else if (name == "confirm-within") {
    net::parse_duration(text);
  } else if (name == "origin-as") {
    policy::NumberRange::parse_asns(text);
  } else if (name == "community") {
    for (const auto* kind : {&wire::standard_communities, &wire::extended_communities, &wire::large_communities}) {
      allowing_refusal([&] { policy::CommunityPatterns(*kind).add(text); });
    }
  } else if (name == "as-path") {
    allowing_refusal([&] { policy::condition::path_matches(std::string(text)); });
  }
  for (const wire::AttributeField& field : wire::attribute_fields()) {
    if (wire::AttributeBuilder builder; field.name == name) {
      builder.set(field, text);
      const net::Buffer attributes = builder.build({});
      require(net::is_utf8(field.format(attribute_value(attributes, field.code))), "an attribute can be shown");
    }
  }
}

void run_control(net::Bytes input) {
  allowing_refusal([&] {
    const control::Request request(net::text_of(input));
    for (const control::Argument& argument : request.command().arguments) {
      if (const auto text = request.find(argument.name)) {
        allowing_refusal([&] { parse_argument(argument.name, *text); });
      }
    }
  });
}

// Every command, with every argument.
std::vector<net::Buffer> control_seeds() {
  const std::map<std::string_view, std::string_view> examples{{"prefix", "2001:db8::/32"},
                                                              {"address", "fe80::2%eth0"},
                                                              {"to", "192.0.2.2"},
                                                              {"action", "reset"},
                                                              {"confirm-within", "1h2m"},
                                                              {"origin-as", "AS1.1-65540"},
                                                              {"community", "rt:64496:1-9"},
                                                              {"as-path", "64497 64511"},
                                                              {"communities", "1:1 no-export"},
                                                              {"large-communities", "1:2:3"},
                                                              {"extended-communities", "ro:192.0.2.1:1"},
                                                              {"origin", "egp"},
                                                              {"next-hop", "192.0.2.9"}};
  std::vector<std::string> requests;
  for (const control::Command& command : control::commands()) {
    boost::json::object request{{"command", command.name}};
    for (const control::Argument& argument : command.arguments) {
      const std::string_view text = examples.contains(argument.name) ? examples.at(argument.name) : "7";
      request[argument.field()] =
          argument.kind == control::Argument::Kind::flag ? boost::json::value(true) : boost::json::value(text);
    }
    requests.push_back(serialize(request));
  }
  return seeds_of(requests);
}

}  // namespace

Target control_target() {
  return {"control", run_control, control_seeds};
}

}  // namespace peregrine::test
