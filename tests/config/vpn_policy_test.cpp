// Route distinguishers, route targets and memberships in the policy language, tested in itself.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include "folder.hpp"

namespace peregrine::test {
namespace {

class VpnPolicy : public ConfigFolder {
 protected:
  std::string run(const std::string& term, const std::string& route, const std::string& expect = "accept") const {
    return outcome(
        fmt::format("community-sets: {{reds: ['rt:64496:1', 'rt:192.0.2.1:*'], mixed: ['rt:1:1', 'ro:1:1']}}\n"
                    "policies: {{p: [{{{}, action: accept}}]}}\n"
                    "neighbors: [{{address: 192.0.2.2, asn: 4200000000, vars: {{site: 7}}}}]\n"
                    "policy-tests: [{{policy: p, neighbor: 192.0.2.2, route: {{{}{}}}, expect: {}}}]",
                    term, route.find("prefix") != std::string::npos ? "" : "prefix: 10.0.0.0/8, ", route, expect));
  }
};

TEST_F(VpnPolicy, EachConditionMatchesOneRouteAndNotAnother) {
  const std::string member = "family: rt-constraint, prefix: ";
  const std::vector<std::array<std::string, 3>> cases{
      {"family: ipv4-vpn", "rd: '1:1'", "med: 1"},
      {"family: ipv4", "rd: '1:1'", member + "default"},
      {"family: rt-constraint", member + "default", "rd: '1:1'"},
      {"family: ipv6-labeled", "family: ipv6-labeled, prefix: '::/0'", "prefix: '::/0'"},
      {"prefix: 0.0.0.0/0", "rd: '1:1', prefix: 0.0.0.0/0", member + "default"},
      {"rd: '64496:1'", "rd: '64496:1'", "rd: '64496:2'"},
      {"rd: '*'", "rd: '0x0003000000000007'", "family: ipv4-labeled"},
      {"rd: ['1:1', '64496:100-199']", "rd: '64496:199', prefix: '2001:db8::/32'", "rd: '64496:200'"},
      {"rd: '192.0.2.1:*'", "rd: '192.0.2.1:9'", "rd: '3221225985:9'"},
      {"rd: '*:9'", "rd: '192.0.2.1:9'", "rd: '9:1'"},
      {"rd: '0x0003000000000007'", "rd: '0x0003000000000007'", "rd: '0:7'"},
      {"rd: '$peer-as:$site'", "rd: '4200000000:7'", "rd: '4200000000:8'"},
      {"route-target: '64496:1'", "route-targets: ['1:1', '64496:1']", "extended-communities: 'ro:64496:1'"},
      {"route-target: '192.0.2.1:1-9'", "route-targets: '192.0.2.1:9'", "route-targets: '192.0.2.2:9'"},
      {"route-target: 'rt:$peer-as:*'", "route-targets: '4200000000:1'", "route-targets: '64496:1'"},
      {"route-target: '*'", "route-targets: '0:0'", "extended-communities: '0x4002fbf000000001'"},
      {"route-target: [reds, '2:2']", "route-targets: '192.0.2.1:5'", "route-targets: '64496:2'"},
      {"route-target: '64496:*'", member + "'1:64496:5'", member + "'1:64497:5', route-targets: '64496:5'"},
      {"route-target: '*'", member + "'1:64496:0'", member + "'1:64496:*'"},
      {"any-of: [{rd: '1:1'}, {not: {route-target: '*'}}]", "rd: '2:2'", "rd: '2:2', route-targets: '1:1'"},
  };
  for (const auto& [match, matching, other] : cases) {
    EXPECT_EQ(run("match: {" + match + "}", matching), "accepted") << match;
    EXPECT_EQ(run("match: {" + match + "}", other, "reject"), "accepted") << match;
  }
}

TEST_F(VpnPolicy, ChangesOfTargetsLeaveTheOtherCommunities) {
  const std::string route = "rd: '1:1', route-targets: ['64496:1', '192.0.2.1:2'], extended-communities: 'ro:1:1'";
  const std::vector<std::pair<std::string, std::string>> cases{
      {"route-targets: {add: ['64496:1', '$peer-as:$site']}",
       "route-targets: ['64496:1', '192.0.2.1:2', '4200000000:7']"},
      {"route-targets: {remove: '*:2'}", "route-targets: '64496:1'"},
      {"route-targets: {remove: reds}", "route-targets: none, extended-communities: 'ro:1:1'"},
      {"route-targets: {replace: '1:$site'}", "extended-communities: ['ro:1:1', 'rt:1:7']"},
      {"route-targets: {replace: []}", "extended-communities: 'ro:1:1', rd: none"},
      {"rd: '192.0.2.1:$site'", "rd: '192.0.2.1:7'"},
  };
  for (const auto& [set, expected] : cases) {
    EXPECT_EQ(run("set: {" + set + "}", route, "{" + expected + "}"), "accepted") << set;
  }
  EXPECT_THAT(
      run("set: {rd: '2:2'}", route, "{rd: '3:3', route-targets: none}"),
      testing::HasSubstr("expected rd 3:3, but got 2:2; expected route-targets none, but got 64496:1 192.0.2.1:2"));
}

TEST_F(VpnPolicy, MistakesSayWhatWouldBeRight) {
  const std::vector<std::array<std::string, 3>> cases{
      {"match: {rd: '64496'}", "med: 1", "a route distinguisher, such as"},
      {"match: {route-target: '1:2:3'}", "med: 1", "a route target, such as"},
      {"match: {route-target: red}", "med: 1", "did you mean 'reds'"},
      {"match: {route-target: mixed}", "med: 1", "more than route targets"},
      {"set: {route-targets: '1:1'}", "med: 1", "{add: ...}"},
      {"set: {route-targets: {add: '1:*'}}", "med: 1", "'*'"},
      {"set: {route-targets: {add: '$peer-as:70000'}}", "med: 1", "65535"},
      {"name: x", "family: ipv4-vpn", "needs an 'rd'"},
      {"name: x", "family: ipv4-labeled, rd: '1:1'", "has no 'rd'"},
      {"name: x", "family: ipv6-vpn, rd: '1:1'", "an IPv6 prefix"},
  };
  for (const auto& [term, route, message] : cases) {
    EXPECT_THAT(run(term, route), testing::HasSubstr(message));
  }
}

TEST_F(VpnPolicy, OnlyTheExportOfAVrfCanSetAnRd) {
  for (const char* use :
       {"neighbors: [{address: 192.0.2.2, asn: 1, import: p}]",
        "neighbors: [{range: 192.0.2.0/24, asn: external, export: [{call: p}]}]", "kernel: {export: p}"}) {
    EXPECT_THAT(outcome(std::string("policies: {p: [{set: {rd: '$local-as:1'}, action: accept}]}\n") + use),
                testing::HasSubstr("sets 'rd', which only the 'export' of a VRF can do"));
  }
  EXPECT_THAT(outcome("vrfs: {red: {import: [{set: {rd: '1:1'}, action: accept}]}}"), testing::HasSubstr("sets 'rd'"));
  EXPECT_EQ(outcome("vrfs: {red: {export: [{set: {rd: '1:1'}, action: accept}]}}"), "accepted");
}

TEST_F(VpnPolicy, SettingsThatDefeatTargetsAreWarnedOf) {
  const auto warnings = [this](const std::string& keys) {
    return parse("neighbors: [{address: 192.0.2.2, asn: 64496, " + keys + "}]").warnings;
  };
  EXPECT_THAT(warnings("families: ipv4-vpn, drop-attributes: 16"),
              testing::ElementsAre(testing::HasSubstr("lose their route targets")));
  EXPECT_THAT(warnings("families: rt-constraint"),
              testing::ElementsAre(testing::HasSubstr("no family that it applies to")));
  EXPECT_THAT(warnings("families: [ipv6-vpn, rt-constraint]"), testing::IsEmpty());
}

}  // namespace
}  // namespace peregrine::test
