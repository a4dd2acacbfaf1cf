// Policies that call others, and lists with inline terms.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include "folder.hpp"
#include "peregrine/policy/evaluator.hpp"
#include "peregrine/wire/attribute_text.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class Calls : public ConfigFolder {
 protected:
  std::string run(const std::string& policies, const std::string& route, const std::string& expect) const {
    return outcome(
        fmt::format("policies: {{{}}}\npolicy-tests: [{{policy: p, route: {{prefix: 11.0.0.0/8, {}}}, expect: {}}}]",
                    policies, route, expect));
  }
};

TEST_F(Calls, ACalleeDecidesOrComesBack) {
  const std::string policies = R"(p: [{call: q}, {set: {med: +1}, action: accept}],
      q: [{name: one, match: {med: 1}, action: accept}, {match: {med: 2}, action: reject, reason: two},
          {match: {med: 3}, action: return}, {set: {med: +10}}])";
  EXPECT_EQ(run(policies, "med: 1", "{med: 1, term: one}"), "accepted");
  EXPECT_EQ(run(policies, "med: 2", "{reason: two}"), "accepted");
  EXPECT_EQ(run(policies, "med: 3", "{med: 4}"), "accepted");
  EXPECT_EQ(run(policies, "med: 4", "{med: 15}"), "accepted");
  EXPECT_THAT(run(policies, "med: 2", "accept"),
              testing::ContainsRegex("got reject by policy q, term 2 .*, called by policy p, term 1"));
  EXPECT_THAT(run(policies, "med: 2", "{reason: other}"), HasSubstr("expected the reason other, but got two"));
}

TEST_F(Calls, ATermMatchesSetsCallsAndThenActs) {
  const std::string policies = R"(p: [{match: {med: 1}, set: {med: 5}, call: q, action: accept}],
      q: [{match: {med: 5}, set: {local-pref: 7}, call: none, action: return}, {action: reject}], none: [])";
  EXPECT_EQ(run(policies, "med: 1", "{med: 5, local-pref: 7}"), "accepted");
  EXPECT_EQ(run(policies, "med: 5", "reject"), "accepted");
}

TEST_F(Calls, AReturnFromAListedPolicyGoesOnWithTheNext) {
  EXPECT_EQ(outcome(R"(
policies: {p: [{action: return}]}
policy-tests: [{policy: [p, accept], route: 11.0.0.0/8, expect: accept}, {policy: p, route: 11.0.0.0/8, expect: reject}])"),
            "accepted");
}

TEST_F(Calls, CyclesUnknownNamesAndRunawayCallsAreErrors) {
  EXPECT_THAT(outcome("policies: {a: [{call: b}], b: [{call: c}], c: [{call: a}]}"),
              HasSubstr("cycle: a -> b -> c -> a"));
  EXPECT_THAT(outcome("policies: {a: [{match: {med: 1}, call: a}]}"), HasSubstr("cycle: a -> a"));
  EXPECT_THAT(outcome("policies: {hygiene: [], a: [{call: hygeine}]}"), HasSubstr("did you mean 'hygiene'?"));
  std::string deep = "policies:\n  p5000: []\n";
  std::string wide = "policies:\n  p30: [{set: {med: 1}}]\n";
  for (int level = 0; level < 5000; ++level) {
    deep += fmt::format("  p{}: [{{call: p{}}}]\n", level, level + 1);
    wide += level < 30 ? fmt::format("  p{0}: [{{call: p{1}}}, {{call: p{1}}}]\n", level, level + 1) : "";
  }
  EXPECT_THAT(outcome(deep), HasSubstr("at most 32 deep"));
  EXPECT_THAT(outcome(wide), HasSubstr("more than 60000 terms"));
}

TEST_F(Calls, WhatIsOnlyForOneDirectionIsFoundInCallees) {
  EXPECT_THAT(outcome(R"(
policies: {p: [{call: q}], q: [{set: {next-hop: self}, action: accept}]}
neighbors: [{address: 192.0.2.2, asn: 7, import: p}])"),
              HasSubstr("only for export"));
}

TEST_F(Calls, AVariableCanChooseTheCallee) {
  const std::string sections = R"(
policies:
  p: [{call: "for-$name"}, {action: accept}]
  for-a: [{set: {med: $peer-as}}]
  for-b: [{action: reject}]
  for-loop: [{call: p}]
policy-tests:
  - {policy: p, neighbor: a, route: 11.0.0.0/8, expect: {med: 7}}
  - {import: b, route: 11.0.0.0/8, expect: reject}
neighbors:
  - {address: 192.0.2.2, asn: 7, name: a, import: p}
  - {address: 192.0.2.3, asn: 8, name: b, import: p}
)";
  EXPECT_EQ(outcome(sections), "accepted");
  EXPECT_THAT(outcome(sections + "  - {address: 192.0.2.4, asn: 9, name: loop, import: p}"),
              AllOf(HasSubstr("neighbor loop"), HasSubstr("'for-loop'")));
}

TEST_F(Calls, ListsTakeInlineTermsAndTheGroupsList) {
  const config::Config config = parse(R"(
groups: {g: {import: [reject-bogons, {set: {local-pref: +20}, action: accept}], export: {action: accept}}}
neighbors:
  - {address: 192.0.2.2, asn: 7, group: g, import: [{set: {local-pref: $peer-as}}, $group]}
  - {address: 192.0.2.3, asn: 8, group: g}
policy-tests:
  - {import: 192.0.2.2, route: 11.0.0.0/8, expect: {local-pref: 27, term: "2"}}
  - {import: 192.0.2.2, route: 10.0.0.0/8, expect: {reason: bogon-prefix}}
  - {import: 192.0.2.3, route: 11.0.0.0/8, expect: {local-pref: 120}}
)");
  EXPECT_THAT(config.policies,
              testing::IsSupersetOf({testing::Key("192.0.2.2/import"), testing::Key("group:g/import")}));
  EXPECT_THAT(outcome("neighbors: [{address: 192.0.2.2, asn: 7, import: $group}]"), HasSubstr("there is none here"));
}

// Random policies, with the plainest way to run them.
class Program {
 public:
  static constexpr uint32_t policy_count = 4;

  struct Route {
    uint32_t med = 0;
    unsigned length = 0;
  };

  explicit Program(Random& random) {
    for (uint32_t index = 0; index < policy_count; ++index) {
      for (uint32_t count = random.below(5); count > 0; --count) {
        const bool calls = index + 1 < policy_count && random.one_in(2);
        policies_[index].push_back({random.below(4), random.below(4),
                                    calls ? index + 1 + random.below(policy_count - index - 1) : 0, random.below(6)});
      }
    }
  }

  std::string yaml() const {
    constexpr std::array matches{"", "match: {med: $own}, ", "match: {med: '< 3'}, ", "match: {prefix-length: 8}, "};
    constexpr std::array sets{"", "set: {med: $own}, ", "set: {med: +1}, ", "set: {med: 2}, "};
    constexpr std::array actions{"action: accept", "action: reject", "action: return", "", "", ""};
    std::string text = "policies:\n";
    for (uint32_t index = 0; index < policy_count; ++index) {
      text += fmt::format("  p{}:\n", index);
      for (const Term& term : policies_[index]) {
        text += fmt::format("    - {{{}{}{}{}}}\n", matches[term.match], sets[term.set],
                            term.callee != 0 ? fmt::format("call: p{}, ", term.callee) : "", actions[term.action]);
      }
    }
    return text;
  }

  // Whether it accepts; nothing if it returns.
  std::optional<bool> run(uint32_t index, uint32_t own, Route& route) const {
    for (const Term& term : policies_[index]) {
      if (!std::array{true, route.med == own, route.med < 3, route.length == 8}[term.match]) {
        continue;
      }
      route.med = std::array{route.med, own, route.med + 1, 2U}[term.set];
      if (const auto verdict = term.callee != 0 ? run(term.callee, own, route) : std::nullopt) {
        return verdict;
      }
      if (term.action < 3) {
        return term.action == 2 ? std::nullopt : std::optional(term.action == 0);
      }
    }
    return std::nullopt;
  }

 private:
  struct Term {
    uint32_t match;
    uint32_t set;
    uint32_t callee;  // zero for none
    uint32_t action;
  };

  std::array<std::vector<Term>, policy_count> policies_;
};

// By receiver and prefix length. Rejected routes are absent.
using Meds = std::map<std::pair<uint32_t, unsigned>, uint32_t>;

Meds meds_from_one_run(const policy::SharedPolicy& shared, size_t receivers) {
  wire::AttributeBuilder builder;
  builder.set(*std::ranges::find(wire::attribute_fields(), "med", &wire::AttributeField::name), "1");
  std::array items{policy::Item{net::Prefix::parse("11.0.0.0/8")}, policy::Item{net::Prefix::parse("11.0.0.0/9")}};
  const net::Buffer attributes = builder.build(items[0].prefix);
  policy::ReceiverSets sets;
  sets.reset(receivers);
  policy::Evaluator evaluator;
  Meds meds;
  for (const policy::Verdict& verdict : evaluator.run(shared, sets, {}, attributes, {items}).verdicts) {
    sets.for_each(
        verdict.action == policy::Action::accept ? verdict.routes.receivers : policy::nobody, [&](uint32_t receiver) {
          const net::Bytes med = verdict.patches != 0
                                     ? shared.value_of(shared.patches()[std::countr_zero(verdict.patches)], receiver)
                                     : attribute_value(verdict.attributes, wire::AttributeCode::med);
          for (const policy::Item& item : verdict.routes.items) {
            meds[{receiver, item.prefix.length()}] = net::Reader(med).u32();
          }
        });
  }
  return meds;
}

TEST_F(Calls, OneRunForManyReceiversAgreesWithAPlainInterpreter) {
  size_t patched = 0;
  for (uint32_t seed = 0; seed < 300; ++seed) {
    Random random(seed);
    const Program program(random);
    std::string text = program.yaml() + "neighbors:\n";
    Meds expected;
    for (uint32_t own = 1; own <= 3; ++own) {
      text += fmt::format("  - {{address: 192.0.2.1{0}, asn: 7, vars: {{own: {0}}}, export: [p0, p2, accept]}}\n", own);
      for (const unsigned length : {8, 9}) {
        Program::Route route{1, length};
        const auto first = program.run(0, own, route);
        if (first ? *first : program.run(2, own, route).value_or(true)) {
          expected[{own - 1, length}] = route.med;
        }
      }
    }
    std::vector<policy::Policy> policies;
    std::ranges::transform(parse(text).neighbors, std::back_inserter(policies), &config::Neighbor::export_policy);
    const policy::SharedPolicy shared(policies);
    patched += shared.patches().size();
    ASSERT_EQ(meds_from_one_run(shared, policies.size()), expected) << text;
  }
  EXPECT_GT(patched, 20);
}

}  // namespace
}  // namespace peregrine::test
