// The language is tested in itself: a policy test that fails refuses the configuration.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include "folder.hpp"
#include "peregrine/config/config.hpp"
#include "support/refusal.hpp"

namespace peregrine::test {
namespace {

using testing::HasSubstr;

class PolicyLanguage : public ConfigFolder {
 protected:
  std::string run(const std::string& term, const std::string& route, const std::string& expect) const {
    return outcome(fmt::format(
        "{}\npolicies: {{p: [{{{}, action: accept}}]}}\npolicy-tests: [{{policy: p, route: {{{}{}}}, expect: {}}}]",
        sets_, term, route.starts_with("prefix") ? "" : "prefix: 10.0.0.0/8, ", route, expect));
  }

  void expect_match(const std::string& match, const std::string& matching, const std::string& other) const {
    EXPECT_EQ(run("match: {" + match + "}", matching, "accept"), "accepted") << match;
    EXPECT_EQ(run("match: {" + match + "}", other, "reject"), "accepted") << match;
  }

  std::string sets_ = "prefix-sets: {ten: [10.0.0.0/8 le 16], none: []}\nas-sets: {some: [AS7, 100-200], none: []}";
};

TEST_F(PolicyLanguage, EachConditionMatchesOneRouteAndNotAnother) {
  const std::vector<std::array<std::string, 3>> cases{
      {"prefix: [11.0.0.0/8, 10.0.0.0/8 ge 24]", "prefix: 10.0.0.0/24", "prefix: 10.0.0.0/23"},
      {"prefix-set: [none, ten]", "prefix: 10.1.0.0/16", "prefix: 10.1.0.0/17"},
      {"covered-by: ten", "prefix: 10.1.1.1/32", "prefix: 10.0.0.0/7"},
      {"prefix-length: 8-24", "prefix: 10.0.0.0/24", "prefix: 10.0.0.0/25"},
      {"family: ipv6", "prefix: '::/0'", "prefix: 0.0.0.0/0"},
      {"as-path: _64511$", "as-path: [1, 64511]", "as-path: [1, 164511]"},
      {"as-path: ['^1_2_', '^$']", "as-path: [1, 2]", "as-path: [1, 22]"},
      {"as-path: '^$'", "as-path: []", "as-path: [1]"},
      {"as-path: '^1[[:digit:]_]*3$'", "as-path: [1, 2, 3]", "as-path: [1, 2]"},
      {R"(as-path: '\[?_7_')", "as-path: [7]", "as-path: [77]"},
      {"path-length: '> 2'", "as-path: [1, 1, 1]", "as-path: [1, 1]"},
      {"origin-as: some", "as-path: [1, 150]", "as-path: [7, 1]"},
      {"origin-as: 64496", "as-path: []", "as-path: [1]"},
      {"first-as: [none, 5, some]", "as-path: [7, 1]", "as-path: [1, 7]"},
      {"any-as: 64512-65534", "as-path: [1, 65000, 2]", "as-path: [1, 2]"},
      {"community: ['1:*', '*:10-20']", "communities: ['5:5', '5:20']", "communities: ['5:21']"},
      {"community: no-export", "communities: ['65535:65281']", "med: 1"},
      {"large-community: '1:*:3-4'", "large-communities: ['1:9:4']", "large-communities: ['1:9:5']"},
      {"extended-community: 'rt:1-70000:*'", "extended-communities: ['rt:65536:1']",
       "extended-communities: ['ro:1:1']"},
      {"extended-community: 'rt:*:7'", "extended-communities: ['rt:192.0.2.1:7']", "extended-communities: ['rt:1:8']"},
      {"next-hop: [192.0.2.0/25, 192.0.2.200]", "next-hop: 192.0.2.200", "next-hop: 192.0.2.201"},
      {"med: 0", "origin: igp", "med: 1"},
      {"local-pref: '<= 100'", "origin: igp", "local-pref: 101"},
      {"origin: [egp, incomplete]", "origin: egp", "origin: igp"},
      {"neighbor: 0.0.0.0/0", "neighbor: 192.0.2.2", "source: local"},
      {"source: [local, aggregate]", "source: aggregate", "neighbor: 192.0.2.2"},
      {"rpki: [valid, not-found]", "rpki: valid", "rpki: invalid"},
      {"aspa: invalid", "aspa: invalid", "aspa: unknown"},
      {"med: 1, origin: egp", "med: 1, origin: egp", "med: 1"},
      {"not: {med: 1, origin: egp}", "med: 1", "med: 1, origin: egp"},
      {"any-of: [{med: 1}, {not: {prefix-set: ten}}]", "prefix: 11.0.0.0/8", "med: 2"},
  };
  for (const auto& [match, matching, other] : cases) {
    expect_match(match, matching, other);
  }
}

TEST_F(PolicyLanguage, WhatIsEmptyMatchesNothing) {
  for (const std::string match :
       {"prefix-set: none", "covered-by: none", "any-as: none", "prefix: []", "community: []", "any-of: []"}) {
    EXPECT_EQ(run("match: {" + match + "}", "as-path: [1]", "reject"), "accepted") << match;
  }
}

TEST_F(PolicyLanguage, EachChangeHasItsEffect) {
  const std::vector<std::array<std::string, 3>> cases{
      {"local-pref: 80", "med: 1", "local-pref: 80"},
      {"med: 5", "med: 1", "med: 5"},
      {"med: +5", "med: 4294967293", "med: 4294967295"},
      {"med: -5", "med: 7", "med: 2"},
      {"med: remove", "med: 7", "med: none"},
      {"origin: incomplete", "med: 1", "origin: incomplete"},
      {"next-hop: ['2001:db8::9', 192.0.2.9]", "next-hop: 192.0.2.2", "next-hop: 192.0.2.9"},
      {"prepend: 2", "as-path: [1]", "as-path: [64496, 64496, 1]"},
      {"prepend: [7, 8], remove-private-as: true", "as-path: [64512, 1, 4200000000]", "as-path: [7, 8, 1]"},
      {"remove-private-as: true", "as-path: [64512]", "as-path: []"},
      {"communities: {add: ['1:1', '3:3'], remove: '1:*'}", "communities: ['1:2', '3:3']",
       "communities: ['1:1', '3:3']"},
      {"large-communities: {replace: '1:1:1'}", "large-communities: '2:2:2'", "large-communities: '1:1:1'"},
      {"extended-communities: {remove: '*'}", "extended-communities: 'rt:1:1'", "extended-communities: []"},
      {"drop-attributes: [4, 8]", "med: 1, communities: '1:1'", "med: none, communities: none"},
  };
  for (const auto& [set, route, expected] : cases) {
    EXPECT_EQ(run("set: {" + set + "}", route, "{" + expected + "}"), "accepted") << set;
  }
}

TEST_F(PolicyLanguage, AFailingTestSaysWhatHappenedInstead) {
  EXPECT_THAT(run("name: all", "med: 1", "reject"),
              HasSubstr("failed: expected reject, but got accept by policy p, term all ("));
  EXPECT_THAT(run("set: {med: 2}", "med: 1", "{med: 3}"),
              HasSubstr("p.yaml:5:16: policy test '10.0.0.0/8' failed: expected med 3, but got 2"));
}

TEST_F(PolicyLanguage, JoinedPoliciesSeeEarlierChangesAndEndInRejection) {
  EXPECT_EQ(parse(R"(
policies:
  tag: [{set: {med: 1}}]
  tagged: [{name: yes, match: {med: 1}, action: accept}]
neighbors: [{address: 192.0.2.2, asn: 7, import: [reject-bogons, reject-rpki-invalid, tag, tagged], export: tag}]
policy-tests:
  - {import: 192.0.2.2, route: 11.0.0.0/8, expect: {term: yes}}
  - {import: 192.0.2.2, route: 192.168.1.0/24, expect: reject}
  - {import: 192.0.2.2, route: "fc00::/7", expect: reject}
  - {import: 192.0.2.2, route: {prefix: 11.0.0.0/8, rpki: invalid}, expect: reject}
  - {export: 192.0.2.2, route: 11.0.0.0/8, expect: reject}
)")
                .policy_tests_passed,
            5);
}

TEST_F(PolicyLanguage, TheConfederationIsPrependedOnlyTowardsTheOutside) {
  const auto prepends_confederation = [this](int asn) {
    return refusal([&] {
      config::parse(fmt::format(R"(
router: {{asn: 65001, id: 192.0.2.1, confederation: {{asn: 64496, members: [65002]}}}}
policies: {{longer: [{{set: {{prepend: 1}}, action: accept}}]}}
neighbors: [{{address: 192.0.2.2, asn: {}, import: accept, export: longer}}]
policy-tests: [{{export: 192.0.2.2, route: {{prefix: 11.0.0.0/8, as-path: [1]}}, expect: {{as-path: [64496, 1]}}}}]
)",
                                asn),
                    folder_ / "p.yaml");
    });
  };
  EXPECT_EQ(prepends_confederation(7), "accepted");
  EXPECT_THAT(prepends_confederation(65002), HasSubstr("(65001) 1"));
}

TEST_F(PolicyLanguage, MistakesSayWhatWouldBeRight) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"match: {prefix-set: tan}", "there is no prefix set 'tan'; did you mean 'ten'?"},
      {"match: {origin-as: soem}", "there is no AS set 'soem'; did you mean 'some'?"},
      {"match: {as-path: '(1'}", "is not a regular expression: missing )"},
      {"match: {community: '1:70000'}", "from 0 to 65535"},
      {"match: {prefix-length: 24-8}", "a range that ascends"},
      {"match: {community: }", "a value is missing"},
      {"set: {prepend: 64496}", "a count up to 32, or a list"},
      {"set: {communities: ['1:1']}", "{add: ...}"},
      {"set: {next-hop: 'fe80::9'}", "a global unicast address"},
      {"set: {drop-attributes: 35}", "OTC, which cannot be dropped"},
  };
  for (const auto& [term, message] : cases) {
    EXPECT_THAT(run(term, "med: 1", "accept"), HasSubstr(message));
  }
  EXPECT_THAT(outcome("policies: {p: [{match: {community: blackhole}, action: blackhole}]}"),
              HasSubstr("must say which prefixes"));
  EXPECT_THAT(outcome("policies: {accept: []}"), HasSubstr("is built in"));
}

TEST_F(PolicyLanguage, SetsComeFromBgpq4OrFromLines) {
  write("a.json", R"({ "NN": [ { "prefix": "11.0.0.0\/8", "exact": true },
                               { "prefix": "12.0.0.0/8", "exact": false, "greater-equal": 16, "less-equal": 24 } ] })");
  write("b.txt", "\xef\xbb\xbf# ours\r\n 2001:DB8::/32 le 48  # v6\r\n\r\n");
  write("as.json", R"({"NN": [64496, 64497]})");
  write("empty.json", R"({ "NN": [ ] })");
  sets_ = "prefix-sets: {s: {file: [a.json, b.txt, empty.json]}}\nas-sets: {s: [{file: as.json}, 5]}";
  expect_match("prefix-set: s", "prefix: 11.0.0.0/8", "prefix: 11.0.0.0/9");
  expect_match("prefix-set: s", "prefix: 12.0.0.0/16", "prefix: 12.0.0.0/8");
  expect_match("prefix-set: s", "prefix: '2001:db8::/48'", "prefix: '2001:db8::/49'");
  expect_match("first-as: s", "as-path: [64497]", "as-path: [6]");
}

TEST_F(PolicyLanguage, SetsLoadAsSpamhausWritesThem) {
  const std::string metadata = R"({"type":"metadata","timestamp":1700000000,"records":1,"copyright":"#1; c"})";
  write("drop.txt", "; A list; of 2026\n; 13.0.0.0/8\n11.0.0.0/8 ; SBL1\n");
  write("drop.json", "{\"cidr\":\"12.0.0.0/8\",\"sblid\":\"SBL2\"}\n{\"cidr\":\"2001:db8::\\/32\"}\n" + metadata);
  write("asndrop.txt", "; A list\nAS64500 ; ZZ | EXAMPLE\n");
  write("asndrop.json", "{\"asn\":64501,\"domain\":null,\"asname\":\"A; B #1\"}\r\n" + metadata + "\r\n");
  sets_ = "prefix-sets: {s: {file: [drop.txt, drop.json]}}\nas-sets: {s: {file: [asndrop.txt, asndrop.json]}}";
  for (const std::string listed : {"11.1.0.0/16", "12.0.0.0/8", "'2001:db8::/48'"}) {
    expect_match("covered-by: s", "prefix: " + listed, "prefix: 13.0.0.0/8");
  }
  expect_match("any-as: s", "as-path: [64500]", "as-path: [1]");
  expect_match("any-as: s", "as-path: [64501]", "as-path: [1]");
}

TEST_F(PolicyLanguage, ATestOfAnExportKeepsTheNeighborsOwnPrivateAs) {
  EXPECT_EQ(outcome("policies: {p: [{set: {remove-private-as: true}, action: accept}]}\n"
                    "neighbors: [{address: 192.0.2.2, asn: 65002, export: p}]\n"
                    "policy-tests: [{export: 192.0.2.2, route: {prefix: 10.0.0.0/8, as-path: [1, 65002, 65003]},\n"
                    "                expect: {as-path: [1, 65002]}}]"),
            "accepted");
}

TEST_F(PolicyLanguage, ABadSetFileGetsItsLineAndCause) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"10.0.0.0/8\n 10.0.0.1/8\n", "set:2:2: '10.0.0.1/8' has host bits set"},
      {"{\"NN\": [\n{\"prefix\": \"10.0.0.1/8\"}]}", "set: line 2: '10.0.0.1/8' has host bits set"},
      {"{\"NN\": [\n{\"prefix\": \"10.0.0.0/8\"},\n", "invalid JSON"},
      {"{\"NN\": []}\n{\"NN\": []}", "invalid JSON"},
      {"{}", "expected one array"},
      {"10.0.0.0/8; 11.0.0.0/8\n", "set:1:1: ';' begins a comment"},
      {"{\"cidr\": \"10.0.0.0/8\"}\n{\"cidr\": \"11.0", R"(set:2:1: '{"cidr": "11.0' is not a whole JSON object)"},
      {"{\"asn\": 64500}\n", "set:1:1: an entry has no \"cidr\""},
  };
  for (const auto& [text, message] : cases) {
    write("set", text);
    EXPECT_THAT(outcome("prefix-sets: {s: {file: set}}"), HasSubstr(message));
  }
  EXPECT_THAT(outcome("prefix-sets: {s: {file: absent}}"), HasSubstr("absent: cannot read the file: no such file"));
}

}  // namespace
}  // namespace peregrine::test
