#include "peregrine/wire/message.hpp"

#include <gmock/gmock.h>

#include "peregrine/wire/open.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using net::Family;
using wire::Notification;

Notification framing_error(const Buffer& stream) {
  return std::get<Notification>(wire::frame(stream));
}

Buffer header(size_t length, uint8_t type) {
  return join({Buffer(16, 0xff), big_endian(length, 2), {type}});
}

Buffer open_body(std::string_view parameters) {
  return join({bytes("04 fbf1 005a c0000202"), bytes(parameters)});
}

wire::Open decoded(const Buffer& body) {
  return std::get<wire::Open>(wire::Open::decode(body));
}

wire::ErrorCode open_error(const Buffer& body) {
  return std::get<Notification>(wire::Open::decode(body)).error;
}

TEST(Framing, AMessageIsIncompleteUntilItsLastByte) {
  const Buffer whole = message(2, update_body({}, {}, {}));
  for (size_t size = 0; size < whole.size(); ++size) {
    EXPECT_TRUE(std::holds_alternative<wire::Incomplete>(wire::frame(net::Bytes(whole).first(size))));
  }
  const Buffer two = join({whole, whole});
  EXPECT_EQ(std::get<wire::Message>(wire::frame(two)).bytes.size(), whole.size());
}

TEST(Framing, ABadHeaderIsQuotedInTheNotification) {
  Buffer unsynchronized = header(19, 4);
  unsynchronized[9] = 0;
  EXPECT_EQ(framing_error(unsynchronized), (Notification{{1, 1}, {}}));
  EXPECT_EQ(framing_error(header(19, 9)), (Notification{{1, 3}, {9}}));
  EXPECT_EQ(framing_error(header(19, 0)), (Notification{{1, 3}, {0}}));
  const std::vector<std::pair<size_t, uint8_t>> bad_lengths{{18, 4}, {20, 4}, {4097, 2}, {28, 1},
                                                            {22, 2}, {20, 3}, {22, 5}};
  for (const auto& [length, type] : bad_lengths) {
    EXPECT_EQ(framing_error(header(length, type)), (Notification{{1, 2}, big_endian(length, 2)}));
  }
}

TEST(Open, IsEncodedWithAsTransAndOneCapabilitiesParameter) {
  const wire::Open open{65536, 90, 0xc0000201, {net::FamilySet{Family::ipv6_unicast}, true, 65536}};
  EXPECT_EQ(open.encode(), message(1, bytes("04 5ba0 005a c0000201 10 020e 010400020001 0200 410400010000")));
}

TEST(Open, TakesTheExtendedFormOnlyWhenItsParametersExceed255Octets) {
  const std::vector<std::pair<size_t, std::string_view>> heads{
      {253, "ff 02 fd"}, {254, "ff ff 0101 02 00fe"}, {263, "ff ff 010a 02 0107"}};
  for (const auto& [size, head] : heads) {
    // An unknown capability as filling, and then one that must still be found.
    const Buffer capabilities = join({{0xf0, static_cast<uint8_t>(size - 8)}, Buffer(size - 8), bytes("410400010000")});
    net::Writer out;
    wire::write_optional_parameters(out, capabilities);
    EXPECT_EQ(net::copy_of(out.view()), join({bytes(head), capabilities}));
    EXPECT_EQ(decoded(join({open_body(""), net::copy_of(out.view())})).asn, 65536);
  }
}

TEST(Open, WithoutCapabilitiesHasNoParameters) {
  EXPECT_EQ((wire::Open{64496, 90, 0xc0000201, {}}).encode(), message(1, bytes("04 fbf0 005a c0000201 00")));
  EXPECT_EQ(decoded(open_body("00")).capabilities.families(), net::FamilySet{Family::ipv4_unicast});
}

TEST(Open, CapabilitiesMeanTheSameHoweverTheyArePacked) {
  const wire::Open together = decoded(open_body("12 0210 40020078 410400010000 450400010103"));
  EXPECT_EQ(together.asn, 65536);
  EXPECT_EQ(decoded(open_body("16 020440020078 0206410400010000 0206450400010103")), together);
  EXPECT_EQ(decoded(open_body("ff ff 0013 020010 40020078 410400010000 450400010103")), together);
}

TEST(Open, UnknownCapabilitiesAndFamiliesAreIgnored) {
  const wire::Open open = decoded(open_body("12 0210 4b03616263 f00101 010400190041 0200"));
  EXPECT_TRUE(open.capabilities.route_refresh);
  EXPECT_TRUE(open.capabilities.families().empty());
}

TEST(Open, EachMistakeHasItsSubcode) {
  EXPECT_EQ(std::get<Notification>(wire::Open::decode(bytes("03 fbf1 005a c0000202 00"))),
            (Notification{{2, 1}, {0, 4}}));
  EXPECT_EQ(open_error(bytes("04 0000 005a c0000202 00")), wire::error::bad_peer_as);
  EXPECT_EQ(open_error(open_body("08 0206410400000000")), wire::error::bad_peer_as);
  EXPECT_EQ(open_error(bytes("04 fbf1 0002 c0000202 00")), wire::error::unacceptable_hold_time);
  EXPECT_EQ(open_error(bytes("04 fbf1 005a 00000000 00")), wire::error::bad_bgp_identifier);
  EXPECT_EQ(open_error(open_body("03 010100")), wire::error::unsupported_optional_parameter);
  EXPECT_EQ(open_error(open_body("05 0200")), wire::error::malformed_open);
  EXPECT_EQ(open_error(open_body("04 0202f005")), wire::error::malformed_open);
  EXPECT_EQ(open_error(open_body("06 020441020001")), wire::error::malformed_open);
}

TEST(Open, WhatSurvivesDamageIsStillAValidOpen) {
  Random random(1);
  for (int round = 0; round < 20000; ++round) {
    const auto outcome = wire::Open::decode(random.damage(open_body("10 020e 010400020001 0200 41040000fbf1")));
    if (const auto* open = std::get_if<wire::Open>(&outcome)) {
      const Buffer again = open->encode();
      ASSERT_EQ(decoded(Buffer(again.begin() + 19, again.end())).asn, open->asn);
    }
  }
}

TEST(Notification, CarriesAShutdownCommunication) {
  const auto sent = Notification::with_communication(wire::error::administrative_shutdown, "bye\n");
  EXPECT_EQ(sent.encode(), message(3, bytes("0602 04 6279650a")));
  EXPECT_EQ(sent.describe(), R"(6/2 (administrative shutdown): "bye\x0a")");
}

TEST(Notification, ABadCommunicationIsNotInterpreted) {
  EXPECT_EQ(Notification::decode(bytes("0604 02 c080")).describe(), "6/4 (administrative reset), data 02c080");
  EXPECT_EQ(Notification::decode(bytes("0602 09 41")).describe(), "6/2 (administrative shutdown), data 0941");
}

TEST(Notification, APrefixLimitIsPutInWordsIfItIsWellFormed) {
  EXPECT_EQ(Notification::decode(bytes("0601 0002 01 000003e8")).describe(),
            "6/1 (maximum number of prefixes reached): the limit for ipv6-unicast is 1000");
  for (const std::string data : {"0002010003e8", "000201000003e800", "006301000003e8"}) {
    EXPECT_EQ(Notification::decode(bytes("0601" + data)).describe(),
              "6/1 (maximum number of prefixes reached), data " + data);
  }
}

TEST(Notification, NeverExceedsAMessage) {
  EXPECT_EQ((Notification{{3, 9}, Buffer(5000)}).encode().size(), 4096);
}

TEST(RouteRefresh, NamesItsFamily) {
  EXPECT_EQ(wire::encode_route_refresh(Family::ipv6_unicast), message(5, bytes("0002 00 01")));
  EXPECT_EQ(wire::decode_route_refresh(bytes("0001 00 01")), Family::ipv4_unicast);
  EXPECT_EQ(wire::decode_route_refresh(bytes("0001 00 81")), std::nullopt);
}

TEST(Open, CarriesRestartAndNextHopCapabilitiesInTheLayoutOfTheirRfcs) {
  const net::FamilySet ipv6{Family::ipv6_unicast};
  wire::Capabilities offered{.extended_next_hop = {Family::ipv4_unicast},
                             .graceful_restart = {{true, true, 120, ipv6, ipv6}}};
  offered.long_lived.emplace().stale_time[Family::ipv6_unicast] = 0x010203;
  const char* const digits = "0506 000100010002  4006 c078 00020180  4707 00020100010203";
  EXPECT_EQ(offered.encode(), bytes(digits));
  EXPECT_EQ(decoded(join({open_body("1b 0219"), bytes(digits)})).capabilities, offered);
  EXPECT_EQ(decoded(open_body("09 0207 4005 c078 000201")).capabilities.graceful_restart, std::nullopt);
}

}  // namespace
}  // namespace peregrine::test
