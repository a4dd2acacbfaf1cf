#include <list>

#include <gmock/gmock.h>

#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/rib/sorted_walk.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"
#include "support/routes.hpp"

namespace peregrine::test {
namespace {

using rib::Rejection;
using rib::SourceKind;
constexpr auto ipv4 = net::Family::ipv4_unicast;

struct Candidate {
  SourceKind kind = SourceKind::external;
  uint32_t identifier = 5;
  std::string from = "192.0.2.5";
  uint32_t path_id = 0;
  uint8_t origin_code = 0;
  std::vector<uint32_t> path{1, 2};
  Buffer more;

  Buffer attributes() const { return join({origin(origin_code), as_path(path), next_hop("192.0.2.9"), more}); }
};

class Rib : public testing::Test {
 protected:
  rib::AdjRibIn& source(const Candidate& candidate = {}) {
    return sources_.emplace_back(
        rib_,
        rib::SourceIdentity{
            .kind = candidate.kind, .address = address(candidate.from), .bgp_identifier = candidate.identifier},
        rib::ImportRules{.local_asn = 64496, .router_id = 1, .local_address = address("192.0.2.1")});
  }

  static Rejection send(rib::AdjRibIn& from, const Buffer& attributes,
                        const wire::Nlri& route = {prefix("203.0.113.0/24")}) {
    return from.apply({ipv4, {&route, 1}, attributes});
  }

  rib::AdjRibIn& add(const Candidate& candidate) {
    rib::AdjRibIn& from = source(candidate);
    send(from, candidate.attributes(), {prefix("203.0.113.0/24"), candidate.path_id});
    return from;
  }

  std::optional<rib::SourceId> winner() {
    const auto id = table_.find(prefix("203.0.113.0/24"));
    return id && table_.best(*id) != nullptr ? std::optional(table_.best(*id)->source) : std::nullopt;
  }

  void finish_work() {
    while (rib_.sweep_retired() || rib_.reclaim_ids()) {
    }
  }

  void clear() {
    sources_.clear();
    finish_work();
  }

  rib::Rib rib_;
  rib::Table& table_ = rib_.table(ipv4);
  std::list<rib::AdjRibIn> sources_;
};

// In each pair the first wins at one step, although it would lose at a later one.
TEST_F(Rib, DecidesInTheDocumentedOrder) {
  constexpr auto internal = SourceKind::internal;
  const std::vector<std::tuple<std::string, Candidate, Candidate>> steps{
      {"local preference", {.kind = internal, .more = local_pref(101)}, {.kind = SourceKind::local, .path = {}}},
      {"default preference", {.path = {1, 2, 3}}, {.kind = internal, .more = local_pref(99)}},
      {"locally originated", {.kind = SourceKind::local, .path = {1, 2, 3}}, {}},
      {"path length", {.origin_code = 2, .path = {1}}, {}},
      {"origin", {.origin_code = 1, .more = med(9)}, {.origin_code = 2}},
      {"MED", {.kind = internal, .more = med(1)}, {.more = med(2)}},
      {"missing MED is zero", {.kind = internal}, {.more = med(1)}},
      {"no MED across ASes", {.identifier = 4, .path = {3, 2}, .more = med(9)}, {}},
      {"external", {.identifier = 9}, {.kind = internal}},
      {"identifier", {.identifier = 4, .from = "192.0.2.9"}, {}},
      {"originator",
       {.kind = internal, .identifier = 9, .more = bytes("800904 00000002 800a04 00000007")},
       {.kind = internal}},
      {"cluster list", {.kind = internal, .from = "192.0.2.9"}, {.kind = internal, .more = bytes("800a04 00000007")}},
      {"address", {.from = "192.0.2.4", .path_id = 9}, {}},
      {"path ID", {.path_id = 1}, {.path_id = 2}},
  };
  for (const auto& [step, better, worse] : steps) {
    const rib::SourceId first = add(better).id();
    add(worse);
    EXPECT_EQ(winner(), first) << step;
    clear();
    add(worse);
    const rib::SourceId second = add(better).id();
    EXPECT_EQ(winner(), second) << step;
    clear();
  }
}

TEST_F(Rib, MedDoesNotMakeTheWinnerDependOnHistory) {
  const std::array<Candidate, 3> paths{{{.identifier = 2, .path = {64497}, .more = med(200)},
                                        {.identifier = 3, .path = {64498}},
                                        {.identifier = 4, .path = {64497}, .more = med(100)}}};
  std::array<size_t, 3> order{0, 1, 2};
  for (bool more = true; more; more = std::ranges::next_permutation(order).found) {
    std::array<rib::AdjRibIn*, 3> from{};
    for (const size_t i : order) {
      from[i] = &add(paths[i]);
    }
    EXPECT_EQ(winner(), from[1]->id());
    send(*from[2], {});
    EXPECT_EQ(winner(), from[0]->id());
    clear();
  }
}

TEST_F(Rib, ARejectedRouteReplacesItsPredecessorAndIsKept) {
  const std::vector<std::pair<Buffer, Rejection>> cases{
      {Candidate{.path = {1, 64496}}.attributes(), Rejection::as_loop},
      {join({origin(), as_path({1}), next_hop("192.0.2.1")}), Rejection::own_next_hop},
      {Candidate{.more = bytes("800904 00000001")}.attributes(), Rejection::own_originator_id},
  };
  for (const auto& [attributes, why] : cases) {
    rib::AdjRibIn& from = add({.kind = SourceKind::internal});
    EXPECT_EQ(send(from, attributes), why);
    EXPECT_EQ(winner(), std::nullopt);
    EXPECT_EQ(std::pair(from.source().total().received(), from.source().total().accepted),
              (std::pair<size_t, size_t>(1, 0)));
    clear();
  }
}

TEST_F(Rib, TheRoleDecidesWhatIsALeakAndWhatIsMarked) {
  using enum wire::Role;
  // Our role, the OTC that arrives from AS 7, and the OTC afterwards; 0 is none, and -1 is a leak.
  const std::vector<std::tuple<wire::Role, uint32_t, int>> cases{
      {provider, 0, 0}, {provider, 7, -1}, {rs, 7, -1},      {peer, 0, 7},     {peer, 7, 7},
      {peer, 8, -1},    {customer, 0, 7},  {customer, 8, 8}, {rs_client, 0, 7}};
  for (const auto& [role, arrives, expected] : cases) {
    rib::AdjRibIn from(rib_, {.kind = SourceKind::external, .asn = 7}, {.role = role});
    const Rejection why = send(
        from, Candidate{.more = arrives == 0 ? Buffer() : attribute(0xc0, 35, big_endian(arrives, 4))}.attributes());
    const net::Bytes stored = rib_.attributes()[table_.paths(rib::PrefixId{1}).back().attributes].bytes();
    const auto mark =
        static_cast<int>(net::Reader(attribute_value(stored, wire::AttributeCode::only_to_customer)).u32());
    EXPECT_EQ(why == Rejection::route_leak ? -1 : mark, expected) << name(role) << ' ' << arrives;
    send(from, {});
  }
}

TEST_F(Rib, ANeighborThatReturnsBeforeTheSweepKeepsItsPath) {
  add({.identifier = 9});
  add({});
  sources_.pop_back();
  const rib::SourceId returned = add({}).id();
  finish_work();
  EXPECT_EQ(winner(), returned);
  EXPECT_EQ(table_.counts().stored, 2);
}

TEST_F(Rib, EachInstanceDecidesByItselfAndSharesTheAttributes) {
  const rib::SourceId in_default = add({.kind = SourceKind::local}).id();  // so that no next hop is resolved
  const rib::InstanceId instance = rib_.add_instance();
  const rib::Table& table = rib_.table({instance, ipv4});
  const auto add_there = [&](uint32_t identifier) -> rib::AdjRibIn& {
    rib::AdjRibIn& from = sources_.emplace_back(
        rib_, rib::SourceIdentity{.kind = SourceKind::local, .bgp_identifier = identifier, .instance = instance},
        rib::ImportRules{.local_asn = 64496});
    send(from, Candidate().attributes());
    return from;
  };
  rib::AdjRibIn& worse = add_there(2);
  rib::AdjRibIn& better = add_there(1);
  const rib::PrefixId id{1};
  EXPECT_EQ(table.best(id)->source, better.id());
  EXPECT_EQ(winner(), in_default);
  EXPECT_EQ(rib_.attributes().size(), 1);

  send(better, {});
  EXPECT_EQ(table.best(id)->source, worse.id());

  worse.set_rules({.policy = policy::Policy::reject()});
  rib_.reimporter().begin_pass({});
  while (rib_.reimporter().step()) {
  }
  EXPECT_EQ(table.counts().rejected(), 1);

  sources_.erase(std::next(sources_.begin()), sources_.end());
  finish_work();
  EXPECT_EQ(table.ids_in_use(), 0);
  EXPECT_EQ(winner(), in_default);
}

TEST_F(Rib, SubscribersHearOnlyOfChangedBestPaths) {
  rib::AdjRibIn& best = add({});
  table_.publish_changes();
  rib::Follower follower;
  follower.follow(rib_, ipv4, rib::Follower::Interest::best_paths);
  const rib::PrefixBitmap& changes = follower.dirty;
  send(best, Candidate().attributes());
  add({.identifier = 9});
  table_.publish_changes();
  EXPECT_TRUE(changes.empty());
  send(best, {});
  table_.publish_changes();
  EXPECT_FALSE(changes.empty());
}

TEST_F(Rib, AFollowerVisitsEachIdOnceInAPassAndKeepsToItsBudget) {
  rib::Follower follower;
  follower.follow(rib_, ipv4, rib::Follower::Interest::best_paths);
  source().apply({ipv4, row_of_routes(100), Candidate().attributes()});
  ASSERT_TRUE(follower.poll());
  std::vector<size_t> visited;
  const auto visit = [&](rib::PrefixId id) {
    visited.push_back(index_of(id));
    follower.dirty.insert(id);
    return 1;
  };
  EXPECT_FALSE(follower.step(10, visit));
  EXPECT_EQ(visited.size(), 10);
  EXPECT_TRUE(follower.is_in_pass());
  EXPECT_TRUE(follower.step(90, visit));
  EXPECT_EQ(visited.size(), 100);
  EXPECT_TRUE(std::ranges::adjacent_find(visited, std::greater_equal()) == visited.end());
  EXPECT_EQ(follower.dirty.count(), 100);
}

TEST_F(Rib, AFollowerSeesOnlyTheNewRulesAndMayDeferTheirChanges) {
  rib::AdjRibIn& from = source();
  from.apply({ipv4, row_of_routes(100), Candidate().attributes()});
  table_.publish_changes();
  rib::Follower follower(rib::Follower::RuleChanges::deferred);
  follower.follow(rib_, ipv4, rib::Follower::Interest::best_paths);
  from.set_rules({.policy = policy::Policy::reject()});
  rib_.reimporter().begin_pass({});
  follower.dirty.insert(rib::PrefixId{70});
  follower.step(1, [this](rib::PrefixId id) {
    EXPECT_EQ(table_.best(id), nullptr);
    return 1;
  });
  while (rib_.reimporter().step()) {
  }
  EXPECT_FALSE(follower.poll());
  EXPECT_EQ(follower.deferred.count(), 99);
  follower.take_deferred(1);
  EXPECT_EQ(follower.dirty.count(), 63);
}

TEST_F(Rib, AnIdIsNotReusedWhileSomebodyKeepsIt) {
  add({});
  rib::KeptIds kept;
  table_.keep_ids(kept);
  kept.insert(rib::PrefixId{1});
  clear();
  EXPECT_EQ(table_.find(prefix("203.0.113.0/24")), rib::PrefixId{1});
  kept.clear();
  finish_work();
  EXPECT_EQ(table_.ids_in_use(), 0);
}

TEST_F(Rib, ASortedWalkIsInOrderWhileTheTableChanges) {
  Random random(1);
  const Buffer attributes = Candidate().attributes();
  const auto send_some = [&](int count) {
    rib::AdjRibIn& from = source();
    for (int i = 0; i < count; ++i) {
      send(from, attributes, {net::Prefix(net::Address::v4(random.below(1U << 31)), 16 + random.below(9))});
    }
  };
  send_some(20000);
  const size_t expected = table_.best_path_count();
  rib::SortedWalk walk(table_, [this](rib::PrefixId id) { return table_.best(id) != nullptr; });
  while (!walk.prepare_step()) {
  }
  clear();
  send_some(5000);
  std::vector<net::Prefix> visited;
  for (auto id = walk.next(); id; id = walk.next()) {
    visited.push_back(table_.prefix(*id));
  }
  EXPECT_EQ(visited.size(), expected);
  EXPECT_TRUE(std::ranges::adjacent_find(visited, std::greater_equal()) == visited.end());
}

TEST_F(Rib, ASortedWalkMakesFewCostlyChoicesInAStep) {
  source().apply({ipv4, row_of_routes(1000), Candidate().attributes()});
  size_t choices = 0;
  rib::SortedWalk walk(table_, [&](rib::PrefixId /*id*/) { return ++choices > 0; });
  EXPECT_FALSE(walk.prepare_step(100));
  EXPECT_LE(choices, 128);
  EXPECT_TRUE(walk.prepare_step());
  EXPECT_EQ(choices, table_.id_limit());
}

}  // namespace
}  // namespace peregrine::test
