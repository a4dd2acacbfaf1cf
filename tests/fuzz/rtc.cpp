#include "peregrine/net/family.hpp"
#include "peregrine/net/rt_membership.hpp"
#include "peregrine/policy/community_pattern.hpp"
#include "support/messages.hpp"
#include "target.hpp"

namespace peregrine::test {
namespace {

void check_membership(const net::RtMembership& membership) {
  net::Writer key;
  membership.write(key);
  require(net::RtMembership::of_key(key.view()) == membership, "a membership survives as bytes");
  require(net::RtMembership::parse(membership.to_string()) == membership, "a membership survives as text");
}

// The input is read as the NLRI of memberships, as the text of one, and as a policy's pattern.
void run_rtc(net::Bytes input) {
  net::Writer key;
  for (net::Reader reader(input); !reader.empty() && net::rt_memberships.read(reader, net::IpVersion::v4, key);) {
    check_membership(net::RtMembership::of_key(key.view()));
    key.clear();
  }
  const std::string_view text = net::text_of(input);
  allowing_refusal([&] { check_membership(net::RtMembership::parse(text)); });
  allowing_refusal([&] {
    policy::CommunityPatterns patterns(wire::extended_communities);
    patterns.add_targets(text);
    require(patterns.has_only_targets(), "a pattern of targets matches nothing else");
  });
  allowing_refusal([&] {
    policy::RdPatterns patterns;
    patterns.add(text);
    require(patterns.matches(net::RouteDistinguisher::parse(text)), "a route distinguisher matches itself");
  });
}

std::vector<Buffer> rtc_seeds() {
  std::vector<Buffer> seeds = seeds_of({"default", "64496:64496:1", "64496:192.0.2.1:*", "1:*", "64496:100-199",
                                        "64496:0x0102c0000201e000/83", "rt:*:>7", "64496L:1", "0x0003000000000007"});
  seeds.push_back(bytes("00 20 0000fbf0 10 0000 53 0000fbf0 0102c0000201e0 60 0000fbf0 0002fbf100000007"));
  return seeds;
}

}  // namespace

Target rtc_target() {
  return {"rtc", run_rtc, rtc_seeds};
}

}  // namespace peregrine::test
