#include "policy_tests.hpp"

#include "parameters.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "policy_lists.hpp"
#include "routes.hpp"

namespace peregrine::config {
namespace {

struct TestRoute {
  net::Prefix prefix;
  NeighborName neighbor;
  std::optional<policy::SourceType> source;
  std::optional<policy::OriginState> rpki;
  policy::AspaState aspa = policy::AspaState::unknown;
  wire::AttributeBuilder attributes;
};

struct Expectation {
  policy::Action action = policy::Action::accept;
  std::optional<std::string> term;
  std::optional<std::string> reason;
  std::optional<uint16_t> weight;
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
    const bool is_address = key_of(config, text_of(node)).interface.empty() && !is_neighbor_name(net::trim(node.text));
    return is_address ? NeighborName{host_address().read(context, node)}
                      : neighbor_of(config).read(context, node)->key();
  }};
}

Type<TestRoute> test_route(const Config& config) {
  const Type<TestRoute> mapping = mapping_of(
      with_attribute_keys<TestRoute>({
          key("prefix", &TestRoute::prefix, scalar(net::Prefix::parse), "such as 203.0.113.0/24"),
          key("neighbor", &TestRoute::neighbor, sender_of(config), "whom it came from"),
          key("source", &TestRoute::source, choice<policy::SourceType>(policy::source_type_names),
              "the kind of source"),
          key("rpki", &TestRoute::rpki, choice<policy::OriginState>(policy::origin_state_names), "its origin's state"),
          key("aspa", &TestRoute::aspa, choice<policy::AspaState>(policy::aspa_state_names), "its path's state"),
      }),
      {"prefix"});
  return short_or_long(scalar([](std::string_view text) { return TestRoute{net::Prefix::parse(text)}; }), mapping);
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
      .family = unicast_family(test.route.prefix.version()),
      .source = test.route.source.value_or(sender == NeighborName() ? SourceType::local : learned),
      .sender = sender.address,
      .sender_link = sender.interface,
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
  for (const auto& [field, wanted] : expected.values) {
    if (const std::string got = shown(*field, find_attribute(verdict.attributes, field->code)); got != wanted) {
      differences +=
          fmt::format("{}expected {} {}, but got {}", differences.empty() ? "" : "; ", field->name, wanted, got);
    }
  }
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
  const net::Buffer attributes = test.route.attributes.build(test.route.prefix);
  policy::Item item{test.route.prefix};
  policy::Evaluator evaluator;
  const auto verdicts = evaluator.run(policy, context_of(test, sender, config), attributes, {&item, 1}).verdicts;
  if (is_held_by_no_export(test, attributes, verdicts.front(), config.router)) {
    context.problems.warn(node.location,
                          "the policy accepts this blackhole route, but NO_EXPORT keeps it from being "
                          "sent; let the term remove 'no-export' by name");
  }
  if (const std::string differences = evaluate(test.expected, policy, verdicts.front()); !differences.empty()) {
    throw net::InvalidValue(fmt::format("policy test '{}' failed: {}",
                                        net::printable(test.name.empty() ? item.prefix.to_string() : test.name),
                                        differences));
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
