// What neighbors share of the work of export, and what a change of rules costs whom. Work is counted, not timed.
#include <list>

#include <fmt/format.h>
#include <gmock/gmock.h>

#include "examples.hpp"
#include "peregrine/advertise/pipeline.hpp"
#include "receiver.hpp"
#include "support/policies.hpp"
#include "support/routes.hpp"

namespace peregrine::test {
namespace {

using advertise::ExportProfile;

class Sharing : public testing::Test {
 protected:
  static constexpr uint32_t table_size = 20000;

  struct Listener : Receiver {
    ExportProfile profile;
    std::unique_ptr<advertise::Membership> membership;
  };

  // Policies of this kind differ only in constants.
  static ExportProfile customer(uint32_t number) {
    ExportProfile profile = external();
    profile.self = wire::NextHop{net::Address::v4(0x0a000000 + number)};
    profile.policy =
        policy_of({.policy = std::to_string(number),
                   .changes = {policy::change::med(number),
                               policy::change::add_communities(wire::standard_communities, four_octets_each({number}))},
                   .action = policy::Action::accept});
    return profile;
  }

  // Policies of this kind each need a group.
  static ExportProfile apart(uint32_t number) {
    ExportProfile profile = external();
    profile.policy = then_accept({.condition = policy::condition::origin_as(policy::NumberSet({{number, number}})),
                                  .action = policy::Action::reject});
    return profile;
  }

  Listener& listen(const ExportProfile& profile) {
    Listener& listener = listeners_.emplace_back();
    listener.profile = profile;
    listener.membership =
        std::make_unique<advertise::Membership>(pipeline_.advertiser(), profile, advertise::Recipient{&listener});
    listener.resumed = {listener.membership.get()};
    return listener;
  }

  void feed(const Buffer& attributes, uint32_t count) {
    source_.apply({net::Family::ipv4_unicast, row_of_routes(count), attributes});
  }

  void change(Listener& listener, const ExportProfile& profile) {
    listener.profile = profile;
    pipeline_.submit({[&listener, profile] { listener.membership->set_profile(profile); }});
  }

  bool step() {
    const bool has_more = pipeline_.step({});
    std::ranges::for_each(listeners_, [](Listener& listener) { listener.read(); });
    return has_more;
  }

  void settle() {
    while (step()) {
    }
  }

  advertise::Pipeline pipeline_{1};
  rib::AdjRibIn source_{pipeline_.rib(), {.kind = rib::SourceKind::external}, {.local_asn = 64496}};
  std::list<Listener> listeners_;
};

TEST_F(Sharing, NeighborsThatDifferInAddressConstantsAndOverrideAreExportedOnce) {
  for (uint32_t number = 1; number <= 3; ++number) {
    ExportProfile profile = customer(number);
    profile.overridden_asn = number == 3 ? 64497 : 0;
    listen(profile);
  }
  settle();
  feed(route(), 100);
  settle();

  EXPECT_EQ(pipeline_.advertiser().group_count(), 1);
  uint64_t evaluated = 0;
  uint32_t number = 0;
  for (const Listener& listener : listeners_) {
    ++number;
    const Buffer expected =
        join({origin(), as_path({64496, number == 3 ? 64496U : 64497U}),
              attribute(0x40, 3, big_endian(0x0a000000 + number, 4)), med(number), communities({number})});
    EXPECT_EQ(listener.routes.begin()->second, values_of(expected));
    EXPECT_EQ(listener.profile.policy.term(0).hits, 100);
    evaluated += routes_evaluated(listener.profile.policy);
  }
  EXPECT_EQ(evaluated, 100);
  EXPECT_EQ(listeners_.front().last_slice().owner, std::next(listeners_.begin())->last_slice().owner);
}

TEST_F(Sharing, PatchesFindTheirPlaceInEveryFormOfUpdate) {
  const Buffer attributes = join({origin(), as_path({70000}), attribute(0x40, 3, octets(address("2001:db8::2"))),
                                  communities(std::vector<uint32_t>(70, 9))});
  std::vector<wire::Nlri> routes(1500);  // several messages
  for (uint64_t index = 0; index < routes.size(); ++index) {
    routes[index].prefix = {{net::IpVersion::v6, 0x2001'0000'0000'0000U | index << 16, 0}, 48};
  }
  source_.apply({net::Family::ipv6_unicast, routes, attributes});

  for (const bool four_octet_as : {true, false}) {
    const auto profile_of = [=](uint32_t number) {
      ExportProfile profile = customer(number);
      profile.family = net::Family::ipv6_unicast;
      profile.four_octet_as = four_octet_as;
      profile.self = {address(fmt::format("2001:db8:{}::1", number)), address(fmt::format("fe80::{}", number))};
      return profile;
    };
    listen(profile_of(1));
    const Listener& together = listen(profile_of(2));
    settle();
    const Listener& alone = listen(profile_of(2));
    settle();
    EXPECT_EQ(together.routes.size(), routes.size());
    EXPECT_EQ(together.routes, alone.routes);
  }
}

TEST_F(Sharing, APatchIsLeftOutWithAnAttributeThatTheSessionDrops) {
  for (uint32_t number = 1; number <= 2; ++number) {
    ExportProfile profile = customer(number);
    profile.takes_long_lived_stale = true;
    profile.dropped.set(static_cast<size_t>(wire::AttributeCode::communities));
    listen(profile);
  }
  feed(route(communities({wire::community::llgr_stale})), 1);
  settle();
  EXPECT_EQ(listeners_.back().routes.at(row_of_routes(1)[0].prefix).at(8), big_endian(wire::community::llgr_stale, 4));
}

TEST_F(Sharing, ControlCommunitiesDoNotKeepClientsFromSharingPatches) {
  source_.set_rules({.local_asn = 64496, .is_client = true});
  for (uint32_t number = 1; number <= 2; ++number) {
    ExportProfile profile = customer(number);
    profile.is_client = true;
    listen(profile);
  }
  settle();
  feed(route(communities({9, 7 << 16})), 1);
  settle();
  EXPECT_EQ(listeners_.back().routes.begin()->second.at(8), four_octets_each({7 << 16, 2}));
  EXPECT_EQ(listeners_.front().last_slice().bytes.data(), listeners_.back().last_slice().bytes.data());
}

TEST_F(Sharing, ALowerLimitWaitsForTheWithdrawalsOfTheSameChange) {
  Listener& listener = listen(external());
  feed(route(), table_size);
  settle();
  ExportProfile few = external();
  few.policy = policy_of(
      {.condition = policy::condition::prefix_length(policy::NumberSet({{8, 8}})), .action = policy::Action::accept});
  pipeline_.submit({[&] {
    listener.membership->set_profile(few);
    listener.membership->set_limit(5);
  }});
  step();
  const wire::Nlri permitted{prefix("11.0.0.0/8")};
  source_.apply({net::Family::ipv4_unicast, {&permitted, 1}, route()});
  settle();
  EXPECT_EQ(std::pair(listener.routes.size(), listener.is_over_limit), std::pair(size_t{1}, false));
}

TEST_F(Sharing, TheFirstAddPathNeighborMissesNothingOfAnImportThatIsUnderWay) {
  source_.set_rules({.policy = policy::Policy::reject()});
  feed(route(), table_size);
  settle();
  source_.set_rules({});
  step();
  ExportProfile profile = external();
  profile.paths.emplace();
  Listener& listener = listen(profile);
  listener.takes_path_ids = true;
  settle();
  EXPECT_EQ(listener.routes.size(), table_size);
}

TEST_F(Sharing, TheRoutesOfASummaryGoOutWithItsWithdrawal) {
  const policy::Aggregate summary{prefix("10.0.0.0/8"), true, false, join({origin(), as_path({})})};
  ExportProfile suppressing = external();
  suppressing.suppressed = policy::condition::prefix_length(policy::NumberSet({{24, 24}}));
  pipeline_.aggregator().configure({summary}, 64496, 1);
  Listener& listener = listen(suppressing);
  feed(route(), 100);
  settle();
  ASSERT_EQ(listener.routes.size(), 1);
  pipeline_.submit({[&] {
    pipeline_.aggregator().configure({}, 64496, 1);
    listener.membership->set_profile(external());
  }});
  pipeline_.step_routes({});
  listener.read();
  EXPECT_EQ(listener.routes.size(), 100);
}

TEST_F(Sharing, EditingOnePolicyIsThatNeighborsWorkAndSendsToItAlone) {
  Listener& edited = listen(customer(1));
  const Listener& sharing = listen(customer(2));
  const Listener& other = listen(apart(1));
  feed(route(), 1000);
  settle();
  const auto work_of_others = [&] {
    return routes_evaluated(sharing.profile.policy) + routes_evaluated(other.profile.policy);
  };
  const uint64_t before = work_of_others();

  change(edited, customer(3));
  settle();
  EXPECT_EQ(work_of_others(), before);
  EXPECT_EQ(std::tuple(edited.announcements, sharing.announcements, other.announcements), std::tuple(2000, 1000, 1000));
  EXPECT_EQ(pipeline_.advertiser().subgroup_count(), 2);
}

TEST_F(Sharing, AWithdrawalOvertakesAChangeOfEveryRoute) {
  for (uint32_t number = 1; number <= 3; ++number) {
    listen(apart(number));
  }
  feed(route(), table_size);
  settle();
  pipeline_.submit({[this] { source_.set_rules({.local_asn = 64496, .draining = true}); }});

  // Once while they are imported again, and once while they are compared.
  for (uint32_t withdrawn = 1; withdrawn <= 2; ++withdrawn) {
    do {
      step();
    } while (withdrawn == 2 && listeners_.front().announcements == table_size);
    const wire::Nlri last = row_of_routes(table_size).at(table_size - withdrawn);
    source_.apply({net::Family::ipv4_unicast, {&last, 1}, {}});
    step();
    for (const Listener& listener : listeners_) {
      EXPECT_EQ(listener.routes.size(), table_size - withdrawn);
      EXPECT_LT(listener.announcements, table_size + (table_size / 2));
    }
  }
}

TEST_F(Sharing, ChangesThatQueueUpAreMerged) {
  const ExportProfile usual = apart(1);
  ExportProfile draining = usual;
  draining.draining = true;
  for (size_t count = 0; count < 50; ++count) {
    listen(usual);
  }
  feed(route(), 100);
  settle();
  const uint64_t before = routes_evaluated(usual.policy);

  for (Listener& listener : listeners_) {
    change(listener, draining);
    if (&listener == &listeners_.front()) {
      step();
    }
  }
  settle();
  EXPECT_EQ(routes_evaluated(usual.policy) - before, 2 * 2 * 100);  // the first and the rest, each old and new
  EXPECT_EQ(listeners_.back().announcements, 200);
}

TEST_F(Sharing, AStalledNeighborKeepsOnlySoManyOldRulesAndHoldsUpNoChange) {
  Listener stalled;
  advertise::Membership membership(pipeline_.advertiser(), external(), {&stalled});
  stalled.resumed = {&membership};
  feed(route(), 128);
  settle();
  stalled.send(net::Slice::of(message(2, update_body({}, attribute(0xc0, 99, Buffer(4000)), {}))));
  while (stalled.backlog() < advertise::Watermarks().send_below) {
    stalled.send(net::Slice(stalled.last_slice()));
  }

  net::Time now;
  size_t done = 0;
  for (uint32_t number = 0; number < 128; ++number) {
    const net::Prefix altered = row_of_routes(128).at(number).prefix;
    const auto ranges = std::make_shared<const net::PrefixRanges>(std::vector{net::PrefixRange::or_longer(altered)});
    const policy::Policy policy =
        then_accept({.condition = policy::condition::prefix_in(ranges), .changes = {policy::change::prepend({7})}});
    pipeline_.submit({[&] { source_.set_rules({.local_asn = 64496, .policy = policy}); }, [&] { ++done; }});
    while (done == number) {
      pipeline_.step(now += advertise::Pipeline::longest_wait);
    }
  }
  EXPECT_LE(pipeline_.rib().sources()[source_.id()].saved_paths, 2 * (advertise::Pending::most_baselines + 1));

  do {
    stalled.read();
  } while (pipeline_.step(now));
  EXPECT_EQ(std::ranges::count(stalled.routes, sequence({64496, 7, 64497}),
                               [](const auto& each) { return each.second.at(2); }),
            1);
}

TEST_F(Sharing, APathThatComesDuringAnImportPassAndIsChosenByItReachesANeighborThatCameDuringIt) {
  ExportProfile one_path = external();
  one_path.paths = policy::PathChoice{.count = 1};
  listen(one_path).takes_path_ids = true;
  feed(route(), 2 * table_size);
  settle();
  pipeline_.submit({[this] { source_.set_rules({.local_asn = 64496, .policy = policy::Policy::reject()}); }});
  step();
  step();

  // The new path's slot lies beyond its sweep of the table.
  Listener& late = listen(one_path);
  late.takes_path_ids = true;
  rib::AdjRibIn other(pipeline_.rib(), {.kind = rib::SourceKind::external}, {.local_asn = 64496});
  const wire::Nlri last = row_of_routes(2 * table_size).back();
  other.apply({net::Family::ipv4_unicast, {&last, 1}, join({origin(), as_path({1, 2, 3}), next_hop("192.0.2.9")})});
  settle();

  for (const Listener& listener : listeners_) {
    EXPECT_EQ(listener.paths()[last.prefix].size(), 1);
  }
}

TEST_F(Sharing, ASmallNeighborCostsNoWalkOfTheTable) {
  feed(route(), 10 * table_size);
  settle();
  const auto steps_to_settle = [this] {
    size_t steps = 0;
    while (step()) {
      ++steps;
    }
    return steps;
  };
  std::optional<rib::AdjRibIn> small(std::in_place, pipeline_.rib(), rib::SourceIdentity(), rib::ImportRules());
  const wire::Nlri nlri{prefix("203.0.113.0/24")};
  small->apply({net::Family::ipv4_unicast, {&nlri, 1}, route()});
  pipeline_.submit({[&] { small->set_rules({.draining = true}); }});
  EXPECT_LE(steps_to_settle(), 5);
  small->begin_refresh(net::Family::ipv4_unicast, {});
  small->end_refresh(net::Family::ipv4_unicast);
  EXPECT_LE(steps_to_settle(), 2);
  small->apply({net::Family::ipv4_unicast, {&nlri, 1}, route()});
  small.reset();
  EXPECT_LE(steps_to_settle(), 2);

  ExportProfile only_default = external();
  only_default.policy = policy::Policy::reject();
  only_default.originates_default = true;
  const Listener& listener = listen(only_default);
  EXPECT_LE(steps_to_settle(), 2);
  EXPECT_THAT(listener.routes_at_end_of_rib, testing::ElementsAre(1));
}

}  // namespace
}  // namespace peregrine::test
