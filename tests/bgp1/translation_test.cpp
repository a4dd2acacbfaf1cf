#include "peregrine/bgp1/translation.hpp"

#include <numeric>

#include <gmock/gmock.h>

#include "support/messages.hpp"

namespace peregrine::test {
namespace {

using testing::HasSubstr;

std::string refusal_reason(std::string_view route, const Buffer& path, uint8_t origin_code = 0) {
  const Buffer canonical = join({origin(origin_code), path});
  wire::AttributeList attributes;
  attributes.assign(canonical);
  return std::string(bgp1::why_refused(prefix(route), attributes, 2));
}

// The bodies.
std::vector<Buffer> translated(const Buffer& update, bgp1::Link link = bgp1::Link::down) {
  const Buffer stream = bgp1::translate_updates(message(2, update), {.asn = 1, .link = link}, address("192.0.2.1"));
  std::vector<Buffer> bodies;
  for (net::Bytes rest = stream; !rest.empty(); rest = rest.subspan(8 + bodies.back().size())) {
    bodies.push_back(net::copy_of(std::get<bgp1::Message>(bgp1::frame(rest)).body));
  }
  return bodies;
}

TEST(Bgp1Translation, SaysWhatItCannotExpress) {
  std::vector<uint32_t> longest(255);
  std::iota(longest.begin(), longest.end(), 10);
  EXPECT_EQ(refusal_reason("10.0.0.0/8", as_path(longest)), "");
  EXPECT_THAT(refusal_reason("10.0.0.0/8", as_path(longest), 2), HasSubstr("255"));
  for (const char* route : {"10.0.0.0/9", "172.0.0.0/8", "198.51.100.0/23", "0.0.0.0/0", "127.0.0.0/8"}) {
    EXPECT_THAT(refusal_reason(route, as_path({1})), HasSubstr("class A, B and C"));
  }
  EXPECT_THAT(refusal_reason("10.0.0.0/8", as_path({1, 65536})), HasSubstr("two-octet"));
  EXPECT_THAT(refusal_reason("10.0.0.0/8", as_path({1, 7, 7})), HasSubstr("repeated"));
  EXPECT_THAT(refusal_reason("10.0.0.0/8", as_path({1, 2})), HasSubstr("neighbor's AS"));
  EXPECT_THAT(refusal_reason("10.0.0.0/8", attribute(0x40, 2, bytes("01 01 00000007"))), HasSubstr("AS sets"));
}

TEST(Bgp1Translation, TheEndOfAPathIsItsOriginBothWays) {
  using enum bgp1::Direction;
  const std::vector<std::tuple<uint8_t, std::vector<bgp1::Hop>, std::string>> cases{
      {0, {{down, 1}, {horizontal, 7}}, "02 020001 030007"},
      {1, {{down, 1}, {egp, 7}}, "02 020001 040007"},
      {2, {{down, 1}, {horizontal, 7}, {incomplete, 0}}, "03 020001 030007 050000"},
  };
  for (const auto& [code, hops, wire_path] : cases) {
    const Buffer attributes = join({origin(code), as_path({1, 7}), next_hop("192.0.2.1")});
    EXPECT_EQ(translated(update_body({}, attributes, nlri("10.0.0.0/8"))),
              std::vector<Buffer>{bytes("c0000201" + wire_path + "0001 0a000000 0000")});
    EXPECT_EQ(bgp1::attributes_of({address("192.0.2.1"), hops}),
              join({attributes, attribute(0x80, 255, bytes(wire_path.substr(2)))}));
  }
}

TEST(Bgp1Translation, WithdrawalsAndOurOwnInternalRoutesGetAPath) {
  EXPECT_EQ(translated(update_body(nlri("10.0.0.0/8"), {}, {})),
            std::vector<Buffer>{bytes("c0000201 01 020001 0001 0a000000 ffff")});
  EXPECT_EQ(translated(update_body({}, join({origin(), as_path({}), next_hop("192.0.2.1")}), nlri("10.0.0.0/8")),
                       bgp1::Link::internal),
            std::vector<Buffer>{bytes("c0000201 01 050000 0001 0a000000 0000")});
  EXPECT_TRUE(translated(update_body({}, {}, {})).empty());
}

TEST(Bgp1Translation, ManyNetworksAreSplitAtTheLargestMessage) {
  Buffer networks;
  for (uint8_t third = 0; third < 200; ++third) {
    networks = join({networks, {24, 198, 18, third}});
  }
  const auto bodies = translated(update_body(networks, {}, {}));
  ASSERT_EQ(bodies.size(), 2);
  EXPECT_EQ(bgp1::decode_update(bodies[0], 1).update.unreachable.size(), 167);
  EXPECT_EQ(bgp1::decode_update(bodies[1], 1).update.unreachable.size(), 33);
}

}  // namespace
}  // namespace peregrine::test
