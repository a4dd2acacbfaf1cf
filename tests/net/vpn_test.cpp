#include "peregrine/net/vpn.hpp"

#include <gmock/gmock.h>

#include "peregrine/net/family.hpp"
#include "peregrine/net/labels.hpp"
#include "support/messages.hpp"
#include "support/refusal.hpp"

namespace peregrine::test {
namespace {

TEST(RouteDistinguisher, HasATextForEachType) {
  for (const auto& [text, value] :
       std::initializer_list<std::pair<std::string_view, uint64_t>>{{"0:0", 0},
                                                                    {"64496:4294967295", 0x0000'fbf0'ffffffff},
                                                                    {"192.0.2.1:7", 0x0001'c0000201'0007},
                                                                    {"65536:7", 0x0002'00010000'0007},
                                                                    {"64496L:7", 0x0002'0000fbf0'0007},
                                                                    {"0L:7", 0x0002'00000000'0007},
                                                                    {"0x0003000000000007", 0x0003'00000000'0007}}) {
    EXPECT_EQ(net::RouteDistinguisher::parse(text).value, value) << text;
    EXPECT_EQ(net::RouteDistinguisher{value}.to_string(), text);
  }
  EXPECT_EQ(net::RouteDistinguisher::parse(" 1.0:7 ").to_string(), "65536:7");
  for (const char* text :
       {"", "64496", ":1", "1:", "1:2:3", "65536:65536", "192.0.2.1:65536", "192.0.2:1", "l:1", "0x1"}) {
    EXPECT_NE(refusal([&] { net::RouteDistinguisher::parse(text); }), "accepted") << text;
  }
}

TEST(RouteTarget, IsTheExtendedCommunity) {
  EXPECT_EQ(net::RouteTarget::parse("64496:1").value, 0x0002'fbf0'00000001);
  EXPECT_EQ(net::RouteTarget::parse("RT:192.0.2.1:1").value, 0x0102'c0000201'0001);
  EXPECT_EQ(net::RouteTarget::of_asn(65536, 1).to_string(), "65536:1");
  EXPECT_THAT(net::route_targets(bytes("0003fbf000000001 0202000100000001 4002fbf000000001")),
              testing::ElementsAre(net::RouteTarget::parse("65536:1")));
}

TEST(LabelStack, KeepsItsLabelsInOrder) {
  const net::LabelStack labels = net::LabelStack::parse("0/1048575/16/3/1048575/7");
  EXPECT_EQ(labels, (net::LabelStack{0, net::max_label, 16, 3, net::max_label, 7}));
  EXPECT_EQ(labels.to_string(), "0/1048575/16/3/1048575/7");
  EXPECT_NE(net::LabelStack{0}, net::LabelStack());
  for (const char* text : {"", "1/", "1048576", "1/2/3/4/5/6/7"}) {
    EXPECT_NE(refusal([&] { net::LabelStack::parse(text); }), "accepted") << text;
  }
}

TEST(VpnKey, IsReadWithAColonOrASpace) {
  using enum net::Family;
  EXPECT_EQ(parse_key(ipv4_vpn, "64496:1:10.0.0.0/9"), bytes("49 0000fbf000000001 0a00"));
  EXPECT_EQ(parse_key(ipv6_vpn, "64496:1 ::/0"), parse_key(ipv6_vpn, "64496:1:::/0"));
  EXPECT_EQ(parse_key(ipv6_labeled, "2001:db8::/32"), bytes("20 20010db8"));
  EXPECT_THAT(refusal([] { parse_key(ipv4_vpn, "10.0.0.0/8"); }), testing::HasSubstr("such as 64496:1:192.0.2.0/24"));
  EXPECT_THAT(refusal([] { parse_key(ipv6_vpn, "1:1:10.0.0.0/8"); }), testing::HasSubstr("an IPv6 prefix"));
}

}  // namespace
}  // namespace peregrine::test
