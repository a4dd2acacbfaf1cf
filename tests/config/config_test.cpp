#include "peregrine/config/config.hpp"

#include <gmock/gmock.h>

#include "support/messages.hpp"
#include "support/random.hpp"
#include "support/refusal.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;

config::Config parse(const std::string& after_router) {
  return config::parse("router: {asn: 64496, id: 192.0.2.1}\n" + after_router, "/etc/p.yaml");
}

config::Neighbor neighbor(const std::string& keys) {
  return parse("neighbors: [{address: 192.0.2.2, " + keys + "}]").neighbors.at(0);
}

TEST(Config, OnlyTheAsAndTheIdAreRequired) {
  const config::Config config = parse("");
  EXPECT_EQ(config.control.socket, "/run/peregrine/control.sock");
  EXPECT_EQ(config.router.listen, std::nullopt);
  EXPECT_THAT(refusal([] { config::parse("", "p.yaml"); }), StartsWith("p.yaml:1:1: 'router' is missing"));
}

TEST(Config, ARouterIdIsNeitherANumberNorIpv6) {
  for (const std::string id : {"1", "'2001:db8::1'", "0.0.0.0"}) {
    EXPECT_THAT(refusal([&] { config::parse("router: {asn: 1, id: " + id + "}", "p.yaml"); }),
                HasSubstr("is not a router ID: an IPv4 address"));
  }
}

TEST(Config, ExternalNeighborsExchangeNothingByDefaultAndAreWarnedAbout) {
  const config::Config config = parse("neighbors: [{address: '2001:db8::2', asn: 64497}]");
  const config::Neighbor& external = config.neighbors.at(0);
  EXPECT_EQ(external.import_policy, policy::Policy::reject());
  EXPECT_EQ(external.export_policy, policy::Policy::reject());
  EXPECT_EQ(external.families, net::FamilySet{net::Family::ipv6_unicast});
  EXPECT_EQ(std::tuple(external.multihop, external.hold_time, external.enforce_first_as), std::tuple(1, 90s, true));
  EXPECT_THAT(config.warnings, ElementsAre(HasSubstr("no 'export'"), HasSubstr("no 'import'")));
}

TEST(Config, BgmpIsCheckedAgainstTheRestOfTheFile) {
  const auto with = [](const std::string& bgmp) {
    return config::parse("router: {asn: 1, id: 192.0.2.1}\nbgmp: " + bgmp +
                             "\nneighbors: [{address: 192.0.2.2, asn: 2, families: ipv4-multicast, import: accept, "
                             "export: accept}]",
                         "test.yaml")
        .warnings;
  };
  EXPECT_THAT(with("{peers: [{address: 192.0.2.2, asn: 2}]}"), ElementsAre());
  EXPECT_THAT(with("{peers: [{address: 192.0.2.2, asn: 3}]}"), ElementsAre(HasSubstr("no neighbor in AS 3")));
  EXPECT_THAT(with("{listen: [], peers: [{address: 192.0.2.2, asn: 2, passive: true}]}"),
              ElementsAre(HasSubstr("is passive")));
  EXPECT_THROW(with("{listen: ['192.0.2.1:179']}"), config::Invalid);
}

TEST(Config, InternalNeighborsHaveTheirOwnDefaults) {
  EXPECT_EQ(neighbor("asn: 64496"),
            neighbor("asn: 64496, import: accept, export: accept, multihop: 255, next-hop: keep, drop-attributes: []"));
}

TEST(Config, ANeighborsOwnKeysWinOverItsGroups) {
  const config::Config config = parse(R"(
neighbors:
  - {address: 192.0.2.2, group: transit}
  - {address: 192.0.2.3, group: transit, hold-time: 1m, passive: no}
groups:
  transit: {asn: 64497, hold-time: 30, passive: yes}
)");
  EXPECT_EQ(std::tuple(config.neighbors[0].asn, config.neighbors[0].hold_time, config.neighbors[0].passive),
            std::tuple(64497, 30s, true));
  EXPECT_EQ(std::tuple(config.neighbors[1].asn, config.neighbors[1].hold_time, config.neighbors[1].passive),
            std::tuple(64497, 60s, false));
}

TEST(Config, OriginatesPrefixesWithAttributes) {
  const config::Config config =
      parse("originate: [10.0.0.0/8, {prefix: '::/0', med: 5, communities: [1:1], as-path: [7, 8]}]");
  EXPECT_EQ(config.originate.at(0).attributes, join({origin(), as_path({})}));
  EXPECT_EQ(config.originate.at(1).attributes, join({origin(), as_path({7, 8}), med(5), communities({0x10001})}));
}

TEST(Config, RelativePathsAreRelativeToTheFile) {
  EXPECT_EQ(parse("control: {socket: run/c.sock}").control.socket, "/etc/run/c.sock");
}

TEST(Config, TheGroupOfTheReadOnlySocketIsLookedUpOnlyAsTheFileIsRead) {
  const auto socket = parse("control: {read-only-socket: {path: r.sock, group: root}}").control.read_only_socket;
  EXPECT_TRUE(socket && socket->group_id() == 0U);
  const config::ReadOnlySocket unresolved{.group = "root"};
  EXPECT_THROW(unresolved.group_id(), net::InvalidValue);
}

TEST(Config, ReportsEveryMistakeAtOnceInOrder) {
  const std::string text = R"(router:
  asn: 64496
  id: 192.0.2.300
neighbors:
  - address: 192.0.2.2
    asn: 64497
    hold-tme: 30
    asn: 64498
  - address: 192.0.2.2
    group: none
  - asn: 0
    passive:
)";
  const std::string all = refusal([&] { config::parse(text, "p.yaml"); });
  EXPECT_THAT(
      net::split(all, "\n"),
      ElementsAre(StartsWith("p.yaml:3:7: id: '192.0.2.300' is not an IP address"),
                  "p.yaml:7:5: unknown key 'hold-tme'; did you mean 'hold-time'?",
                  StartsWith("p.yaml:8:5: duplicate key 'asn', first given on line 6"),
                  StartsWith("p.yaml:9:5: neighbor 192.0.2.2 is already defined at p.yaml:5:5"),
                  StartsWith("p.yaml:10:12: there is no group 'none'"), StartsWith("p.yaml:11:5: 'address' is missing"),
                  StartsWith("p.yaml:11:10: asn: '0' is not an AS number"),
                  StartsWith("p.yaml:12:5: passive: expected a single value")));
}

TEST(Config, ABadNeighborValueSaysWhatWouldBeRight) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"hold-time: 2", "from 3 to 65535"},
      {"send-hold-time: 90", "longer than the hold time of 90s"},
      {"families: [ipv4]", "one of: ipv4-unicast"},
      {"families: []", "name at least one"},
      {"local-address: '::1'", "same IP version"},
      {"local-address: '192.0.2.1:179'", "leave out the port"},
      {"next-hop-address: [[::1]:179]", "quote a value with brackets"},
      {"multihop: true", "from 1 to 255"},
      {"port: 0179", "leading zero"},
      {"drop-attributes: [2]", "AS_PATH, which cannot be dropped"},
      {"next-hop-address: [10.0.0.1, 10.0.0.2]", "at most one IPv4"},
      {"route-reflector-client: true", "only for internal neighbors"},
      {"link: up", "needs 'version: 1'"},
      {"version: 2", "1, 4"},
      {"version: 1, link: internal", "if, and only if"},
      {"version: 1, add-path: both", "BGP-1 has no such thing"},
      {"version: 1, local-as: 65536", "only two-octet"},
      {"damping: {reuse: 7000}", "must be less than 'suppress'"},
      {"add-path: {limit: most}", "all, ecmp or a number"},
      {"allowed-next-hops: 10.0.0.0/8", "needs 'route-server-client'"},
      {"graceful-restart: no, long-lived-stale-time: 1h", "needs 'graceful-restart'"},
      {"bfd: {interval: 1ms}", "from 10ms"},
  };
  for (const auto& each : cases) {
    EXPECT_THAT(refusal([&] { neighbor("asn: 64497, " + each.first); }), HasSubstr(each.second));
  }
}

TEST(Config, WhatIsAmbiguousGetsItsLineAndCause) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"control:\n\tsocket: x", ":3:1: a tab is used to indent"},
      {"originate: [10.0.0.1/8]", ":2:13: '10.0.0.1/8' has host bits set"},
      {"originate: [10.0.0.0/8, 10.0.0.0/8]", ":2:25: 10.0.0.0/8 is already originated"},
      {"---\ncontrol: {}", ":3:1: a second YAML document"},
      {"neighbors: {address: 192.0.2.2}", ":2:12: neighbors: expected a list"},
      {"originate: [10.0.0.0/8", "invalid YAML"},
      {"control:\n  socket: \"x\noriginate: [10.0.0.0/8]\n", "a quote is still open"},
      {"control:\n  socket: 'x\r\n\r\n  ", "a quote is still open"},
      {"control:\n  socket: 'x  ", "a quote is still open"},
      {"groups: &a {x: *a}", "an alias cannot stand inside"},
  };
  for (const auto& each : cases) {
    EXPECT_THAT(refusal([&] { parse(each.first); }), HasSubstr(each.second));
  }
}

TEST(Config, RefusesDeepNestingAndAliasBombs) {
  EXPECT_THAT(refusal([] { parse("groups: " + std::string(100, '[') + std::string(100, ']')); }),
              HasSubstr("nested more than 64"));
  std::string bomb = "a0: &a0 [x]\n";
  for (int level = 1; level < 40; ++level) {
    const std::string below = "*a" + std::to_string(level - 1);
    bomb.append("a").append(std::to_string(level)).append(": &a").append(std::to_string(level));
    bomb.append(" [").append(below).append(", ").append(below).append("]\n");
  }
  EXPECT_THAT(refusal([&] { parse(bomb); }), HasSubstr("aliases expand to more than"));
}

std::string as_utf16(const std::string& latin1, bool big_end) {
  std::string wide = big_end ? "\xfe\xff" : "\xff\xfe";
  for (const char letter : latin1) {
    wide += big_end ? std::string{'\0', letter} : std::string{letter, '\0'};
  }
  return wide;
}

TEST(Config, MeansTheSameHoweverItWasSavedOrSpelled) {
  const auto file = [](const std::string& line_end, const std::string& u_umlaut) {
    return "router: {asn: 64496, id: 192.0.2.1}" + line_end + "neighbors:" + line_end +
           "  - {address: '2001:db8::a', asn: 65546, passive: true, description: Z" + u_umlaut + "rich}" + line_end;
  };
  const config::Config clean = config::parse(file("\n", "ü"), "p.yaml");
  const std::string respelled = R"(---
router: {asn: AS64496, id: " 192.0.2.1 "}
groups: {unused: &base {passive: Yes, asn: 1}}
neighbors:
  - <<: *base
    address: 2001:DB8:0::A
    asn: "1.10"
    description: "Zürich  "
...
)";
  for (const std::string& text :
       {"\xef\xbb\xbf" + file("\r\n", "ü"), file("\r", "\xfc"), as_utf16(file("\r\n", "\xfc"), true),
        as_utf16(file("\n", "\xfc"), false), respelled}) {
    const config::Config variant = config::parse(text, "p.yaml");
    EXPECT_TRUE(variant.router == clean.router && variant.neighbors == clean.neighbors) << text;
  }
}

TEST(Config, DamagedTextIsRefusedWithAPlaceOrAccepted) {
  Random random(5);
  const std::string good =
      "router: {asn: 64496, id: 192.0.2.1}\ngroups:\n  g: &g {asn: 1}\nneighbors:\n  - <<: *g\n    address: '::2'\n";
  for (int round = 0; round < 1500; ++round) {
    const Buffer damaged = random.damage(net::copy_of(net::bytes_of(good)));
    ASSERT_THAT(refusal([&] { config::parse(net::text_of(damaged), "p.yaml"); }),
                testing::AnyOf("accepted", StartsWith("p.yaml:")));
  }
  EXPECT_THAT(refusal([] { config::parse(",", "p.yaml"); }), StartsWith("p.yaml:1:1:"));
}

TEST(Config, NeighborsThatCannotBeToldApartOrReachedAreRefused) {
  const std::vector<std::pair<std::string, std::string>> mistakes{
      {"{address: 'fe80::2', asn: 1}", "needs its 'interface'"},
      {"{address: 192.0.2.2, interface: eth0, asn: 1}", "only with a link-local address"},
      {"{address: 192.0.2.0/24, asn: 1}", "write 'range'"},
      {"{address: 192.0.2.2, range: 192.0.2.0/24, asn: 1}", "not both"},
      {"{interface: eth0, asn: 1}, {interface: eth0, asn: 2}", "already defined"},
      {"{range: 192.0.2.0/24, asn: 1, password: a}, {address: 192.0.2.2, asn: 1}", "the same key"},
  };
  for (const auto& mistake : mistakes) {
    EXPECT_THAT(refusal([&] { parse("neighbors: [" + mistake.first + "]"); }), HasSubstr(mistake.second));
  }
}

}  // namespace
}  // namespace peregrine::test
