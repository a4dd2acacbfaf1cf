#include "peregrine/wire/update_decoder.hpp"

#include <gmock/gmock.h>

#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/update_encoder.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using net::Family;
using wire::AttributeCode;
using wire::Cause;
using wire::Handling;

Buffer v4_nlri() {
  return nlri("203.0.113.0/24");
}

Buffer v6_nlri() {
  return nlri("2001:db8:100::/48");
}

Buffer mandatory() {
  return join({origin(), as_path({64497}), next_hop("192.0.2.2")});
}

Buffer with(const Buffer& extra) {
  return join({mandatory(), extra});
}

Buffer with_path(std::string_view value) {
  return join({origin(), attribute(0x40, 2, bytes(value)), next_hop("192.0.2.2")});
}

Buffer canonical(const Buffer& attributes, const wire::DecodeOptions& options = {}) {
  wire::UpdateDecoder decoder(options);
  const Buffer body = update_body({}, attributes, v4_nlri());
  const wire::Update update = decoder.decode(body);
  return update.routes.empty() ? Buffer() : net::copy_of(update.routes[0].attributes);
}

struct Malformed {
  std::string name;
  Buffer attributes;
  Cause cause;
  Handling handling;
  uint8_t strict_subcode;  // zero if strict handling is no different
  Buffer strict_data;
};

Malformed quoted(const std::string& name, const Buffer& bad, Cause cause, Handling handling, uint8_t subcode) {
  // It comes first, so that what follows it must still be found.
  Buffer attributes = bad;
  for (const Buffer& good : {origin(), as_path({64497}), next_hop("192.0.2.2")}) {
    attributes = good[1] == bad[1] ? attributes : join({attributes, good});
  }
  return {name, attributes, cause, handling, subcode, bad};
}

std::vector<Malformed> malformed_cases() {
  constexpr auto withdraw = Handling::treat_as_withdraw;
  constexpr auto discard = Handling::attribute_discard;
  return {
      quoted("OriginFlags", bytes("c0 01 01 00"), Cause::attribute_flags, withdraw, 4),
      quoted("OriginLength", bytes("40 01 02 0000"), Cause::attribute_length, withdraw, 5),
      quoted("OriginValue", origin(3), Cause::attribute_value, withdraw, 6),
      quoted("NextHopLength", bytes("40 03 03 c00002"), Cause::attribute_length, withdraw, 5),
      quoted("NextHopZero", next_hop("0.0.0.0"), Cause::attribute_value, withdraw, 8),
      quoted("NextHopMulticast", next_hop("224.0.0.5"), Cause::attribute_value, withdraw, 8),
      quoted("MedLength", bytes("80 04 00"), Cause::attribute_length, withdraw, 5),
      quoted("AtomicAggregateLength", bytes("40 06 01 00"), Cause::attribute_length, discard, 5),
      quoted("AggregatorLength", bytes("c0 07 06 fbf1c0000209"), Cause::attribute_length, discard, 5),
      quoted("AggregatorAsZero", bytes("c0 07 08 00000000c0000209"), Cause::as_zero, discard, 9),
      quoted("CommunitiesEmpty", bytes("c0 08 00"), Cause::attribute_length, withdraw, 5),
      quoted("CommunitiesLength", bytes("c0 08 03 000000"), Cause::attribute_length, withdraw, 5),
      quoted("ExtendedLength", bytes("c0 10 04 00000000"), Cause::attribute_length, withdraw, 5),
      quoted("LargeLength", bytes("c0 20 04 00000000"), Cause::attribute_length, withdraw, 5),
      quoted("OtcLength", bytes("c0 23 02 0001"), Cause::attribute_length, withdraw, 5),
      quoted("UnknownWellKnown", bytes("40 63 00"), Cause::unknown_well_known, Handling::session_reset, 2),
      quoted("ExternalLocalPref", local_pref(5), Cause::unexpected_attribute, discard, 0),
      quoted("ExternalOriginatorId", bytes("80 09 01 00"), Cause::unexpected_attribute, discard, 0),
      quoted("As4PathFromNewSpeaker", bytes("c0 11 06 020100010000"), Cause::unexpected_attribute, discard, 0),
      {"PathOverrun", with_path("02 02 0000fbf1"), Cause::attribute_value, withdraw, 11, {}},
      {"PathUnderrun", with_path("02 01 0000fbf1 02"), Cause::attribute_value, withdraw, 11, {}},
      {"PathEmptySegment", with_path("02 01 0000fbf1 02 00"), Cause::attribute_value, withdraw, 11, {}},
      {"PathSegmentType", with_path("05 01 0000fbf1"), Cause::attribute_value, withdraw, 11, {}},
      {"PathAsZero", with_path("02 02 0000fbf1 00000000"), Cause::as_zero, withdraw, 11, {}},
      {"PathConfederation", with_path("03 01 0000fbf1"), Cause::confederation_segment, withdraw, 11, {}},
      {"PathFirstAs", with_path("02 01 0000fbf2"), Cause::first_as, Handling::reject_on_import, 11, {}},
      {"PathEmpty", with_path(""), Cause::first_as, Handling::reject_on_import, 11, {}},
      {"PathSet", with_path("02 01 0000fbf1 01 01 0000fbf2"), Cause::as_set, Handling::reject_on_import, 0, {}},
      {"MissingOrigin", join({as_path({64497}), next_hop("192.0.2.2")}), Cause::missing_attribute, withdraw, 3, {1}},
      {"MissingPath", join({origin(), next_hop("192.0.2.2")}), Cause::missing_attribute, withdraw, 3, {2}},
      {"MissingNextHop", join({origin(), as_path({64497})}), Cause::missing_attribute, withdraw, 3, {3}},
      {"Duplicate", with(origin(2)), Cause::duplicate_attribute, discard, 1, {}},
      {"Overrun", with(bytes("c0 63 05 00")), Cause::attribute_overrun, withdraw, 1, {}},
      {"Underrun", with(bytes("c0")), Cause::attribute_overrun, withdraw, 1, {}},
  };
}

class MalformedUpdate : public testing::TestWithParam<Malformed> {
 protected:
  static Buffer expected_attributes() {
    if (GetParam().handling == Handling::reject_on_import) {
      return GetParam().attributes;
    }
    return GetParam().handling == Handling::attribute_discard ? mandatory() : Buffer();
  }

  Buffer body_ = update_body({}, GetParam().attributes, v4_nlri());
};

INSTANTIATE_TEST_SUITE_P(Cases, MalformedUpdate, testing::ValuesIn(malformed_cases()),
                         [](const auto& test) { return test.param.name; });

TEST_P(MalformedUpdate, IsHandledAsRfc7606Says) {
  wire::UpdateDecoder decoder({.required_first_as = 64497});
  const wire::Update update = decoder.decode(body_);
  ASSERT_EQ(update.faults.size(), 1);
  EXPECT_EQ(update.faults[0].cause, GetParam().cause);
  EXPECT_EQ(update.faults[0].handling, GetParam().handling);
  ASSERT_EQ(update.routes.size(), update.resets_session() ? 0 : 1);
  for (const wire::Routes& routes : update.routes) {
    EXPECT_EQ(routes.nlri[0].prefix, prefix("203.0.113.0/24"));
    EXPECT_EQ(net::copy_of(routes.attributes), expected_attributes());
  }
}

TEST_P(MalformedUpdate, GetsRfc4271sNotificationWhenStrict) {
  wire::UpdateDecoder decoder({.strict = true, .required_first_as = 64497});
  const wire::Update update = decoder.decode(body_);
  ASSERT_EQ(update.resets_session(), GetParam().strict_subcode != 0);
  if (update.resets_session()) {
    EXPECT_EQ(update.worst_fault->notification,
              (wire::Notification{{3, GetParam().strict_subcode}, GetParam().strict_data}));
  }
}

TEST(UpdateDecoder, ResetsWhenTheRoutesCannotBeFound) {
  const Buffer global = octets(address("2001:db8::2"));
  const std::vector<std::pair<Buffer, uint8_t>> cases{
      {bytes("0005 00 0000"), 1},
      {bytes("0000 0009 400101"), 1},
      {update_body(bytes("21 0102030405"), {}, {}), 10},
      {update_body({}, mandatory(), bytes("18 cb00")), 10},
      {update_body({}, with(join({mp_reach(global, v6_nlri()), mp_reach(global, v6_nlri())})), {}), 1},
      {update_body({}, with(mp_reach(global, bytes("81"))), {}), 9},
      {update_body({}, with(mp_reach(Buffer(15), v6_nlri())), {}), 9},
      {update_body({}, with(bytes("80 0e 30 0002")), v4_nlri()), 1},
      {update_body({}, bytes("80 0f 02 0002"), {}), 9},
      {update_body({}, bytes("c0 0f 03 000201"), {}), 4},
      {update_body(v4_nlri(), origin(7), {}), 6},
  };
  for (const auto& [body, subcode] : cases) {
    wire::UpdateDecoder decoder({});
    const wire::Update update = decoder.decode(body);
    ASSERT_TRUE(update.resets_session()) << net::hex(body);
    EXPECT_EQ(update.worst_fault->notification.value_or(wire::Notification()).error, (wire::ErrorCode{3, subcode}))
        << net::hex(body);
    EXPECT_TRUE(update.routes.empty());
  }
}

TEST(UpdateDecoder, TreatAsWithdrawReachesRoutesBehindTheBadAttribute) {
  wire::UpdateDecoder decoder({});
  const Buffer body = update_body(
      {}, join({bytes("c0010100"), as_path({64497}), mp_reach(octets(address("2001:db8::2")), v6_nlri())}), {});
  const wire::Update update = decoder.decode(body);
  ASSERT_EQ(update.routes.size(), 1);
  EXPECT_EQ(update.routes[0].family, Family::ipv6_unicast);
  EXPECT_TRUE(update.routes[0].is_withdrawal());
}

TEST(UpdateDecoder, TakesAllFourKindsOfRoutesWithWithdrawalsFirst) {
  wire::UpdateDecoder decoder({});
  const Buffer hops = join({octets(address("2001:db8::2")), octets(address("fe80::2"))});
  const Buffer body = update_body(
      v4_nlri(), with(join({mp_reach(hops, v6_nlri()), attribute(0x80, 15, join({bytes("000201"), v6_nlri()}))})),
      v4_nlri());
  const wire::Update update = decoder.decode(body);
  ASSERT_EQ(update.routes.size(), 4);
  EXPECT_TRUE(update.routes[0].is_withdrawal() && update.routes[1].is_withdrawal());
  EXPECT_EQ(net::copy_of(update.routes[2].attributes), mandatory());
  EXPECT_EQ(net::copy_of(update.routes[3].attributes), join({origin(), as_path({64497}), attribute(0x40, 3, hops)}));
}

TEST(UpdateDecoder, IgnoresOtherFamiliesAndMulticastPrefixes) {
  wire::UpdateDecoder decoder({.families = {Family::ipv4_unicast}, .strict = true});
  const Buffer body =
      update_body({}, with(mp_reach(Buffer(16, 1), v6_nlri())), join({nlri("224.1.0.0/16"), v4_nlri()}));
  const wire::Update update = decoder.decode(body);
  EXPECT_EQ(update.faults.size(), 2);
  ASSERT_EQ(update.routes.size(), 1);
  EXPECT_EQ(update.routes[0].nlri.size(), 1);
  EXPECT_FALSE(update.routes[0].is_withdrawal());
}

TEST(UpdateDecoder, RecognizesEndOfRib) {
  wire::UpdateDecoder decoder({});
  EXPECT_EQ(decoder.decode(bytes("0000 0000")).end_of_rib, Family::ipv4_unicast);
  EXPECT_EQ(decoder.decode(bytes("0000 0006 800f03 000201")).end_of_rib, Family::ipv6_unicast);
  EXPECT_EQ(decoder.decode(update_body(v4_nlri(), {}, {})).end_of_rib, std::nullopt);
  EXPECT_EQ(decoder.decode(update_body({}, origin(), {})).end_of_rib, std::nullopt);
}

TEST(CanonicalForm, DoesNotDependOnOrderOrLengthEncoding) {
  EXPECT_EQ(canonical(join({next_hop("192.0.2.2"), bytes("7f 01 0001 00"), as_path({64497})})), mandatory());
}

TEST(CanonicalForm, KeepsUnknownTransitiveAttributesWithPartialSet) {
  EXPECT_EQ(canonical(with(bytes("c0 63 02 abcd  80 64 01 00"))), with(bytes("e0 63 02 abcd")));
  EXPECT_EQ(canonical(with(bytes("e0 08 04 00010002"))), with(bytes("e0 08 04 00010002")));
}

TEST(CanonicalForm, HasEachLargeCommunityOnce) {
  const Buffer one(12, 1);
  const Buffer two(12, 2);
  EXPECT_EQ(canonical(with(attribute(0xc0, 32, join({one, two, one})))), with(attribute(0xc0, 32, join({one, two}))));
}

std::string path_from_old_speaker(const std::vector<uint32_t>& path, const Buffer& extra) {
  const Buffer result = canonical(join({origin(), as_path(path, 2), next_hop("192.0.2.2"), extra}),
                                  {.four_octet_as = false, .strict = true});
  EXPECT_EQ(wire::find_attribute(result, AttributeCode::as4_path), std::nullopt);
  return wire::format_path(wire::attribute_value(result, AttributeCode::as_path));
}

TEST(OldSpeaker, As4PathReplacesTheEndOfThePath) {
  const Buffer as4_path = attribute(0xc0, 17, sequence({65536, 64500}));
  EXPECT_EQ(path_from_old_speaker({64497, 23456, 64500}, as4_path), "64497 65536 64500");
  EXPECT_EQ(path_from_old_speaker({64497}, as4_path), "64497");
}

TEST(OldSpeaker, ConfederationSegmentsAreDroppedFromAs4Path) {
  EXPECT_EQ(path_from_old_speaker({64497, 23456}, attribute(0xc0, 17, bytes("0301 0000fbfe 0201 00010000"))),
            "64497 65536");
}

TEST(OldSpeaker, ASetInEitherPathWithdrawsTheRoute) {
  for (const Buffer& paths : {bytes("40020a 0201fbf1 010200010002  c01106 020100010000"),
                              bytes("400206 0202fbf15ba0  c0110c 04010000fbfe 020100010000")}) {
    const Buffer attributes = join({origin(), paths, next_hop("192.0.2.2")});
    wire::UpdateDecoder decoder({.four_octet_as = false});
    const Buffer body = update_body({}, attributes, v4_nlri());
    const wire::Update update = decoder.decode(body);
    EXPECT_FALSE(update.resets_session());
    ASSERT_EQ(update.routes.size(), 1);
    EXPECT_TRUE(update.routes[0].is_withdrawal());
    EXPECT_FALSE(canonical(attributes, {.four_octet_as = false, .allow_as_set = true}).empty());
  }
}

TEST(OldSpeaker, AMalformedAs4PathIsDiscarded) {
  EXPECT_EQ(path_from_old_speaker({64497, 23456}, attribute(0xc0, 17, bytes("0202 00010000"))), "64497 23456");
  EXPECT_EQ(path_from_old_speaker({64497, 23456}, attribute(0xc0, 17, sequence({0}))), "64497 23456");
}

TEST(OldSpeaker, ItsOwnAggregationOutdatesAs4Path) {
  const Buffer as4 = join({attribute(0xc0, 17, sequence({65536})), bytes("c0 12 08 00010000 c0000209")});
  EXPECT_EQ(path_from_old_speaker({64497, 23456}, join({bytes("c0 07 06 fbf1 c0000202"), as4})), "64497 23456");
  EXPECT_EQ(path_from_old_speaker({64497, 23456}, join({bytes("c0 07 06 5ba0 c0000209"), as4})), "64497 65536");
}

// Whatever is taken from a damaged UPDATE must be fit to send on, or the damage would reach other neighbors.
void expect_fit_to_send(const wire::Routes& routes, bool four_octet_as) {
  wire::AttributeList list;
  list.assign(routes.attributes);
  wire::UpdateEncoder encoder(routes.family, four_octet_as);
  encoder.begin_announcements(list);
  net::Writer out;
  encoder.add(out, routes.nlri[0].prefix);
  encoder.finish(out);
  wire::UpdateDecoder strict({.four_octet_as = four_octet_as, .internal = true, .strict = true, .allow_as_set = true});
  EXPECT_TRUE(strict.decode(out.view().subspan(19)).faults.empty()) << net::hex(out.view());
}

TEST(UpdateDecoder, DamageNeverPassesThrough) {
  Random random(7);
  size_t survivors = 0;
  for (const bool four_octet_as : {true, false}) {
    const Buffer attributes = join(
        {mp_reach(octets(address("2001:db8::2")), v6_nlri()), origin(), as_path({64497, 23456}, four_octet_as ? 4 : 2),
         next_hop("192.0.2.2"), med(1), local_pref(2), communities({1, 2}), attribute(0xc0, 17, sequence({65536})),
         attribute(0xc0, 7, Buffer(four_octet_as ? 8 : 6, 1)), attribute(0xc0, 32, Buffer(24, 1)), bytes("c0630100")});
    wire::UpdateDecoder decoder({.four_octet_as = four_octet_as, .internal = true, .allow_as_set = true});
    for (int round = 0; round < 10000; ++round) {
      const Buffer body = random.damage(update_body(v4_nlri(), attributes, v4_nlri()));
      for (const wire::Routes& routes : decoder.decode(body).routes) {
        if (!routes.is_withdrawal()) {
          ++survivors;
          expect_fit_to_send(routes, random.one_in(2));
        }
      }
    }
  }
  EXPECT_GT(survivors, 1000);
}

}  // namespace
}  // namespace peregrine::test
