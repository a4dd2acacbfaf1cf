#include "peregrine/advertise/advertiser.hpp"

#include <gmock/gmock.h>

#include "examples.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "receiver.hpp"
#include "support/messages.hpp"
#include "support/routes.hpp"

namespace peregrine::test {
namespace {

using namespace std::chrono_literals;
using advertise::ExportProfile;
using rib::SourceKind;
using testing::ElementsAre;

class Advertising : public testing::Test {
 protected:
  struct Listener : Receiver {
    std::unique_ptr<advertise::Membership> membership;
  };

  Listener& listen(const ExportProfile& profile = external()) {
    Listener& listener = listeners_.emplace_back();
    listener.membership = std::make_unique<advertise::Membership>(
        advertiser_, profile, advertise::Recipient{&listener, rib::no_source, address("192.0.2.3")});
    listener.resumed = {listener.membership.get()};
    return listener;
  }

  void feed(const Buffer& attributes, uint32_t count = 1) {
    source_.apply({net::Family::ipv4_unicast, row_of_routes(count), attributes});
  }

  void run(const Listener* stalled = nullptr) {
    for (bool more = true; more;) {
      more = advertiser_.step(now_);
      for (Listener& listener : listeners_) {
        listener.read(&listener == stalled ? 0 : SIZE_MAX);
      }
    }
  }

  net::Time now_ = net::Time() + 1h;
  rib::Rib rib_;
  rib::AdjRibIn source_{rib_, {.kind = SourceKind::external}, {.local_asn = 64496}};
  advertise::Advertiser advertiser_{rib_, 1, {.send_below = 1000, .split_above = 10000}};
  std::list<Listener> listeners_;
};

TEST_F(Advertising, EndOfRibFollowsTheWholeTableOnce) {
  feed(route(), 20000);
  const Listener& listener = listen();
  run();
  feed({}, 5);
  run();
  EXPECT_THAT(listener.routes_at_end_of_rib, ElementsAre(20000));
  EXPECT_LT(listener.updates, 30);
}

TEST_F(Advertising, NeighborsWithOneProfileShareTheirBuffers) {
  const Listener& first = listen();
  const Listener& second = listen();
  run();
  feed(route(), 100);
  advertiser_.step(now_);
  EXPECT_EQ(first.last_slice().owner, second.last_slice().owner);
  EXPECT_EQ(advertiser_.group_count(), 1);
}

TEST_F(Advertising, AStalledNeighborDelaysNobodyCostsLittleAndCatchesUp) {
  const Listener& quick = listen();
  Listener& stalled = listen();
  for (uint32_t round = 0; round < 50; ++round) {
    feed(route(communities({round})), 1000);
    run(&stalled);
  }
  EXPECT_EQ(quick.announcements, 50000);
  EXPECT_LT(stalled.backlog(), 15000);
  EXPECT_EQ(advertiser_.subgroup_count(), 2);
  stalled.read();
  run();
  EXPECT_EQ(stalled.routes, quick.routes);
  EXPECT_EQ(advertiser_.subgroup_count(), 1);
}

TEST_F(Advertising, AfterTheIntervalOnlyTheLatestStateIsSent) {
  ExportProfile profile = external();
  profile.advertisement_interval = 30s;
  const Listener& listener = listen(profile);
  run();
  feed(route());
  run();
  for (const Buffer& attributes : {Buffer(), route(communities({1})), Buffer(), route()}) {
    feed(attributes);
    now_ += 5s;
    run();
  }
  EXPECT_EQ(listener.updates, 1);
  ASSERT_LE(advertiser_.next_deadline(), now_ + 10s);
  now_ = advertiser_.next_deadline();
  run();
  EXPECT_EQ(listener.updates, 2);
  EXPECT_EQ(listener.routes.size(), 1);
}

TEST_F(Advertising, ARouteThatNoLongerFitsIsWithdrawnUntilItDoes) {
  const Listener& listener = listen();
  for (const size_t padding : {10, 4045, 10}) {
    feed(route(attribute(0xe0, 99, Buffer(padding))));
    run();
    EXPECT_EQ(listener.routes.size(), padding == 10 ? 1 : 0);
  }
  EXPECT_EQ(listener.oversize, 1);
}

TEST_F(Advertising, ARefreshDuringTheFirstTableSendsAllOfItAgainToThatNeighborOnly) {
  feed(route(), 20000);
  Listener& asking = listen();
  const Listener& other = listen();
  advertiser_.step(now_);
  asking.read();
  asking.routes.clear();
  asking.membership->refresh();
  run();
  EXPECT_EQ(asking.routes.size(), 20000);
  EXPECT_EQ(other.announcements, 20000);
}

TEST_F(Advertising, RoutesOfASessionThatHasEndedAreNotAnnouncedWhileTheyAwaitTheSweep) {
  const wire::Nlri nlri{prefix("203.0.113.0/24")};
  rib::AdjRibIn(rib_, {.kind = SourceKind::external}, {}).apply({net::Family::ipv4_unicast, {&nlri, 1}, route()});
  const Listener& listener = listen();
  run();
  EXPECT_EQ(listener.updates, 0);
}

TEST_F(Advertising, ASmallShareOfABatchDoesNotKeepTheWholeAlive) {
  Listener& listener = listeners_.emplace_back();
  listener.membership =
      std::make_unique<advertise::Membership>(advertiser_, external(), advertise::Recipient{&listener, source_.id()});
  run();
  feed(route(), 5000);
  const wire::Nlri nlri{prefix("203.0.113.0/24")};
  rib::AdjRibIn other(rib_, {.kind = SourceKind::external}, {});
  other.apply({net::Family::ipv4_unicast, {&nlri, 1}, route()});
  advertiser_.step(now_);
  EXPECT_EQ(listener.last_slice().owner->size(), listener.backlog());
}

TEST_F(Advertising, WhatWouldExceedTheLimitIsNotSent) {
  Listener& listener = listen();
  listener.membership->set_limit(10);
  feed(route(), 10);
  run();
  EXPECT_FALSE(listener.is_over_limit);
  feed(route(), 11);
  run();
  EXPECT_TRUE(listener.is_over_limit);
  EXPECT_EQ(listener.routes.size(), 10);
}

TEST_F(Advertising, ARouteIsNotSentToItsOwnNextHop) {
  const Listener& listener = listen(internal());
  feed(route());
  run();
  ASSERT_EQ(listener.routes.size(), 1);
  feed(route({}, "192.0.2.3"));
  run();
  EXPECT_TRUE(listener.routes.empty());
}

}  // namespace
}  // namespace peregrine::test
