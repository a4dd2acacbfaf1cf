#include "policy_tests.hpp"

#include "parameters.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/wire/evpn.hpp"
#include "policies.hpp"
#include "policy_lists.hpp"
#include "routes.hpp"

namespace peregrine::config {
namespace {

struct TestRoute {
  std::string nlri;  // as it is written
  std::optional<net::Family> family;
  std::optional<net::RouteDistinguisher> rd;
  net::Buffer targets;
  NeighborName neighbor;
  std::optional<policy::SourceType> source;
  std::optional<policy::OriginState> rpki;
  policy::AspaState aspa = policy::AspaState::unknown;
  std::optional<net::Vni> vni;
  wire::AttributeBuilder attributes;

  // These follow from the above.
  net::Prefix prefix;
  net::Buffer key;
};

struct Expectation {
  policy::Action action = policy::Action::accept;
  std::optional<std::string> term;
  std::optional<std::string> reason;
  std::optional<uint16_t> weight;
  std::optional<std::string> rd;
  std::optional<std::string> targets;
  std::vector<std::pair<const wire::AttributeField*, std::string>> values;  // as they are shown
};

struct Test {
  std::string name;
  policy::Policy policy;
  const Neighbor* owner = nullptr;  // of the variables
  const Neighbor* importer = nullptr;
  const Neighbor* exporter = nullptr;
  TestRoute route;
  Expectation expected;
};

const Neighbor* find_neighbor(const Config& config, const NeighborName& key) {
  const auto found = std::ranges::find(config.neighbors, key, &Neighbor::key);
  return found != config.neighbors.end() ? &*found : nullptr;
}

// A name, or else an address or an interface.
NeighborName key_of(const Config& config, std::string_view text) {
  const auto named = std::ranges::find(config.neighbors, net::trim(text), &Neighbor::name);
  return named != config.neighbors.end() && !named->name.empty() ? named->key() : NeighborName::parse(text);
}

Type<const Neighbor*> neighbor_of(const Config& config) {
  return scalar([&config](std::string_view text) {
    const Neighbor* neighbor = find_neighbor(config, key_of(config, text));
    if (neighbor == nullptr) {
      throw net::InvalidValue(text, "one of the neighbors");
    }
    return neighbor;
  });
}

// Any address will do, but a name must be a neighbor's.
Type<NeighborName> sender_of(const Config& config) {
  return {[&config](Context& context, const Node& node) {
    const NeighborName key = key_of(config, text_of(node));
    const bool is_address = key.interface.empty() && key.vrf.empty() && !is_neighbor_name(net::trim(node.text));
    return is_address ? NeighborName{host_address().read(context, node)}
                      : neighbor_of(config).read(context, node)->key();
  }};
}

// Without a family it is unicast, or a VPN route if it has an RD.
TestRoute with_key(TestRoute route) {
  if (route.nlri.empty()) {
    return route;  // its lack has been reported
  }
  if (!route.family || has_plain_prefixes(facts(*route.family))) {
    route.prefix = net::Prefix::parse(route.nlri);
    const net::Family usual = route.rd ? vpn_family(route.prefix.version()) : unicast_family(route.prefix.version());
    route.family = route.family ? net::family_for(route.prefix, facts(*route.family).name) : usual;
  }
  const net::FamilyFacts& row = facts(*route.family);
  if (row.traits.has_rd != route.rd.has_value()) {
    throw net::InvalidValue(fmt::format("a route of {} {} 'rd'", row.name, route.rd ? "has no" : "needs an"));
  }
  if (!has_plain_prefixes(row)) {
    route.key = net::parse_key(row.family, route.rd ? route.rd->to_string() + " " + route.nlri : route.nlri);
    route.prefix = row.nlri->prefix_of(route.key, row.version);
  }
  return route;
}

std::string parse_test_nlri(std::string_view text) {
  if (net::trim(text).empty()) {
    throw net::InvalidValue(text, "a prefix, such as 203.0.113.0/24");
  }
  return std::string(text);
}

template <typename Parse>
auto words_as(Parse parse) {
  return Type<std::invoke_result_t<Parse, std::string_view>>{
      [parse](Context&, const Node& node) { return parse(joined_text_of(node)); }, schema::list(schema::scalar())};
}

Type<TestRoute> test_route(const Config& config) {
  const Type<TestRoute> mapping = mapping_of(
      with_attribute_keys<TestRoute>({
          key("prefix", &TestRoute::nlri, scalar(parse_test_nlri), "such as 203.0.113.0/24"),
          key("family", &TestRoute::family, scalar(net::parse_family), "by default unicast, or with 'rd' a VPN family"),
          key("rd", &TestRoute::rd, scalar(net::RouteDistinguisher::parse), "its route distinguisher"),
          key("route-targets", &TestRoute::targets, words_as(parse_targets), "its route targets"),
          key("vni", &TestRoute::vni, number<net::Vni>(0, net::max_vni), "that of an EVPN route"),
          key("neighbor", &TestRoute::neighbor, sender_of(config), "whom it came from"),
          key("source", &TestRoute::source, choice<policy::SourceType>(policy::source_type_names),
              "the kind of source"),
          key("rpki", &TestRoute::rpki, choice<policy::OriginState>(policy::origin_state_names), "its origin's state"),
          key("aspa", &TestRoute::aspa, choice<policy::AspaState>(policy::aspa_state_names), "its path's state"),
      }),
      {"prefix"});
  const auto brief = scalar([](std::string_view text) { return TestRoute{parse_test_nlri(text)}; });
  return converted(short_or_long(brief, mapping), with_key);
}

net::Buffer attributes_of(const TestRoute& route) {
  net::Buffer written = route.attributes.build(route.prefix, route.family && traits(*route.family).has_group_prefixes);
  wire::AttributeEditor editor;
  editor.assign(written);
  if (!route.targets.empty()) {
    editor.add_communities(wire::AttributeCode::extended_communities, route.targets, wire::extended_communities.size);
  }
  if (route.vni) {
    editor.replace(wire::evpn_fields, [&](net::Writer& out) { net::EvpnFields{.label = route.vni}.write(out); });
  }
  net::Writer all;
  if (!editor.write(all)) {
    throw net::InvalidValue("the route has more targets than fit in an UPDATE");
  }
  return net::copy_of(all.view());
}

std::string shown_targets(net::Bytes extended_communities) {
  std::vector<net::RouteTarget> targets = net::route_targets(extended_communities);
  std::ranges::sort(targets);
  std::string text;
  for (const net::RouteTarget& target : targets) {
    text += (text.empty() ? "" : " ") + target.to_string();
  }
  return text.empty() ? "none" : text;
}

std::string parse_expected_targets(std::string_view text) {
  return shown_targets(net::trim(text) == "none" ? net::Buffer() : parse_targets(text));
}

std::string parse_expected_rd(std::string_view text) {
  return net::trim(text) == "none" ? "none" : net::RouteDistinguisher::parse(text).to_string();
}

std::string shown(const wire::AttributeField& field, std::optional<net::Bytes> value) {
  if (!value && field.code == wire::AttributeCode::local_pref) {
    return std::to_string(wire::default_local_pref);
  }
  return value && !value->empty() ? field.format(*value) : "none";
}

Type<Expectation> expectation() {
  const auto action = choice<policy::Action>({policy::action_names.begin(), policy::action_names.end() - 1});
  Keys<Expectation> keys{
      key("action", &Expectation::action, action, "the verdict"),
      key("term", &Expectation::term, text(), "the name of the term that decides"),
      key("reason", &Expectation::reason, text(), "that term's reason"),
      key("weight", &Expectation::weight, number<uint16_t>(0, UINT16_MAX), "the weight"),
      key("rd", &Expectation::rd, scalar(parse_expected_rd), "the route distinguisher that the policy sets"),
      key("route-targets", &Expectation::targets, words_as(parse_expected_targets), "all its route targets"),
  };
  for (const wire::AttributeField& field : wire::attribute_fields()) {
    keys.push_back({field.name, field.help,
                    [&field](Context&, const Node& node, Expectation& expected) {
                      net::Writer value;
                      if (const std::string text = joined_text_of(node); net::trim(text) != "none") {
                        field.parse(net::trim(text), value);
                      }
                      expected.values.emplace_back(&field, shown(field, value.view()));
                    },
                    schema::list(schema::scalar())});
  }
  return short_or_long(converted(action, [](policy::Action verdict) { return Expectation{verdict}; }),
                       Type<Expectation>{[mapping = mapping_of(keys)](Context& context, const Node& node) {
                                           Expectation expected = mapping.read(context, node);
                                           expected.action = expected.reason && node.find("action") == nullptr
                                                                 ? policy::Action::reject
                                                                 : expected.action;
                                           return expected;
                                         },
                                         schema_of(keys)});
}

policy::PolicyContext context_of(const Test& test, const NeighborName& sender, const Config& config) {
  using policy::SourceType;
  const Neighbor* known = find_neighbor(config, sender);
  SourceType learned = known != nullptr && known->asn == config.router.asn ? SourceType::ibgp : SourceType::ebgp;
  learned = known != nullptr && config.router.is_other_member(known->asn) ? SourceType::confederation : learned;
  const Router& router = config.router;
  const bool prepends_member =
      router.confederation &&
      (test.importer != nullptr ? learned != SourceType::ebgp
                                : test.exporter != nullptr && router.is_other_member(test.exporter->asn));
  const policy::Slurm* slurm = config.rpki.slurm.exceptions.get();
  const net::Asn own_asn = prepends_member ? router.asn : router.public_asn();
  return {
      .family = test.route.family.value_or(net::Family::ipv4_unicast),
      .source = test.route.source.value_or(sender == NeighborName() ? SourceType::local : learned),
      .sender = sender.address,
      .sender_link = sender.interface,
      .sender_vrf = sender.vrf,
      .local_asn = config.router.public_asn(),
      .prepended_asn = test.importer != nullptr ? test.importer->asn : own_asn,
      .kept_private_asn = test.exporter != nullptr && !test.exporter->as_override ? test.exporter->asn : 0,
      .rpki = slurm != nullptr ? &slurm->assertions() : nullptr,
      .assumed_origin_state =
          slurm != nullptr ? test.route.rpki : test.route.rpki.value_or(policy::OriginState::not_found),
      .assumed_aspa_state = test.route.aspa,
      .prepends_member = prepends_member,
  };
}

// What differs from the expectation; empty if nothing does.
std::string evaluate(const Expectation& expected, const policy::Policy& policy, const policy::Verdict& verdict) {
  const policy::Term* term = verdict.term ? &policy.term(*verdict.term) : nullptr;
  if (verdict.action != expected.action || (expected.term && (term == nullptr || term->name != *expected.term))) {
    return fmt::format("expected {}{}, but got {} by {}", policy::action_names[static_cast<size_t>(expected.action)],
                       expected.term ? " by term " + *expected.term : "",
                       policy::action_names[static_cast<size_t>(verdict.action)],
                       verdict.term ? policy.describe(*verdict.term) : "reaching the end");
  }
  if (const std::string reason = term == nullptr || term->reason.empty() ? "policy" : term->reason;
      expected.reason.value_or(reason) != reason) {
    return fmt::format("expected the reason {}, but got {}", net::printable(expected.reason.value_or("")), reason);
  }
  if (expected.weight.value_or(verdict.chosen.weight) != verdict.chosen.weight) {
    return fmt::format("expected weight {}, but got {}", expected.weight.value_or(0), verdict.chosen.weight);
  }
  std::string differences;
  const auto compare = [&](std::string_view name, const std::optional<std::string>& wanted, const std::string& got) {
    if (wanted && got != *wanted) {
      differences += fmt::format("{}expected {} {}, but got {}", differences.empty() ? "" : "; ", name, *wanted, got);
    }
  };
  for (const auto& [field, wanted] : expected.values) {
    compare(field->name, wanted, shown(*field, find_attribute(verdict.attributes, field->code)));
  }
  compare("rd", expected.rd, verdict.chosen.rd ? verdict.chosen.rd->to_string() : "none");
  compare("route-targets", expected.targets,
          shown_targets(attribute_value(verdict.attributes, wire::AttributeCode::extended_communities)));
  return differences;
}

policy::Policy policy_of(const Context& context, const Test& test, const Config& config) {
  policy::Policy policy = test.policy;
  if (test.importer != nullptr || test.exporter != nullptr) {
    policy = test.importer != nullptr ? test.importer->import_policy : test.exporter->export_policy;
  } else if (test.owner != nullptr) {
    policy = policy.bind(test.owner->variables(config.router));
  } else {
    policy = bind_without_neighbor(
        context, policy, "name a 'neighbor', or test it with 'import' or 'export', for a neighbor's variables");
  }
  if (!policy.is_bound()) {
    throw net::InvalidValue("its policies use the neighbor's AS or address, which only a session can tell");
  }
  return policy;
}

// A test runs only the policy, but this one rule of export is there for the policy to lift.
bool is_held_by_no_export(const Test& test, net::Bytes attributes, const policy::Verdict& verdict,
                          const Router& router) {
  const net::Bytes communities = attribute_value(attributes, wire::AttributeCode::communities);
  const Neighbor* to = test.exporter;
  return to != nullptr && to->asn != router.asn && !router.is_other_member(to->asn) && !to->route_server_client &&
         verdict.action == policy::Action::accept && !verdict.lifts_no_export() &&
         wire::has_community(communities, wire::community::blackhole) &&
         wire::has_community(communities, wire::community::no_export);
}

void run(Context& context, const Node& node, const Test& test, const Config& config) {
  const policy::Policy policy = policy_of(context, test, config);
  const NeighborName sender = test.importer != nullptr ? test.importer->key() : test.route.neighbor;
  const net::Buffer attributes = attributes_of(test.route);
  policy::Item item{test.route.prefix};
  policy::Evaluator evaluator;
  const policy::OneKey keys(test.route.key);
  policy::PolicyContext policy_context = context_of(test, sender, config);
  policy_context.keys = &keys;
  const auto verdicts = evaluator.run(policy, policy_context, attributes, {&item, 1}).verdicts;
  if (is_held_by_no_export(test, attributes, verdicts.front(), config.router)) {
    context.problems.warn(node.location,
                          "the policy accepts this blackhole route, but NO_EXPORT keeps it from being "
                          "sent; let the term remove 'no-export' by name");
  }
  if (const std::string differences = evaluate(test.expected, policy, verdicts.front()); !differences.empty()) {
    throw net::InvalidValue(fmt::format("policy test '{}' failed: {}",
                                        net::printable(test.name.empty() ? test.route.nlri : test.name), differences));
  }
}

Keys<Test> test_keys(const Config& config) {
  return {
      key("name", &Test::name, text(), "what the test shows"),
      key("policy", &Test::policy, tested_policy_list(), "the policies to test"),
      key("neighbor", &Test::owner, neighbor_of(config), "with 'policy': the neighbor whose variables to use"),
      key("import", &Test::importer, neighbor_of(config), "the neighbor whose import policies to test"),
      key("export", &Test::exporter, neighbor_of(config), "the neighbor whose export policies to test"),
      key("route", &Test::route, test_route(config), "the route that goes in"),
      key("expect", &Test::expected, expectation(), "accept, reject or blackhole, or a mapping with attributes"),
  };
}

}  // namespace

Schema policy_tests_schema() {
  return schema::list(schema_of(test_keys({}), {"route", "expect"}));
}

size_t run_policy_tests(Context& context, const Node& node, const Config& config) {
  const Keys<Test> keys = test_keys(config);
  const bool rest_is_valid = context.problems.error_count() == 0;
  const auto items = items_of(node);
  for (const Node* item : items) {
    Test test;
    const bool is_valid = context.attempt(*item, {}, [&] {
      Given given;
      read_keys(context, *item, keys, test, given);
      require_keys(context, *item, keys, given, {"route", "expect"});
      if (std::ranges::count(std::array{given.has("policy"), given.has("import"), given.has("export")}, true) != 1) {
        throw net::InvalidValue("a test needs exactly one of 'policy', 'import' and 'export'");
      }
      if (given.has("neighbor") && !given.has("policy")) {
        throw net::InvalidValue("'neighbor' goes with 'policy'; for the route's sender, write it within 'route'");
      }
    });
    if (is_valid && rest_is_valid) {
      context.attempt(*item, {}, [&] { run(context, *item, test, config); });
    }
  }
  return items.size();
}

}  // namespace peregrine::config
