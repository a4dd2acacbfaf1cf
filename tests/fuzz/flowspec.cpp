// FlowSpec rules and their actions: "flowspec" as a neighbor sends them, and "rule" as an operator writes them.
#include <optional>

#include "peregrine/config/route_draft.hpp"
#include "peregrine/net/flow_rule.hpp"
#include "peregrine/wire/flow_actions.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {

namespace {

void check_received_rule(net::Bytes key, net::IpVersion version) {
  const auto rule = net::FlowRule::decode(key, version);
  require(rule.has_value(), "a rule that was taken can be decoded");
  const net::FlowRule decoded = rule.value_or(net::FlowRule());
  // Its text may have values that no packet has, and its own form may be longer than the one that came.
  allowing_refusal([&] {
    net::Writer again;
    decoded.encode(again);
    require(net::FlowRule::decode(again.view(), version) == rule, "a rule survives being encoded");
    const std::string text = decoded.to_string();
    require(net::FlowRule::parse(text, version).to_string() == text, "a rule survives being written");
  });
}

// The same bytes are read as rules of both versions, and as communities.
void run_flowspec(net::Bytes input) {
  for (const net::IpVersion version : {net::IpVersion::v4, net::IpVersion::v6}) {
    Buffer previous;
    net::Writer key;
    for (net::Reader reader(input); !reader.empty() && net::flow_rules.read(reader, version, key); key.clear()) {
      if (key.empty()) {
        continue;
      }
      check_received_rule(key.view(), version);
      require(net::flow_rules.prefix_of(key.view(), version).version() == version, "a destination is of its family");
      if (!previous.empty()) {
        const std::strong_ordering order = compare_flow_keys(previous, key.view(), version);
        require(std::is_lt(order) == std::is_gt(compare_flow_keys(key.view(), previous, version)) &&
                    std::is_eq(order) == std::ranges::equal(previous, key.view()),
                "two rules have one order");
      }
      previous = net::copy_of(key.view());
    }
  }
  const Buffer communities = net::copy_of(input.first(std::min<size_t>(input.size(), 80) / 8 * 8));
  const auto actions =
      wire::FlowActions::read(join({attribute(0xc0, 16, communities), attribute(0xc0, 25, communities)}));
  require(!actions.to_string().empty(), "actions can be shown");
}

std::vector<Buffer> flowspec_seeds() {
  return {bytes("0b 0118c00002 038106 048119  12 0118c00002 0218cb0071 040389458b911f90"),
          bytes("f013 078108 088100 090002d20010 0a8340 0b812e  03 0c8005"),
          bytes("15 01200020010db8 0268412468acf134 0da100000007"),
          bytes("8006000049989680 800c000044bb8000 8007000000000003 8108c00002010007 800900000000002e")};
}

void run_rule(net::Bytes input) {
  for (const char* family : {"ipv4-flowspec", "ipv6-flowspec"}) {
    std::optional<config::OriginatedRoute> route;
    allowing_refusal(
        [&] { route = config::RouteDraft{.rule = std::string(net::text_of(input)), .family = family}.route(); });
    if (route) {
      const net::RouteKey key = route->route_key();
      require(net::RouteKey::parse(key.family, key.to_string()) == key, "the state file can name a rule by its text");
      const auto actions = wire::FlowActions::read(route->attributes);
      require(wire::FlowActions::parse(actions.to_string()) == actions, "actions survive being written");
    }
  }
}

std::vector<Buffer> rule_seeds() {
  return seeds_of(
      {"destination 192.0.2.0/24 source 198.51.100.7 protocol tcp,17 port 53,8080-8888 then discard",
       "destination-port >=1024 & !=2049 source-port <5,true then rate-limit 1.5mbit mark 8 sample",
       "tcp-flags syn&!ack,fin+psh,rst|256 fragment is-fragment dscp 46 then redirect 64496:1 continue",
       "source ::1234:0/96-112 icmp-type 8 icmp-code 0 packet-length >512 flow-label 7 then rate-limit 9pps"});
}

}  // namespace

Target flowspec_target() {
  return {"flowspec", run_flowspec, flowspec_seeds};
}

Target rule_target() {
  return {"rule", run_rule, rule_seeds};
}

}  // namespace peregrine::test
