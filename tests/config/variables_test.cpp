// Names of neighbors, and the variables of policies.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include "folder.hpp"

namespace peregrine::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

class Variables : public ConfigFolder {
 protected:
  static std::string with_term(const std::string& term, const std::string& keys = "asn: 7") {
    return fmt::format(R"(
prefix-sets: {{irr-7: [10.0.0.0/8], irr-7-v4: [11.0.0.0/8], edge-in: [12.0.0.0/8], "a$b": [13.0.0.0/8]}}
as-sets: {{cone-7: [70]}}
policies: {{p: [{{{}}}, {{action: reject}}]}}
groups: {{g: {{import: p, export: p, vars: {{site: 1, cost: 50, verdict: accept}}}}}}
neighbors: [{{address: 192.0.2.2, name: edge, group: g, vars: {{site: 3}}, {}}}]
)",
                       term, keys);
  }

  std::string run(const std::string& term, const std::string& route, const std::string& expect,
                  const std::string& keys = "asn: 7") const {
    return outcome(with_term(term, keys) + fmt::format("policy-tests: [{{export: edge, route: {{{}{}}}, expect: {}}}]",
                                                       route.starts_with("prefix") ? "" : "prefix: 10.0.0.0/8, ", route,
                                                       expect));
  }
};

TEST_F(Variables, StandInAnyCondition) {
  const std::vector<std::array<std::string, 3>> cases{
      {"prefix-set: irr-$peer-as", "prefix: 10.0.0.0/8", "prefix: 11.0.0.0/8"},
      {"prefix-set: irr-$peer-as-v4", "prefix: 11.0.0.0/8", "prefix: 10.0.0.0/8"},
      {"covered-by: $name-in", "prefix: 12.1.0.0/16", "prefix: 10.0.0.0/8"},
      {"prefix-set: a$b", "prefix: 13.0.0.0/8", "prefix: 10.0.0.0/8"},
      {"prefix: '10.${site}0.0.0/16'", "prefix: 10.30.0.0/16", "prefix: 10.10.0.0/16"},
      {"origin-as: [cone-$peer-as, $peer-as]", "as-path: [70]", "as-path: [71]"},
      {"as-path: '^${local-as}_$peer-as_.*$site$'", "as-path: [64496, 7, 3]", "as-path: [64496, 7, 3, 1]"},
      {"med: $site-$cost", "med: 3", "med: 2"},
      {"next-hop: $peer-address", "next-hop: 192.0.2.2", "next-hop: 192.0.2.3"},
      {"neighbor: $name", "neighbor: edge", "neighbor: 192.0.2.3"},
      {"not: {any-of: [{large-community: '1:0:$peer-as'}, {med: 9}]}", "med: 1", "large-communities: '1:0:7'"},
  };
  for (const auto& [match, matching, other] : cases) {
    EXPECT_EQ(run("match: {" + match + "}, action: accept", matching, "accept"), "accepted") << match;
    EXPECT_EQ(run("match: {" + match + "}, action: accept", other, "reject"), "accepted") << match;
  }
}

TEST_F(Variables, StandInAnyChangeAndInTheAction) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"med: $cost", "med: 50"},
      {"med: +$cost", "med: 51"},
      {"local-pref: 1$cost", "local-pref: 150"},
      {"prepend: $site", "as-path: [64496, 64496, 64496]"},
      {"prepend: [$peer-as]", "as-path: [7]"},
      {"next-hop: $peer-address", "next-hop: 192.0.2.2"},
      {"communities: {remove: '9:$site', add: '$local-as:$site'}", "communities: '64496:3'"},
      {"communities: {replace: '1:$peer-as'}", "communities: '1:7'"},
      {"extended-communities: {add: 'rt:1:$site'}", "extended-communities: 'rt:1:3'"},
  };
  for (const auto& [set, expected] : cases) {
    EXPECT_EQ(run("set: {" + set + "}, action: $verdict", "med: 1, communities: '9:3'", "{" + expected + "}"),
              "accepted")
        << set;
  }
  EXPECT_EQ(run("set: {med: $local-as}, action: accept", "med: 1", "{med: 9}", "asn: 7, local-as: 9"), "accepted");
}

TEST_F(Variables, AStandardCommunityWithAFourOctetPeerAsMatchesNothing) {
  const std::string wide = "asn: 65543";
  const std::string term = "match: {community: ['0:$peer-as', '1:$site']}, action: accept";
  EXPECT_EQ(run(term, "communities: '0:7'", "reject", wide), "accepted");
  EXPECT_EQ(run(term, "communities: '1:3'", "accept", wide), "accepted");
  EXPECT_EQ(run("set: {communities: {remove: '$peer-as:*'}}, action: accept", "communities: '7:7'",
                "{communities: '7:7'}", wide),
            "accepted");
  EXPECT_THAT(outcome(with_term("set: {communities: {add: '0:$peer-as'}}", wide)), HasSubstr("65543"));
  EXPECT_THAT(outcome(with_term("match: {community: '1:0:$peer-as'}", wide)), HasSubstr("is not a community"));
}

TEST_F(Variables, EachMistakeNamesTheNeighborAndTheValue) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"match: {med: $cots}", "'$cots' is not defined; these are: $cost, $local-as"},
      {"match: {med: $sitex}", "'$sitex' is not defined"},
      {"match: {med: '${site'}", "lacks its closing '}'"},
      {"match: {prefix-set: irr-$site}", "there is no prefix set 'irr-3'"},
      {"match: {origin-as: cone-$cost}", "there is no AS set 'cone-50'"},
      {"set: {prepend: $cost}", "a count up to 32"},
      {"set: {med: $name}", "'edge' is not a whole number from 0 to 4294967295 (in 'med: $name')"},
      {"action: $site", "'3' is not one of: accept, reject"},
  };
  for (const auto& [term, message] : cases) {
    EXPECT_THAT(outcome(with_term(term)),
                AllOf(HasSubstr("neighbor edge (192.0.2.2): "), HasSubstr("p.yaml:5:"), HasSubstr(message)));
  }
}

TEST_F(Variables, AreRefusedWhereThereIsNoNeighbor) {
  const std::string file = with_term("match: {med: $site}");
  EXPECT_THAT(outcome(file + "kernel: {export: p}"), HasSubstr("the others belong to a neighbor"));
  EXPECT_THAT(outcome(file + "policy-tests: [{policy: p, route: 10.0.0.0/8, expect: reject}]"),
              HasSubstr("test it with 'import' or 'export'"));
  EXPECT_EQ(outcome(with_term("match: {origin-as: $local-as}") + "kernel: {export: p}"), "accepted");
}

TEST_F(Variables, ThatOnlyASessionKnowsWaitForIt) {
  const config::Neighbor waiting = parse(with_term("match: {prefix-set: irr-$peer-as}", "asn: external")).neighbors[0];
  EXPECT_FALSE(waiting.import_policy.is_bound());
  EXPECT_TRUE(waiting.import_policy.bind({{"peer-as", "7"}}).is_bound());
  EXPECT_THAT(refusal([&] { waiting.import_policy.bind({{"peer-as", "8"}}); }), HasSubstr("no prefix set 'irr-8'"));
  EXPECT_THAT(outcome(with_term("match: {first-as: '$peer-as$x'}", "asn: external")), HasSubstr("'$x' is not defined"));
}

TEST_F(Variables, WhatCanFitNoSessionIsRefusedAtOnce) {
  for (const std::string match :
       {"large-community: '0:$peer-as'", "as-path: '^($peer-as'", "prefix-set: [irr-$peer-as, typo]"}) {
    EXPECT_THAT(outcome(with_term("match: {" + match + "}", "asn: external")), HasSubstr("neighbor edge")) << match;
  }
  EXPECT_EQ(outcome(with_term("match: {any-as: 100-$peer-as}", "asn: external")), "accepted");
}

TEST_F(Variables, OneThatNoPolicyUsesIsWarnedOf) {
  EXPECT_THAT(parse(with_term("match: {med: $site-$cost}, action: accept")).warnings,
              AllOf(testing::Contains(HasSubstr("no policy uses '$verdict'")),
                    testing::Contains(HasSubstr("no policy uses")).Times(1)));
}

TEST_F(Variables, NamesAndVarsAreChecked) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"[{address: 192.0.2.2, asn: 1, name: a}, {address: 192.0.2.3, asn: 1, name: a}]", "is already called a"},
      {"[{interface: a, asn: 1}, {address: 192.0.2.3, asn: 1, name: a}]", "is already called a"},
      {"[{address: 192.0.2.2, asn: 1, name: 192.0.2.3}]", "with a letter among them"},
      {"[{address: 192.0.2.2, asn: 1, name: 'a b'}]", "is not a name"},
      {"[{address: 192.0.2.2, asn: 1, name: AS7}]", "a choice of several neighbors"},
      {"[{address: 192.0.2.2, asn: 1, name: all}]", "a choice of several neighbors"},
      {"[{range: 192.0.2.0/24, asn: 1, name: a}]", "a range has many neighbors"},
      {"[{address: 192.0.2.2, asn: 1, vars: {peer-as: 1}}]", "'$peer-as' is built in"},
      {"[{address: 192.0.2.2, asn: 1, vars: {1st: 1}}]", "the name of a variable"},
      {"[{address: 192.0.2.2, asn: 1, vars: {a: [1]}}]", "expected a single value"},
      {"[]\ngroups: {g: {name: a}}", "a group cannot give one"},
      {"[{address: 192.0.2.2, asn: 1, name: edge}]\npolicies: {p: [{match: {neighbor: edgy}}]}",
       "did you mean 'edge'?"},
  };
  for (const auto& [neighbors, message] : cases) {
    EXPECT_THAT(outcome("neighbors: " + neighbors), HasSubstr(message));
  }
}

TEST_F(Variables, APolicyIsCompiledOnceHoweverManyNeighborsJoinAndBindIt) {
  const config::Config config = parse(R"(
policies: {own: [{set: {med: $peer-as}}], long: [{match: {med: 1}, action: reject}, {action: accept}]}
neighbors:
  - {address: 192.0.2.2, asn: 1, import: long, export: [own, long]}
  - {address: 192.0.2.3, asn: 2, import: long, export: [own, long]}
)");
  const policy::Policy& first = config.neighbors[0].export_policy;
  const policy::Policy& second = config.neighbors[1].export_policy;
  EXPECT_EQ(&first.term(1), &config.policies.at("long").term(0));
  EXPECT_EQ(&first.term(0), &second.term(0));
  EXPECT_EQ(first.shape(), second.shape());
  EXPECT_NE(first, second);
}

TEST_F(Variables, OnlyTheFirstUnknownNamesAreComparedWithAllThatAreDefined) {
  std::string policies = "prefix-sets: {good: []}\npolicies:\n";
  for (int number = 0; number < 100; ++number) {
    policies += fmt::format("  p{0}: [{{match: {{prefix-set: good{0}}}, action: accept}}]\n", number);
  }
  EXPECT_THAT(outcome(policies), AllOf(HasSubstr("'good0'; the choices are"), HasSubstr("no prefix set 'good99'"),
                                       Not(HasSubstr("'good99'; "))));
}

}  // namespace
}  // namespace peregrine::test
