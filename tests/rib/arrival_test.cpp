#include "peregrine/rib/arrival.hpp"

#include <gmock/gmock.h>

#include "peregrine/rib/adj_rib_in.hpp"
#include "support/messages.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;

TEST(ArrivalClock, AStepOfTheWallClockMovesDatesButNoAge) {
  const net::Time start(50s);
  const rib::ArrivalClock clock(start, net::WallTime(1'000'000s + 700ms));
  const rib::Arrival arrival = clock.at(start + 400ms);
  for (const std::chrono::seconds step : {0s, 3600s, -3600s}) {
    const auto reading = clock.read(start + 10s + 400ms, net::WallTime(1'000'011s + 101ms + step));
    EXPECT_EQ(reading.age_seconds(arrival, false), 10);
    EXPECT_EQ(reading.date(arrival, false), net::WallTime(1'000'001s + step));
    EXPECT_EQ(reading.date(rib::Arrival::unknown, false), net::WallTime());
  }
}

TEST(ArrivalClock, ARecordedPathKeepsItsDate) {
  const rib::ArrivalClock clock({}, net::WallTime(1000s));
  const auto reading = clock.read({}, net::WallTime(5000s));
  EXPECT_EQ(reading.date(rib::Arrival{300}, true), net::WallTime(300s));
  EXPECT_EQ(reading.age_seconds(rib::Arrival{300}, true), 4700);
  EXPECT_EQ(reading.age_seconds(rib::Arrival{9000}, true), 0);
}

// The parameter is the path ID.
class Arrivals : public testing::TestWithParam<uint32_t> {
 protected:
  void send(rib::AdjRibIn& from, uint32_t metric, uint32_t second) {
    from.apply({{}, {&route_, 1}, join({origin(), as_path({1}), next_hop("192.0.2.9"), med(metric)})},
               rib::Arrival{second});
  }

  uint32_t arrival_from(const rib::AdjRibIn& from) const {
    return static_cast<uint32_t>(table_.arrival(rib::PrefixId{1}, *table_.find_path(from.id(), route_)));
  }

  void reimport(rib::ImportRules rules) {
    first_.set_rules(std::move(rules));
    rib_.reimporter().begin_pass({});
    while (rib_.reimporter().step()) {
    }
  }

  wire::Nlri route_{prefix("203.0.113.0/24"), GetParam()};
  rib::Rib rib_;
  const rib::Table& table_ = rib_.table({});
  rib::AdjRibIn first_{rib_, {.kind = rib::SourceKind::external}, {.local_asn = 64496}};
  rib::AdjRibIn second_{rib_, {.kind = rib::SourceKind::external}, {.local_asn = 64496}};
};

TEST_P(Arrivals, ChangeOnlyWhenTheSenderChangesTheRoute) {
  send(first_, 5, 100);
  send(second_, 4, 200);
  send(first_, 5, 300);
  reimport({.local_asn = 64496, .draining = true});
  reimport({.local_asn = 64496, .policy = policy::Policy::reject()});
  EXPECT_EQ(arrival_from(first_), 100);
  EXPECT_EQ(arrival_from(second_), 200);

  send(first_, 3, 400);
  reimport({.local_asn = 64496});
  second_.apply({{}, {&route_, 1}, {}});
  EXPECT_EQ(arrival_from(first_), 400);
  send(second_, 4, 500);
  EXPECT_EQ(arrival_from(second_), 500);
}

TEST_P(Arrivals, BeginAgainWithANewSession) {
  send(first_, 5, 100);
  rib::AdjRibIn restarted(rib_, {.kind = rib::SourceKind::external, .peer_id = first_.source().peer_id},
                          {.local_asn = 64496});
  send(restarted, 5, 200);
  EXPECT_EQ(table_.counts().stored, 1);
  EXPECT_EQ(arrival_from(restarted), 200);
}

INSTANTIATE_TEST_SUITE_P(WithAndWithoutPathId, Arrivals, testing::Values(0, 7, UINT32_MAX));

}  // namespace
}  // namespace peregrine::test
