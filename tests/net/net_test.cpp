#include <gmock/gmock.h>

#include "peregrine/net/patched_slice.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/net/text.hpp"
#include "support/messages.hpp"
#include "support/refusal.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

TEST(Reader, ReadingPastTheEndYieldsZerosAndStaysFailed) {
  const Buffer three = bytes("010203");
  net::Reader reader(three);
  EXPECT_EQ(reader.u16(), 0x0102);
  EXPECT_TRUE(reader.ok());
  EXPECT_EQ(reader.u16(), 0);
  EXPECT_EQ(reader.u8(), 0);
  EXPECT_FALSE(reader.ok());
}

TEST(Suggest, NamesOnlyWhatWasBegunOrMistyped) {
  const std::vector<std::string_view> known{"accept", "any-of",    "bmp",       "confirm",  "export",
                                            "top",    "hold-time", "irr-64500", "neighbor", "neighbors"};
  for (const auto& [typed, meant] :
       {std::pair("acept", "accept"), std::pair("cnofirm", "confirm"), std::pair("HOLD_TIME", "hold-time"),
        std::pair("holdtime", "hold-time"), std::pair("neighbours", "neighbors"),
        std::pair("nei", "neighbor' or 'neighbors")}) {
    EXPECT_EQ(net::suggest(typed, known), std::string("did you mean '") + meant + "'?");
  }
  for (const char* typed : {"none", "all-of", "config", "import", "stop", "idle-time", "irr-64501", "x", ""}) {
    EXPECT_THAT(net::suggest(typed, known), testing::StartsWith("the choices are: accept, any-of")) << typed;
  }
}

TEST(Writer, WritesNetworkOrderAndPatchesLengths) {
  net::Writer writer;
  writer.u16(0);
  writer.u32(0x01020304);
  writer.u24(0x050607);
  writer.patch_u16(0, 0xaabb);
  EXPECT_EQ(net::copy_of(writer.view()), bytes("aabb 01020304 050607"));
}

TEST(Prefix, PrintsInCanonicalForm) {
  EXPECT_EQ(prefix(" 2001:DB8:0::/32 ").to_string(), "2001:db8::/32");
  EXPECT_EQ(prefix("0.0.0.0/0").to_string(), "0.0.0.0/0");
  EXPECT_EQ(net::Prefix(address("2001:db8::ffff"), 121).to_string(), "2001:db8::ff80/121");
}

TEST(Prefix, AmbiguousTextIsRefusedWithTheCause) {
  EXPECT_THAT(refusal([] { prefix("192.0.2.1/24"); }), HasSubstr("host bits set; did you mean 192.0.2.0/24?"));
  EXPECT_THAT(refusal([] { prefix("192.0.02.0/24"); }), HasSubstr("leading zero"));
  EXPECT_THAT(refusal([] { prefix("192.0.2.0/33"); }), HasSubstr("from 0 to 32"));
  EXPECT_THAT(refusal([] { prefix("192.0.2.0"); }), HasSubstr("is not a prefix"));
}

TEST(Address, WhatFollowsALastZeroIsNotTakenForALeadingZero) {
  EXPECT_THAT(refusal([] { address("192.0.2.0/24"); }), HasSubstr("leave out the length"));
  EXPECT_THAT(refusal([] { address("192.0.2.0:179"); }), HasSubstr("leave out the port"));
  EXPECT_THAT(refusal([] { address("192.0.2.0x"); }), HasSubstr("such as 192.0.2.1"));
  EXPECT_THAT(refusal([] { address("192.0.2.01"); }), HasSubstr("leading zero"));
}

TEST(Prefix, SortsByAddressAndThenByLength) {
  EXPECT_LT(prefix("10.0.0.0/8"), prefix("10.0.0.0/9"));
  EXPECT_LT(prefix("10.0.0.0/32"), prefix("11.0.0.0/8"));
  EXPECT_LT(prefix("255.0.0.0/8"), prefix("::/0"));
}

TEST(Prefix, ContainsOnlyItsOwnVersion) {
  EXPECT_TRUE(prefix("0.0.0.0/0").contains(address("192.0.2.1")));
  EXPECT_FALSE(prefix("0.0.0.0/0").contains(address("::1")));
  EXPECT_FALSE(prefix("10.0.0.0/9").contains(prefix("10.0.0.0/8")));
}

TEST(Endpoint, TakesAnAddressWithOrWithoutAPort) {
  EXPECT_EQ(net::Endpoint::parse("[::]:1790", 179).to_string(), "[::]:1790");
  EXPECT_EQ(net::Endpoint::parse("2001:db8::1", 179).to_string(), "[2001:db8::1]:179");
  EXPECT_EQ(net::Endpoint::parse("192.0.2.1:5", 179).to_string(), "192.0.2.1:5");
  EXPECT_THROW(net::Endpoint::parse("192.0.2.1:70000", 179), net::InvalidValue);
}

TEST(Text, AsNumbersComeInEveryUsualSpelling) {
  EXPECT_EQ(net::parse_asn("AS64496"), 64496);
  EXPECT_EQ(net::parse_asn("as 1.10"), 65546);
  EXPECT_EQ(net::parse_asn("4294967295"), UINT32_MAX);
  for (const char* bad : {"0", "0.0", "4294967296", "1.65536", "-1", "", "AS", "064496", "1.2.3"}) {
    EXPECT_THROW(net::parse_asn(bad), net::InvalidValue) << bad;
  }
}

TEST(Text, DurationsAreSecondsUnlessTheyHaveAUnit) {
  EXPECT_EQ(net::parse_duration("90"), 90s);
  EXPECT_EQ(net::parse_duration("5m"), 5min);
  EXPECT_EQ(net::parse_duration("250 ms"), 250ms);
  EXPECT_EQ(net::parse_duration("1m30s"), 90s);
  for (const char* bad : {"1.5s", "", "1m30", "1s1m", "s"}) {
    EXPECT_THROW(net::parse_duration(bad), net::InvalidValue) << bad;
  }
}

TEST(Text, PrintableEscapesWhatCouldForgeALineOrDriveATerminal) {
  EXPECT_EQ(net::printable("Zürich\n\x1b[2J\xff"), "Zürich\\x0a\\x1b[2J\\xff");
  EXPECT_EQ(net::printable("\xc2\x9b"), "\\xc2\\x9b");
  EXPECT_FALSE(net::is_utf8("\xc0\x80"));
}

TEST(RateLimit, LetsABurstThroughAndThenCountsWhatItDropped) {
  net::RateLimit limit;
  const net::Time start = net::Time() + 1h;
  int admitted = 0;
  for (int i = 0; i < 100; ++i) {
    admitted += limit.admit(start) ? 1 : 0;
  }
  EXPECT_EQ(admitted, 10);
  EXPECT_EQ(limit.admit(start + 10s), " (90 more were not logged)");
}

TEST(PatchedSlice, AnyPartOfItHasThePatchesThatFallThere) {
  net::Slice slice = net::Slice::of(net::copy_of(net::bytes_of("ab....c......d")));
  slice.bytes = slice.bytes.subspan(1);
  const net::PatchedSlice patched(
      slice, std::make_shared<const std::vector<net::Patch>>(std::vector<net::Patch>{{2, 6, 4}, {7, 0, 6}}),
      std::make_shared<const net::Buffer>(net::copy_of(net::bytes_of("0123456789"))));
  const std::string_view whole = "b6789c012345d";
  for (size_t first = 0; first <= whole.size(); ++first) {
    for (size_t size = 1; first + size <= whole.size(); ++size) {
      net::Buffer part(size);
      patched.copy(first, part);
      ASSERT_EQ(net::text_of(part), whole.substr(first, size));
    }
  }
}

}  // namespace
}  // namespace peregrine::test
