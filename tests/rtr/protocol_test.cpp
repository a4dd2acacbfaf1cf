#include "peregrine/rtr/protocol.hpp"

#include <gmock/gmock.h>

#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

// What an exchange ends in: one of these two, or the code of the Error Report that is sent (RFC 8210 12).
constexpr int no_failure = -1;
constexpr int unreported_failure = -2;
constexpr int corrupt_data = 0;
constexpr int unsupported_type = 5;
constexpr int unexpected_version = 8;

using Kind = rtr::Failure::Kind;

Buffer response() {
  return pdu(3, 7);
}

Buffer end() {
  return pdu(7, 7, "00000005 00000e10 00000258 00001c20");
}

Buffer vrp(bool announced) {
  return pdu(4, 0, announced ? "01081800 0a000000 00000001" : "00081800 0a000000 00000001");
}

struct Router {
  int exchange(const Buffer& answer) {
    query = protocol.query();
    for (net::Reader input(answer);;) {
      rtr::Protocol::Event event = protocol.take(input);
      if (auto* update = std::get_if<rtr::Update>(&event)) {
        auto outcome = rtr::apply(data.get(), *update, protocol.version(), most_records);
        if (outcome.index() == 0) {
          data = std::get<0>(outcome).data;
          skipped = std::get<0>(outcome).skipped;
        } else {
          event = std::get<1>(outcome);
        }
      }
      if (const auto* asked = std::get_if<rtr::Protocol::Query>(&event)) {
        query = asked->pdu;
      } else if (const auto* failed = std::get_if<rtr::Failure>(&event)) {
        failure = *failed;
        return failure.report.empty() ? unreported_failure : failure.report[3];
      } else if (std::holds_alternative<rtr::Protocol::Incomplete>(event)) {
        return no_failure;
      }
    }
  }

  static constexpr size_t most_records = 5;
  rtr::Protocol protocol{2, most_records};
  std::shared_ptr<const policy::Rpki> data;
  rtr::Skipped skipped;
  Buffer query;
  rtr::Failure failure;
};

TEST(Rtr, AsksForEverythingAndThenForChanges) {
  Router router;
  ASSERT_EQ(router.exchange(join({response(), vrp(true), pdu(11, 0x100, "00000001 00000002"), pdu(9, 0, "00"), end()})),
            no_failure);
  EXPECT_EQ(router.query, pdu(2, 0));
  EXPECT_EQ(router.data->validate(prefix("10.1.0.0/24"), 1), policy::OriginState::valid);
  EXPECT_EQ(router.data->aspas(), (policy::Aspas{{1, {2}}}));
  ASSERT_EQ(router.exchange(join({response(), vrp(false), pdu(11, 0, "00000001"), end(), pdu(0, 7, "00000006")})),
            no_failure);
  EXPECT_EQ(router.query, pdu(1, 7, "00000005"));
  EXPECT_EQ(router.data->vrps().size() + router.data->aspas().size(), 0);
  EXPECT_TRUE(router.protocol.is_behind());
}

TEST(Rtr, ACacheResetStartsAfresh) {
  Router router;
  router.exchange(join({response(), vrp(true), end()}));
  ASSERT_EQ(router.exchange(join({pdu(8, 0), response(), end()})), no_failure);
  EXPECT_EQ(router.query, pdu(2, 0));
  EXPECT_EQ(router.data->vrps().size(), 0);
}

TEST(Rtr, FollowsACacheDownToItsVersion) {
  Router router;
  ASSERT_EQ(router.exchange(join({pdu(0, 1, "00000001", 1), pdu(3, 7, "", 0), pdu(7, 7, "00000005", 0)})), no_failure);
  EXPECT_EQ(router.protocol.query(), pdu(1, 7, "00000005", 0));
  router = {};
  EXPECT_EQ(router.exchange(pdu(10, 4, "00000000 00000000", 1)), unreported_failure);
  EXPECT_EQ(router.failure.retry_version, 1);
  for (const uint16_t code : std::array<uint16_t, 2>{0, 4}) {
    router = {};
    router.exchange(pdu(10, code, "00000000 00000000", 0));
    EXPECT_EQ(router.failure.retry_version, 1) << "a refusal in version 0 does not rule out version 1";
  }
}

TEST(Rtr, ProvidersCountTowardsTheLimitWithinAnUpdateAndAcrossUpdates) {
  const Buffer first = pdu(11, 0x100, "00000001 00000007 00000008 00000009");
  const Buffer second = pdu(11, 0x100, "00000002 00000007 00000008 00000009");
  Router router;
  EXPECT_EQ(router.exchange(join({response(), first, second, vrp(true)})), corrupt_data) << "before its End of Data";
  EXPECT_EQ(router.failure.retry_version, 1);
  router = {};
  ASSERT_EQ(router.exchange(join({response(), first, end()})), no_failure);
  EXPECT_EQ(router.exchange(join({response(), second, end()})), corrupt_data);
  EXPECT_THAT(router.failure.reason, testing::HasSubstr("too many records"));
}

TEST(Rtr, EachMistakeIsReportedWithItsCode) {
  const std::vector<std::pair<Buffer, int>> cases{
      {pdu(7, 8, "00000005 00000e10 00000258 00001c20"), corrupt_data},
      {response(), corrupt_data},
      {bytes("02 04 0000 00000007"), corrupt_data},
      {join({end(), pdu(99, 0)}), unsupported_type},
      {pdu(4, 0, "01081800 0a000000 00000001", 1), unexpected_version},
      {pdu(10, 1, "ffffffff"), unreported_failure},
  };
  for (const auto& [middle, code] : cases) {
    Router router;
    EXPECT_EQ(router.exchange(join({response(), middle, end()})), code) << net::hex(middle);
    EXPECT_EQ(router.failure.kind, Kind::error);
  }
}

TEST(Rtr, ABadRecordIsSkippedAndCostsNoOther) {
  const std::vector<std::pair<Buffer, std::string>> cases{
      {pdu(4, 0, "01180800 0b000000 00000001"), "impossible lengths"},
      {pdu(6, 0, "01208100 20010db8000000000000000000000000 00000001"), "impossible lengths"},
      {pdu(4, 0, "01081800 0b000000"), "impossible lengths"},
      {vrp(true), "10.0.0.0/8 for AS 1 is announced twice"},
      {pdu(4, 0, "00081800 0b000000 00000001"), "11.0.0.0/8 for AS 1 is withdrawn, but"},
      {pdu(11, 0, "00000005"), "the ASPA of AS 5 is withdrawn, but"},
      {pdu(11, 0x100, "00000005"), "no providers"},
      {pdu(11, 0x100, "00000000 00000005"), "no customer"},
      {pdu(11, 0x100, "00000005 000006"), "wrong length"},
      {pdu(11, 0x100), "wrong length"},
      {pdu(99, 0, "00"), "a type that this version does not have"},
  };
  for (const auto& [bad, why] : cases) {
    Router router;
    ASSERT_EQ(router.exchange(join({response(), vrp(true), bad, pdu(11, 0x100, "00000001 00000002"), end()})),
              no_failure)
        << why;
    EXPECT_EQ(router.data->vrps().size(), 1);
    EXPECT_EQ(router.data->aspas(), (policy::Aspas{{1, {2}}}));
    EXPECT_EQ(router.skipped.count, 1);
    EXPECT_THAT(router.skipped.first, testing::HasSubstr(why));
  }
}

TEST(Rtr, AsZeroAmongProvidersIsDroppedAndAWithdrawalMayListProviders) {
  Router router;
  ASSERT_EQ(router.exchange(join({response(), pdu(11, 0x100, "0000fbf0 00000000 0000fbf4"), end()})), no_failure);
  EXPECT_EQ(router.data->aspas(), (policy::Aspas{{64496, {64500}}}));
  ASSERT_EQ(router.exchange(join({response(), pdu(11, 0, "0000fbf0 00000000 0000fbf4"), end()})), no_failure);
  EXPECT_EQ(router.data->aspas().size() + router.skipped.count, 0);
}

TEST(Rtr, AspasThatCannotBeReadMakeItFallBackToVersionOne) {
  for (const Buffer& aspa :
       {pdu(11, 0, "01 00 0001 0000fbf0 0000fbf4"), pdu(11, 0, "01 01 0000 0000fbf0"), bytes("02 0b 0100 00010000")}) {
    Router router;
    EXPECT_EQ(router.exchange(join({response(), vrp(true), aspa, end()})), corrupt_data);
    EXPECT_EQ(router.failure.retry_version, 1) << net::hex(aspa);
  }
}

TEST(Rtr, OfAllErrorReportsOnlyCacheShutdownFlushes) {
  for (uint16_t code = 0; code < 20; ++code) {
    Router router;
    router.exchange(join({response(), end(), pdu(10, code, "00000000 00000000")}));
    EXPECT_EQ(router.failure.kind == Kind::flush, code == 13) << code;
  }
}

TEST(Rtr, DamageEndsInDataOrInAReason) {
  Random random(1);
  const Buffer good = join({response(), vrp(true), pdu(6, 0, "01203000 20010db8000000000000000000000000 00000001"),
                            pdu(11, 0x100, "00000001 00000002"), end()});
  for (int round = 0; round < 3000; ++round) {
    Router router;
    ASSERT_EQ(router.exchange(random.damage(good)) == no_failure, router.failure.reason.empty());
  }
}

TEST(Rtr, ANotifyOfAnotherSessionIsCorruptData) {
  Router router;
  EXPECT_EQ(router.exchange(join({response(), end(), pdu(0, 8, "00000006")})), corrupt_data);
}

}  // namespace
}  // namespace peregrine::test
