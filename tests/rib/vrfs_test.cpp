#include "peregrine/rib/vrfs.hpp"

#include <list>

#include <gmock/gmock.h>

#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/rib/resolver.hpp"
#include "support/host.hpp"
#include "support/messages.hpp"

namespace peregrine::test {
namespace {

class Vrfs : public testing::Test {
 protected:
  static constexpr net::Family family = net::Family::ipv4_unicast;

  rib::AdjRibIn& announce_in(rib::InstanceId instance) {
    rib::AdjRibIn& source = sources_.emplace_back(
        rib_, rib::SourceIdentity{.kind = rib::SourceKind::internal, .instance = instance}, rib::ImportRules());
    source.apply({family, {&route_, 1}, join({origin(), as_path({}), next_hop("192.0.2.9")})});
    return source;
  }

  bool has_best_path(rib::InstanceId instance) {
    while (resolver_.step()) {
    }
    return rib_.table({instance, family}).best_path_count() == 1;
  }

  static std::vector<rib::InstanceId> take(rib::ActiveVrfs& active) {
    std::vector<rib::InstanceId> all;
    active.step(SIZE_MAX, [&](rib::InstanceId instance) {
      all.push_back(instance);
      return false;
    });
    return all;
  }

  const wire::Nlri route_{prefix("203.0.113.0/24")};
  rib::Rib rib_;
  rib::Resolver resolver_{rib_};
  std::list<rib::AdjRibIn> sources_;
};

TEST_F(Vrfs, OnlyThoseThatChangeAreQueuedAndForEveryWatcher) {
  rib::ActiveVrfs first(rib_);
  rib::ActiveVrfs second(rib_);
  for (int number = 0; number < 100; ++number) {
    rib_.add_vrf(std::to_string(number));
  }
  const rib::InstanceId busy = rib_.vrfs().instance_of("42");
  announce_in(rib::default_instance);
  rib::AdjRibIn& source = announce_in(busy);
  EXPECT_THAT(take(first), testing::ElementsAre(busy));
  EXPECT_THAT(take(first), testing::IsEmpty());

  source.apply({family, {&route_, 1}});
  EXPECT_THAT(take(first), testing::ElementsAre(busy));
  EXPECT_THAT(take(second), testing::ElementsAre(busy));
}

TEST_F(Vrfs, AnInstanceIsUsedAgainOnlyOnceItsPathsHaveGone) {
  std::vector<std::string> changes;
  const rib::Vrfs::Watch watch(rib_.vrfs(), [&](const rib::Vrf& vrf, rib::Vrfs::Change change) {
    changes.push_back(vrf.name + "+=-"[static_cast<size_t>(change)]);
  });
  const rib::InstanceId red = rib_.add_vrf("red").instance;
  rib_.vrfs().set_device(red, {.device = 7, .table = 10});
  rib_.vrfs().set_device(red, {.device = 7, .table = 10});
  announce_in(red);
  sources_.clear();
  rib_.remove_vrf(red);
  EXPECT_EQ(rib_.vrfs().find(red), nullptr);
  EXPECT_NE(rib_.add_vrf("blue").instance, red);

  while (rib_.sweep_retired()) {
  }
  EXPECT_EQ(rib_.add_vrf("green").instance, red);
  EXPECT_EQ(rib_.vrfs().find(red)->table, 0);
  EXPECT_THAT(changes, testing::ElementsAre("red+", "red=", "red-", "blue+", "green+"));
}

TEST_F(Vrfs, TheSameAddressIsResolvedInEachByItsOwnRoutes) {
  const rib::InstanceId red = rib_.add_vrf("red").instance;
  FakeHost outside;
  FakeHost inside;
  const rib::HostRoute connected{.kind = rib::HostRoute::Kind::connected, .gateways = {{{}, 1}}};
  outside.routes[prefix("192.0.2.0/24")] = connected;
  for (const auto& [instance, host] : {std::pair(rib::default_instance, &outside), std::pair(red, &inside)}) {
    resolver_.configure({.decides = true}, instance);
    resolver_.set_host(host, instance);
    announce_in(instance);
  }
  EXPECT_EQ(rib_.next_hops().index().size(), 2);
  EXPECT_TRUE(has_best_path(rib::default_instance));
  EXPECT_FALSE(has_best_path(red));

  std::swap(outside.routes, inside.routes);
  resolver_.note_host_route(prefix("192.0.2.0/24"), red);
  EXPECT_TRUE(has_best_path(red));
  EXPECT_THAT(resolver_.take_moved(rib::default_instance), testing::IsEmpty());
  EXPECT_EQ(resolver_.take_moved(red).size(), 1);
}

}  // namespace
}  // namespace peregrine::test
