#include "peregrine/bgmp/tree.hpp"

#include <gmock/gmock.h>

#include "internet.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"

namespace peregrine::test {
namespace {

using bgmp::Channel;
using testing::ElementsAre;
using Kind = bgmp::Change::Kind;

Internet figure_one() {
  return Internet({{91, 32}, {91, 41}, {31, 22}, {42, 52}, {43, 53}, {21, 12}, {51, 61}, {11, 62}, {13, 71, 81}});
}

TEST(BgmpTree, InFigureOneASharedTreeCrossesDomainsFromBorderToBorder) {
  Internet internet = figure_one();
  const Channel shared{group_of(9)};
  internet.join(7, shared);
  EXPECT_THAT(internet.routers_with(shared), ElementsAre(12, 13, 21, 22, 31, 32, 71, 91));
  EXPECT_EQ(internet.send(8, shared.group)[7], 1);
  EXPECT_THAT(internet.used_links, ElementsAre(1, 3, 6, 9));

  internet.join(6, shared);
  for (const int sender : {6, 8, 9, 4}) {
    auto arrivals = internet.send(sender, shared.group);
    EXPECT_TRUE(arrivals[6] == 1 && arrivals[7] == 1 && arrivals[9] == 1) << sender;
    EXPECT_THAT(internet.used_links, ElementsAre(1, 2, 3, 4, 6, 7, 9));
  }
  internet.leave(7, shared);
  internet.leave(6, shared);
  EXPECT_THAT(internet.routers_with(shared), ElementsAre());
}

TEST(BgmpTree, ItIsRepairedWhenALinkIsLost) {
  Internet internet = figure_one();
  const Channel shared{group_of(9)};
  internet.join(7, shared);
  internet.cut(31, 22);
  EXPECT_THAT(internet.routers_with(shared), ElementsAre(11, 13, 41, 42, 51, 52, 61, 62, 71, 91));
  EXPECT_EQ(internet.send(9, shared.group)[7], 1);
}

TEST(BgmpTree, ABorderRouterOffTheSharedTreePullsASourceDirectly) {
  Internet internet = figure_one();
  const Channel source{group_of(9), sender_in(6)};
  internet.join(7, {source.group});
  internet.join(1, source);
  EXPECT_THAT(internet.routers_with(source), ElementsAre(11, 62));
  EXPECT_TRUE(internet.tree(11).entries().at(source).spt_bit &&
              !internet.tree(11).entries().at(source).poison_reverse_bit);
  EXPECT_TRUE(internet.tree(62).entries().at(source).poison_reverse_bit);
  internet.send(6, source.group);
  EXPECT_EQ(internet.used_links.count(8), 1);
}

TEST(BgmpTree, ARouterOnTheSharedTreeJoinsNoSourceUntilItLeaves) {
  Internet internet({{11, 21}, {21, 31}, {11, 41}});
  const Channel source{group_of(3), sender_in(4)};
  internet.join(1, source);
  EXPECT_THAT(internet.routers_with(source), ElementsAre(11, 41));
  internet.join(1, {source.group});
  EXPECT_THAT(internet.routers_with(source), ElementsAre(11));
  EXPECT_FALSE(internet.tree(11).entries().at(source).spt_bit);
  EXPECT_EQ(internet.send(4, source.group), (std::map<int, int>{{1, 1}, {3, 1}, {4, 1}}));
  internet.leave(1, {source.group});
  EXPECT_THAT(internet.routers_with(source), ElementsAre(11, 41));
}

TEST(BgmpTree, PoisonReverseKeepsABranchOnTheWayToTheRootFeedingIt) {
  Internet internet({{11, 21}, {22, 31}, {31, 41}, {11, 51}, {51, 61}, {61, 71}, {71, 41}});
  const Channel source{group_of(4), sender_in(1)};
  internet.join(3, source);
  for (const int router : {11, 21, 22, 31}) {
    EXPECT_TRUE(internet.tree(router).entries().at(source).poison_reverse_bit) << router;
  }
  EXPECT_EQ(internet.send(1, source.group), (std::map<int, int>{{1, 1}, {2, 1}, {3, 1}, {4, 1}}));
  internet.cut(31, 41);
  for (const int router : {21, 22, 31}) {
    EXPECT_FALSE(internet.tree(router).entries().at(source).poison_reverse_bit) << router;
  }
  EXPECT_EQ(internet.send(1, source.group), (std::map<int, int>{{1, 1}, {2, 1}, {3, 1}, {4, 1}}));
}

TEST(BgmpTree, ASourceCanBePrunedOffTheSharedTreeAndPutBack) {
  Internet internet({{11, 21}, {21, 31}});
  const Channel source{group_of(2), sender_in(3)};
  internet.join(1, {source.group});
  for (const bgmp::Change& undo : {bgmp::Change{Kind::join, source}, bgmp::Change{Kind::join, {source.group}}}) {
    internet.change([&] { internet.tree(21).take(neighbor_of(11), {Kind::prune, source}); });
    EXPECT_TRUE(internet.send(3, source.group)[1] == 0 && internet.send(2, source.group)[1] == 1);
    internet.change([&] { internet.tree(21).take(neighbor_of(11), undo); });
    EXPECT_TRUE(internet.send(3, source.group)[1] == 1 && internet.routers_with(source).empty());
  }
}

TEST(BgmpTree, ASourceSpecificGroupFlowsOnlyFromItsSourceAlongItsBranch) {
  Internet internet = figure_one();
  const Channel source{prefix("232.1.1.1/32"), sender_in(6)};
  internet.join(7, source);
  internet.join(3, {source.group});
  EXPECT_EQ(internet.send(6, source.group), (std::map<int, int>{{1, 1}, {6, 1}, {7, 1}}));
  EXPECT_EQ(internet.send(8, source.group), (std::map<int, int>{{8, 1}}));
  EXPECT_THAT(internet.tree(11).settle()->ports_for(sender_in(6).address(), source.group.address(), 5), ElementsAre());
}

TEST(BgmpTree, OnASharedLinkTheBestForwarderIsJoinedAndTheLowestIdentifierBreaksATie) {
  Internet internet({{11, 21, 31, 41}, {31, 91}, {21, 91}, {41, 51}, {51, 91}});
  const Channel shared{group_of(9)};
  internet.change([&] { internet.tree(11).set_route(prefix_of(9), bgmp::Topology::Route{neighbor_of(31), 98}); });
  internet.join(1, shared);
  EXPECT_THAT(internet.routers_with(shared), ElementsAre(11, 21, 91));
  EXPECT_EQ(internet.send(1, shared.group)[9], 1);
  internet.cut(21, 91);
  EXPECT_THAT(internet.routers_with(shared), ElementsAre(11, 31, 91));
  EXPECT_EQ(internet.send(9, shared.group)[1], 1);
}

TEST(BgmpTree, WhoeverJoinsWhatAroundASharedLinkEachPacketArrivesOnce) {
  // 21 is the forwarder for the root, 31 has lost that election, and 11 and 41 have no other way there.
  constexpr std::array domains{1, 2, 3, 4, 9};
  const net::Prefix group = group_of(9);
  Internet internet({{11, 21, 31, 41}, {21, 91}, {31, 91}});
  for (size_t choice = 0; choice < 125; ++choice) {
    const int sender = domains[choice % 5];
    const int on_branch = domains[choice / 5 % 5];
    const int on_tree = domains[choice / 25];
    SCOPED_TRACE(testing::Message() << sender << " to " << on_branch << " and " << on_tree);
    internet.join(on_branch, {group, sender_in(sender)});
    EXPECT_EQ(internet.send(sender, group)[on_branch], 1);
    internet.join(on_tree, {group});
    auto arrivals = internet.send(sender, group);
    EXPECT_TRUE(arrivals[on_branch] == 1 && arrivals[on_tree] == 1);
    EXPECT_LE(internet.used_links.count(1), 1);
    internet.leave(on_tree, {group});
    internet.leave(on_branch, {group, sender_in(sender)});
  }
}

TEST(BgmpTree, AForwarderWithNoRouteToAJoinedSourceStillTakesItToTheRoot) {
  Internet internet({{11, 21, 41}, {21, 91}});
  internet.change([&] { internet.tree(21).set_route(prefix_of(1), std::nullopt); });
  internet.join(4, {group_of(9), sender_in(1)});
  auto arrivals = internet.send(1, group_of(9));
  EXPECT_TRUE(arrivals[4] == 1 && arrivals[9] == 1);
}

TEST(BgmpTree, APeerThatPrunesAndJoinsAtOnceIsToldOfPoisonReverseAgain) {
  Internet internet({{11, 21}, {21, 31}});
  const Channel source{group_of(3), sender_in(1)};
  internet.join(2, source);
  internet.change([&] {
    internet.tree(21).take(neighbor_of(11), {Kind::poison_reverse, source, 0});
    internet.tree(11).take(neighbor_of(21), {Kind::prune, source});
    internet.tree(11).take(neighbor_of(21), {Kind::join, source});
  });
  EXPECT_TRUE(internet.tree(21).entries().at(source).poison_reverse_bit);
}

TEST(BgmpTree, ARootWithMembersOfItsOwnJoinsNoSource) {
  Internet internet({{11, 21}});
  const Channel source{group_of(1), sender_in(2)};
  internet.join(1, source);
  internet.change([&] { internet.tree(11).on_join({source.group}); });
  EXPECT_THAT(internet.routers_with(source), ElementsAre(11));
  EXPECT_EQ(internet.send(2, source.group)[1], 1);
}

TEST(BgmpTree, AGroupPrefixNamesARootAndCanBeJoinedAsAWhole) {
  Internet internet({{11, 21}});
  const net::Prefix range = prefix("233.252.0.0/24");
  internet.change([&] {
    internet.tree(11).set_route(prefix("0.0.0.0/0"), bgmp::Topology::Route{neighbor_of(21)});
    internet.tree(11).set_route(range, bgmp::Topology::Route{neighbor_of(21)});
    internet.tree(21).set_route(range, bgmp::Topology::Route());
  });
  internet.join(1, {range});
  EXPECT_EQ(internet.send(2, prefix("233.252.0.7/32"))[1], 1);
  EXPECT_EQ(internet.send(1, prefix("233.252.1.7/32"))[2], 0);
}

TEST(BgmpTree, KeepsOnlySoManyJoinsOfAPeer) {
  Internet internet({{11, 21}});
  const auto takes = [&](Kind kind, uint32_t number) {
    return internet.tree(11).take(neighbor_of(21), {kind, {net::Prefix::of(net::Address::v4(0xe9000000 + number))}});
  };
  for (uint32_t number = 0; number < bgmp::Tree::most_entries_from_a_neighbor; ++number) {
    ASSERT_TRUE(takes(Kind::join, number));
  }
  EXPECT_TRUE(takes(Kind::join, 0) && !takes(Kind::join, 9999) && takes(Kind::prune, 0) && takes(Kind::join, 9999));
}

TEST(BgmpTree, InAnyNetworkEveryMemberGetsEachPacketOnceAndNoLinkCarriesItTwice) {
  for (uint32_t seed = 0; seed < 6; ++seed) {
    Random random(seed);
    const auto router_in = [&](size_t domain) { return static_cast<int>((10 * domain) + 1 + random.below(2)); };
    std::vector<std::vector<int>> links{{11, 21}};
    for (size_t domain = 3; domain < 8; ++domain) {
      const size_t first = 1 + random.below(domain - 2);
      links.push_back({router_in(first), router_in(domain)});
      links.push_back({router_in(domain - 1), router_in(domain)});
    }
    Internet internet(links);
    const Channel shared{group_of(static_cast<int>(1 + random.below(7)))};
    const std::array members{static_cast<int>(1 + random.below(7)), static_cast<int>(1 + random.below(7))};
    std::ranges::for_each(members, [&](int domain) { internet.join(domain, shared); });
    const std::vector<int> lost = random.pick(links);
    internet.cut(lost[0], lost[1]);
    for (int sender = 1; sender < 8; ++sender) {
      auto arrivals = internet.send(sender, shared.group);
      EXPECT_TRUE(arrivals[members[0]] == 1 && arrivals[members[1]] == 1) << seed;
      EXPECT_EQ(std::ranges::adjacent_find(internet.used_links), internet.used_links.end());
    }
  }
}

}  // namespace
}  // namespace peregrine::test
