#include "peregrine/net/rt_membership.hpp"

#include <gmock/gmock.h>

#include "peregrine/net/family.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

constexpr net::Family membership_family = net::Family::rt_constraint;

// The key in hexadecimal, which is empty if the NLRI is ignored. Nothing if it is malformed.
std::optional<std::string> membership_key(const Buffer& nlri) {
  net::Reader reader(nlri);
  net::Writer key;
  if (!net::rt_memberships.read(reader, net::IpVersion::v4, key)) {
    return std::nullopt;
  }
  EXPECT_TRUE(reader.empty());
  return net::hex(key.view());
}

TEST(RtMembership, HasOneTextForEachLength) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"00", "default"},
      {"20 0000fbf0", "64496:*"},
      {"20 00000000", "0:*"},
      {"30 0000fbf0 0002", "64496:0x0002000000000000/48"},
      {"40 0000fbf0 0002fbf1", "64496:64497:*"},
      {"50 0000fbf0 0102c0000201", "64496:192.0.2.1:*"},
      {"50 0000fbf0 0202fa56ea00", "64496:4200000000:*"},
      {"53 0000fbf0 0102c0000201e0", "64496:0x0102c0000201e000/83"},
      {"60 fa56ea00 0002fbf100000007", "4200000000:64497:7"},
      {"60 0000fbf0 02020000fbf10007", "64496:64497L:7"},
      {"60 0000fbf0 0602001122334455", "64496:0x0602001122334455/96"},
  };
  for (const auto& [digits, text] : cases) {
    EXPECT_EQ(membership_key(bytes(digits)), net::hex(bytes(digits)));
    EXPECT_EQ(format_key(membership_family, bytes(digits)), text);
    EXPECT_EQ(parse_key(membership_family, text), bytes(digits)) << text;
  }
}

TEST(RtMembership, TrailingBitsAreNoPartOfTheKey) {
  EXPECT_EQ(membership_key(bytes("21 0000fbf0 ff")), "210000fbf080");
}

TEST(RtMembership, OneThatEndsWithinTheOriginIsIgnoredAndOneThatIsTooLongIsMalformed) {
  EXPECT_EQ(membership_key(bytes("01 00")), "");
  EXPECT_EQ(membership_key(bytes("1f 0000fbf0")), "");
  EXPECT_EQ(membership_key(bytes("61 0000fbf0 0002fbf100000007 00")), std::nullopt);
  EXPECT_EQ(membership_key(bytes("60 0000fbf0 0002fbf1000000")), std::nullopt);
}

TEST(RtMembership, BadTextIsRefused) {
  for (const char* text : {"", "64496", "64496:1", "*:64496:1", "64496:*:1", "64496:64496:1:2", "64496:0x0002/48",
                           "64496:0x0002000000000001/48", "64496:0x0002000000000000/31", "64496:4200000000:65536"}) {
    EXPECT_THROW(net::RtMembership::parse(text), net::InvalidValue) << text;
  }
}

TEST(RtMembership, EveryOneSurvivesAsBytesAndAsText) {
  Random random(1);
  for (int round = 0; round < 5000; ++round) {
    const uint64_t type = random.one_in(4) ? random.below(65536) : (random.below(3) << 8 | 2);
    const uint64_t target =
        type << 48 | uint64_t{random.below(random.one_in(2) ? 2 : 65536)} << 32 | random.below(UINT32_MAX);
    const net::RtMembership membership{random.below(UINT32_MAX), net::TargetPrefix(target, random.below(65))};
    net::Writer key;
    membership.write(key);
    ASSERT_EQ(membership_key(net::copy_of(key.view())), net::hex(key.view()));
    ASSERT_EQ(net::RtMembership::of_key(key.view()), membership);
    ASSERT_EQ(net::RtMembership::parse(membership.to_string()), membership) << membership.to_string();
    ASSERT_TRUE(membership.targets.contains(target));
  }
}

}  // namespace
}  // namespace peregrine::test
