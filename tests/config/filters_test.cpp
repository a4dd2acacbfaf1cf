// The conditions and changes that whole networks need, the built-in filters, and what `check` warns of.
#include <fmt/format.h>
#include <gmock/gmock.h>

#include "folder.hpp"

namespace peregrine::test {
namespace {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

class Filters : public ConfigFolder {
 protected:
  std::string run(const std::string& policy, const std::string& route, const std::string& expect) const {
    return outcome(fmt::format(R"(
community-sets: {{mixed: ["1:1", "1:2:*", "rt:1:3", no-export], all: "*"}}
as-sets: {{private: [64512-65534]}}
groups: {{peers: {{asn: 7}}, lab: {{asn: 8}}, empty: }}
neighbors:
  - {{address: [192.0.2.2, "2001:db8::2"], name: east, group: peers}}
  - {{interface: swp1, group: peers}}
  - {{address: "fe80::1%wg0", asn: 9}}
  - {{address: "fe80::1%swp1", asn: 9}}
  - {{range: 192.0.2.0/25, group: lab}}
policy-tests: [{{policy: {}, route: {{{}{}}}, expect: {}}}]
)",
                               policy, route.starts_with("prefix") ? "" : "prefix: 11.0.0.0/8, ", route, expect));
  }

  std::vector<std::string> warnings_for(const std::string& keys, const std::string& sections = "") const {
    return parse(fmt::format(
                     "{}\nneighbors: [{{<<: {{address: 192.0.2.2, asn: 7, import: reject, export: reject}}, {}}}]",
                     sections, keys))
        .warnings;
  }
};

TEST_F(Filters, ConditionsTellRoutesApart) {
  const std::vector<std::array<std::string, 3>> cases{
      {"community-set: mixed", "communities: '1:1'", "communities: '1:2'"},
      {"community-set: mixed", "large-communities: '1:2:9'", "large-communities: '1:1:9'"},
      {"community-set: mixed", "extended-communities: 'rt:1:3'", "extended-communities: 'ro:1:3'"},
      {"community-set: all", "large-communities: '5:5:5'", "med: 1"},
      {"all-of: [{community: '1:1'}, {community: '1:2'}]", "communities: '1:1 1:2'", "communities: '1:2'"},
      {"community-count: '> 1'", "communities: '1:1 1:2'", "communities: '1:1', large-communities: '1:1:1 1:1:2'"},
      {"large-community-count: 0", "communities: '1:1'", "large-communities: '1:1:1'"},
      {"extended-community-count: 1", "extended-communities: 'rt:1:3'", "med: 1"},
      {"later-as: 174", "as-path: [7, 174, 9]", "as-path: [174, 174, 9]"},
      {"neighbor: east", "neighbor: '2001:db8::2'", "neighbor: 192.0.2.3"},
      {"neighbor: swp1", "neighbor: swp1", "neighbor: 'fe80::1%wg0'"},
      {"neighbor: swp1", "neighbor: swp1", "neighbor: 'fe80::1%swp1'"},
      {"neighbor: 'FE80:0::1%wg0'", "neighbor: 'fe80::1%wg0'", "neighbor: swp1"},
      {"neighbor: 'group:peers'", "neighbor: swp1", "neighbor: 192.0.2.3"},
      {"neighbor: ['group:lab', 'group:empty']", "neighbor: 192.0.2.3", "neighbor: 192.0.2.2"},
  };
  for (const auto& [match, matching, other] : cases) {
    EXPECT_EQ(run("{match: {" + match + "}, action: accept}", matching, "accept"), "accepted") << match;
    EXPECT_EQ(run("{match: {" + match + "}, action: accept}", other, "reject"), "accepted") << match;
  }
  EXPECT_THAT(run("{match: {neighbor: 'group:peer'}}", "med: 1", "reject"), HasSubstr("did you mean 'group:peers'?"));
}

TEST_F(Filters, PolicyTestsNameNeighborsAsCommandsDo) {
  EXPECT_EQ(parse(R"(
neighbors:
  - {interface: swp1, asn: 7, import: [{set: {med: 1}}, accept], export: reject}
  - {address: "fe80::1%wg0", asn: 8, import: [{set: {med: 2}}, accept], export: accept}
  - {address: "fe80::1%swp1", asn: 9, import: [{set: {med: 3}}, accept], export: accept}
policy-tests:
  - {import: swp1, route: "2001:db8::/32", expect: {med: 1}}
  - {import: "fe80::1%wg0", route: "2001:db8::/32", expect: {med: 2}}
  - {import: "fe80::1%swp1", route: "2001:db8::/32", expect: {med: 3}}
  - {export: swp1, route: "2001:db8::/32", expect: reject}
  - {export: "fe80::1%wg0", route: "2001:db8::/32", expect: accept}
)")
                .policy_tests_passed,
            5);
}

TEST_F(Filters, ChangesDoWhatTheySay) {
  const std::vector<std::array<std::string, 3>> cases{
      {"local-pref: '+5'", "med: 1", "local-pref: 105"},
      {"local-pref: -500", "local-pref: 300", "local-pref: 0"},
      {"local-pref: +4294967295", "med: 1", "local-pref: 4294967295"},
      {"weight: 7", "med: 1", "weight: 7"},
      {"remove-as: [private, 9]", "as-path: [7, 64512, 9, 8]", "as-path: [7, 8]"},
      {"replace-as: {private: 5, 9: $local-as}", "as-path: [7, 64512, 9, 8]", "as-path: [7, 5, 64496, 8]"},
      {"remove-community-set: mixed", "communities: '1:1 1:2', large-communities: '1:2:3'",
       "communities: '1:2', large-communities: none"},
      {"link-bandwidth: 8k", "extended-communities: '0x4004000100000000'",
       "extended-communities: '0x0004fbf0447a0000'"},
      {"link-bandwidth: 0.008M non-transitive", "med: 1", "extended-communities: '0x4004fbf0447a0000'"},
      {"link-bandwidth: remove", "extended-communities: '0x0004000100000000'", "extended-communities: none"},
  };
  for (const auto& [set, route, expected] : cases) {
    EXPECT_EQ(run("{set: {" + set + "}, action: accept}", route, "{" + expected + "}"), "accepted") << set;
  }
  for (const std::string bandwidth : {"10", "G", "-1G", "nanG", "1G sideways", "1e99T", "''"}) {
    EXPECT_THAT(run("{set: {link-bandwidth: " + bandwidth + "}}", "med: 1", "reject"), HasSubstr("bits a second"))
        << bandwidth;
  }
}

TEST_F(Filters, BuiltInOnesGiveTheirReasons) {
  std::vector<int> long_path(101, 7);
  const std::vector<std::pair<std::string, std::string>> cases{
      {"prefix: 11.0.0.0/25", "prefix-too-long"},
      {"prefix: '2a00::/49'", "prefix-too-long"},
      {"prefix: 0.0.0.0/0", "prefix-too-short"},
      {"prefix: '2a00::/11'", "prefix-too-short"},
      {"prefix: 10.0.0.0/8", "bogon-prefix"},
      {"as-path: [7, 23456, 7]", "bogon-as"},
      {"as-path: [7, 4200000000]", "bogon-as"},
      {fmt::format("as-path: [{}]", fmt::join(long_path, ", ")), "path-too-long"},
      {"rpki: invalid", "rpki-invalid"},
      {"as-path: [7, 3356, 8]", "transit-free-as"},
  };
  for (const auto& [route, reason] : cases) {
    EXPECT_EQ(run("[reject-unsafe, reject-transit-free, accept]", route, "{reason: " + reason + "}"), "accepted")
        << route;
  }
  for (const std::string route : {"prefix: 11.0.0.0/24", "prefix: '2a00::/48'", "as-path: [3356, 3356, 131072]"}) {
    EXPECT_EQ(run("[reject-unsafe, reject-transit-free, accept]", route, "accept"), "accepted") << route;
  }
}

TEST_F(Filters, AFileThatHasItsOwnPolicyOfABuiltInNameKeepsIt) {
  EXPECT_EQ(outcome(R"(
policies: {a: [{call: reject-long-paths}], reject-long-paths: [{action: accept}]}
policy-tests: [{policy: a, route: 11.0.0.0/8, expect: accept}])"),
            "accepted");
}

TEST_F(Filters, WhatCanNeverRunOrAcceptIsWarnedOf) {
  const std::string policies =
      "policies: {all: [{call: accept}], some: [{match: {med: 1}, action: return}, {action: accept}]}";
  const std::vector<std::pair<std::string, std::string>> cases{
      {"[accept, reject-bogons]", "never runs"},
      {"[all, reject-bogons]", "never runs"},
      {"[reject, accept]", "never runs"},
      {"[reject-bogons, {set: {med: $peer-as}}]", "rejects everything"},
      {"[{call: all}, {action: reject}]", "no route reaches"},
      {"[{match: {med: 1}, action: accept}, {match: {med: 1, origin: igp}, action: reject}]", "term 1 decides"},
      {"[reject-bogons]", "rejects everything"},
      {"[reject-long-paths, {set: {med: 1}}]", "rejects everything"},
      {"[{action: accept, reason: fine}]", "no effect"},
  };
  for (const auto& [list, warning] : cases) {
    EXPECT_THAT(warnings_for("import: " + list, policies), ElementsAre(HasSubstr(warning))) << list;
  }
  for (const std::string list :
       {"[some, reject-bogons]", "[reject-long-paths, all]", "[]",
        "[{match: {med: 1}, action: accept}, {set: {med: 1}}, {match: {med: 1}, action: reject}]"}) {
    EXPECT_THAT(warnings_for("import: " + list, policies), IsEmpty()) << list;
  }
}

TEST_F(Filters, AChangeThatHasNoEffectWhereverItIsUsedIsWarnedOf) {
  for (const std::string term : {"set: {local-pref: 5}, action: accept", "set: {weight: 5}, action: accept",
                                 "match: {med: 1}, set: {med: 5}, action: reject}, {action: accept"}) {
    const std::string policies = "policies: {p: [{" + term + "}]}";
    EXPECT_THAT(warnings_for("export: p", policies), ElementsAre(HasSubstr("no effect"))) << term;
    EXPECT_THAT(warnings_for("export: p, import: p", policies), IsEmpty()) << term;
  }
  EXPECT_THAT(warnings_for("asn: 64496, export: {set: {local-pref: 5}, action: accept}"), IsEmpty());
  EXPECT_THAT(parse("kernel: {export: {set: {med: 5}, action: accept}}").warnings,
              ElementsAre(HasSubstr("no effect in kernel.export")));
}

TEST_F(Filters, WhatIsUsedOnlyLaterInTheFileIsNotWarnedOf) {
  EXPECT_THAT(warnings_for("vars: {cost: 5}, export: {set: {med: $cost}, action: accept}"), IsEmpty());
  EXPECT_THAT(warnings_for("group: g, import: [$group, accept]", "groups: {g: {import: reject-bogons}}"), IsEmpty());
  EXPECT_THAT(warnings_for("group: g", "groups: {g: {import: reject-bogons}}"),
              ElementsAre(HasSubstr("rejects everything")));
}

TEST_F(Filters, ATestOfABlackholeRouteThatWouldNotBeSentIsWarnedOf) {
  const std::string test =
      "policy-tests: [{export: 192.0.2.2, route: {prefix: 11.0.0.1/32, communities: [blackhole, no-export]}, expect: "
      "accept}]";
  EXPECT_THAT(warnings_for("export: {set: {communities: {replace: '7:666'}}, action: accept}", test),
              ElementsAre(HasSubstr("NO_EXPORT keeps it")));
  EXPECT_THAT(warnings_for("export: {set: {communities: {remove: no-export}}, action: accept}", test), IsEmpty());
}

TEST_F(Filters, ASetThatNothingUsesIsWarnedOf) {
  const std::string sets = "prefix-sets: {irr-7: [], irr-8: []}\nas-sets: {spare: []}\ncommunity-sets: {idle: []}";
  const std::string import = "import: {match: {prefix-set: irr-$peer-as}, action: accept}";
  EXPECT_THAT(warnings_for(import, sets), ElementsAre(HasSubstr("'irr-8'"), HasSubstr("'spare'"), HasSubstr("'idle'")));
  EXPECT_THAT(warnings_for("asn: external, " + import, sets), ElementsAre(HasSubstr("'spare'"), HasSubstr("'idle'")));
}

TEST_F(Filters, AnotherVendorsPathSyntaxIsWarnedOfWithOurs) {
  const auto warnings = [&](const std::string& path) {
    return warnings_for("import: {match: {as-path: '" + path + "'}, action: accept}");
  };
  const std::vector<std::pair<std::string, std::string>> cases{
      {"[= * 174 * =]", "\"_174_\""},
      {"[= 7 * 9 =]", "\"^7(_.*)?_9$\""},
      {"[= 7 ? * =]", "\"^7_[0-9]+_\""},
      {".* [64512-65534] .*", "any-as: 64512-65534"},
      {"_[64512-65534]$", "any-as: 64512-65534"},
      {".* 174 .*", "\"_174_\""},
      {".* 174", "Junos"},
      {".* (174|3356) .*", "Junos"},
      {".* [1-100] .*", "any-as: 1-100"},
      {"()", "\"^$\""},
  };
  for (const auto& [path, advice] : cases) {
    EXPECT_THAT(warnings(path), ElementsAre(HasSubstr(advice))) << path;
  }
  for (const std::string path : {"_174_", "^7 8$", "^6451[2-9]_", "^[0-9]+(_[1-35-9]+)*$", "^7_.*_9$", "^64500 .*$"}) {
    EXPECT_THAT(warnings(path), IsEmpty()) << path;
  }
}

TEST_F(Filters, AControlCommunityThatAClientCannotFillInIsAnErrorThatNamesIt) {
  const std::string client = "\nneighbors: [{address: 192.0.2.2, asn: 7, route-server-client: true}]";
  EXPECT_THAT(outcome("route-server: {communities: {hide-from: '1:50:$site'}}" + client),
              AllOf(HasSubstr("192.0.2.2"), HasSubstr("'$site' is not defined")));
  EXPECT_THAT(outcome("route-server: {communities: {hide-from: '70000:$peer-as'}}"), HasSubstr("in '70000:$peer-as'"));
  EXPECT_THAT(outcome("route-server: {communities: euroix}"), HasSubstr("euro-ix"));
}

TEST_F(Filters, TheConditionOfARouteNeedsAPrefixAndNothingThatChangesUnseen) {
  const auto with = [&](const std::string& query) {
    return outcome("originate: [{prefix: 11.0.0.0/8, if-present: " + query + "}]");
  };
  EXPECT_EQ(with("[0.0.0.0/0, '::/0']"), "accepted");
  EXPECT_THAT(with("{first-as: 7}"), HasSubstr("name the 'prefix'"));
  EXPECT_THAT(with("{prefix: 0.0.0.0/0, rpki: valid}"), HasSubstr("no variable, 'rpki' or 'aspa'"));
  EXPECT_THAT(with("{prefix: 0.0.0.0/0, first-as: $peer-as}"), HasSubstr("no variable"));
}

}  // namespace
}  // namespace peregrine::test
