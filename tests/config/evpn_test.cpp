#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "peregrine/config/vrf.hpp"

namespace peregrine::test {
namespace {

config::Config vtep_config(const std::string& sections) {
  return config::parse("router: {asn: 4200000001, id: 192.0.2.1}\n" + sections, "test.yaml");
}

TEST(EvpnConfig, AVrfDerivesItsTargetsFromItsVniWhereverTheAsIsSet) {
  const std::string vrfs = "vrfs: {red: {vni: 70000, kernel: {install: true}}}\n";
  EXPECT_EQ(vtep_config(vrfs).vrfs.at("red")->export_targets.at(0).to_string(), "59905:70000");
  EXPECT_EQ(vtep_config(vrfs + "evpn: {target-asn: 7}").vrfs.at("red")->import_targets.at(0).to_string(), "7:70000");
}

TEST(EvpnConfig, VnisAreNumbersRangesAndMappings) {
  const config::Evpn evpn = vtep_config("evpn: {vnis: [7, 100-199, {vni: 300, rd: '1:1'}]}").evpn;
  for (const net::Vni vni : {6, 7, 150, 200, 300}) {
    EXPECT_EQ(evpn.vnis.contains(vni), vni != 6 && vni != 200) << vni;
  }
  EXPECT_EQ(evpn.overrides.at(300).rd, net::RouteDistinguisher::parse("1:1"));
  EXPECT_TRUE(vtep_config("evpn: {vnis: ALL}").evpn.vnis.contains(net::max_vni));
}

TEST(EvpnConfig, MistakesAreNamed) {
  for (const auto& [sections, words] : std::vector<std::pair<std::string, std::string>>{
           {"evpn: {vnis: [0]}", "a VNI from 1 to 16777215"},
           {"evpn: {vnis: every}", "'all'"},
           {"evpn: {vnis: }", "a value is missing"},
           {"evpn: {vnis: [{rd: '1:1'}]}", "'vni' is missing"},
           {"evpn: {vnis: [{vni: 1}, {vni: 1}]}", "has keys twice"},
           {"evpn: {vnis: [{vni: 1, rd: '1:1'}, {vni: 2, rd: '1:1'}]}", "each needs its own"},
           {"vrfs: {a: {vni: 1}, b: {vni: 1}}", "VRF 'a' has it too"},
           {"evpn: {vnis: [{vni: 1}]}\nvrfs: {a: {vni: 1}}", "give them to the VRF"},
       }) {
    const std::string& text = sections;
    EXPECT_THAT([&] { vtep_config(text); }, testing::ThrowsMessage<config::Invalid>(testing::HasSubstr(words)));
  }
}

TEST(EvpnConfig, AVtepThatCanDoNothingIsWarnedOf) {
  using testing::Contains;
  using testing::HasSubstr;
  EXPECT_THAT(vtep_config("evpn: {}").warnings, Contains(HasSubstr("it names no VNI")));
  EXPECT_THAT(vtep_config("evpn: {vnis: all}").warnings, Contains(HasSubstr("no neighbor has 'evpn'")));
  EXPECT_THAT(vtep_config("vrfs: {a: {vni: 1}}").warnings, Contains(HasSubstr("installs no routes")));
}

TEST(EvpnConfig, APolicyTestCanHaveAnEvpnRoute) {
  const std::string route = "{family: evpn, rd: '1:1', prefix: 'mac 02:00:5e:00:53:01', vni: ";
  const config::Config config = vtep_config(
      "policies: {macs: [{match: {evpn-type: mac, vni: 100}, action: accept}]}\npolicy-tests:\n"
      "  - {policy: macs, expect: accept, route: " +
      route + "100}}\n  - {policy: macs, expect: reject, route: " + route + "200}}\n");
  EXPECT_EQ(config.policy_tests_passed, 2);
}

}  // namespace
}  // namespace peregrine::test
