#include "network.hpp"

#include <gtest/gtest.h>
#include <spdlog/spdlog.h>

#include "peregrine/wire/as_path.hpp"
#include "seeds.hpp"

namespace peregrine::test {

namespace {

using namespace std::chrono_literals;

using AsPath = std::vector<net::Asn>;

// By the sender's AS, or zero for our own.
std::map<net::Asn, AsPath> eligible_paths(rib::Rib& rib, const net::Prefix& prefix) {
  const rib::Table& table = rib.table(unicast_family(prefix.version()));
  const auto id = table.find(prefix);
  std::map<net::Asn, AsPath> found;
  for (const rib::Path& path : id ? table.paths(*id) : std::span<const rib::Path>()) {
    if (path.is_eligible()) {
      AsPath& asns = found[rib.sources()[path.source].asn];
      wire::for_each_asn(attribute_value(rib.attributes()[path.attributes].bytes(), wire::AttributeCode::as_path),
                         [&](net::Asn asn) { asns.push_back(asn); });
    }
  }
  return found;
}

// Breadth first from the origin. Of equally short paths, the lowest router ID wins.
std::map<size_t, std::map<net::Asn, AsPath>> expected_paths(const Network& network, const net::Prefix& prefix,
                                                            size_t origin) {
  std::map<size_t, std::map<net::Asn, AsPath>> paths{{origin, {{0, {}}}}};
  for (std::map<size_t, AsPath> frontier{{origin, {}}}; !frontier.empty();) {
    for (auto [from, best] : std::exchange(frontier, {})) {
      best.insert(best.begin(), asn_of(from));
      for (const auto& [to, neighbor] : network.setup(from).neighbors) {
        if (network.passes(from, to, prefix, origin) && std::ranges::count(best, asn_of(to)) == 0) {
          if (!paths.contains(to)) {
            frontier[to] = best;
          }
          paths[to][asn_of(from)] = best;
        }
      }
    }
  }
  return paths;
}

bool has_every_session(Network& network) {
  for (size_t number = 0; number < network.size(); ++number) {
    const auto is_reachable = [&](const auto& entry) { return !network.is_cut(number, entry.first); };
    if (std::cmp_not_equal(network.router(number).established(),
                           std::ranges::count_if(network.setup(number).neighbors, is_reachable))) {
      return false;
    }
  }
  return true;
}

// Quiet for longer than a hold time, a restart time and a long-lived stale time together.
void converge(Network& network) {
  network.recover();
  size_t quiet = 0;
  for (size_t ticks = 0; quiet < 70; ++ticks) {
    ASSERT_LT(ticks, 3000) << "it does not converge";
    quiet = network.tick(500ms) || !has_every_session(network) ? 0 : quiet + 1;
  }
}

void expect_every_route_and_no_other(Network& network) {
  for (const net::Prefix& prefix : network.prefixes()) {
    std::map<size_t, std::map<net::Asn, AsPath>> expected;
    for (size_t number = 0; number < network.size(); ++number) {
      if (network.setup(number).originated.contains(prefix)) {
        expected = expected_paths(network, prefix, number);
      }
    }
    for (size_t number = 0; number < network.size(); ++number) {
      ASSERT_EQ(eligible_paths(network.router(number).rib(), prefix), expected[number])
          << prefix.to_string() << " at AS " << asn_of(number);
    }
  }
}

void expect_empty_pools(Router& router) {
  router.stop();
  while (router.run({}, 100)) {
  }
  rib::Rib& rib = router.rib();
  while (rib.has_reclaimable_ids()) {
    rib.reclaim_ids();
  }
  EXPECT_EQ(rib.attributes().size(), 0);
  EXPECT_EQ(rib.next_hops().index().size(), 0);
  EXPECT_EQ(rib.sources().size(), 0);
  EXPECT_EQ(router.advertiser().group_count(), 0);
  for (const net::Family family : net::all_families) {
    EXPECT_EQ(rib.table(family).ids_in_use(), 0);
    EXPECT_EQ(rib.table(family).counts().stored, 0);
    EXPECT_LE(rib.table(family).path_bytes(), rib::page_size);  // the slots, and no block
  }
}

class Simulation : public testing::TestWithParam<uint32_t> {
 protected:
  Simulation() { spdlog::set_level(spdlog::level::err); }
};

TEST_P(Simulation, ConvergesWithNoStuckOrMissingRouteAndEmptiesEveryPool) {
  Random random(GetParam());
  Network network(GetParam(), 6 + random.below(15));
  for (size_t round = 0; round < 3 && !HasFailure(); ++round) {
    for (size_t ticks = 0; ticks < 150; ++ticks) {
      if (random.one_in(5)) {
        network.disturb();
      }
      network.tick(net::Duration(random.below(400)));
    }
    converge(network);
    expect_every_route_and_no_other(network);
  }
  for (size_t number = 0; number < network.size(); ++number) {
    expect_empty_pools(network.router(number));
  }
}

TEST_P(Simulation, NobodyNoticesAnUpgrade) {
  Network network(GetParam(), 8);
  for (size_t count = 0; count < 20; ++count) {
    network.disturb();
    network.tick(300ms);
  }
  converge(network);
  for (size_t number = 0; number < network.size(); ++number) {
    network.upgrade(number);
    EXPECT_EQ(network.router(number).changed_routes(), 0);
    for (size_t ticks = 0; ticks < 10; ++ticks) {
      network.tick(500ms);
      EXPECT_TRUE(has_every_session(network));
    }
  }
  expect_every_route_and_no_other(network);
}

// The eligible paths that a router has from an AS, and how many of them are long-lived stale.
std::pair<size_t, size_t> paths_from(Network& network, size_t number, net::Asn sender) {
  rib::Rib& rib = network.router(number).rib();
  std::pair<size_t, size_t> counts;
  for (const net::Prefix& prefix : network.prefixes()) {
    const rib::Table& table = rib.table(unicast_family(prefix.version()));
    const auto id = table.find(prefix);
    for (const rib::Path& path : id ? table.paths(*id) : std::span<const rib::Path>()) {
      if (path.is_eligible() && rib.sources()[path.source].asn == sender) {
        const net::Bytes communities =
            attribute_value(rib.attributes()[path.attributes].bytes(), wire::AttributeCode::communities);
        ++counts.first;
        counts.second += net::Reader(communities).u32() == 0xffff0006 ? 1 : 0;  // LLGR_STALE, and there are no others
      }
    }
  }
  return counts;
}

void run_for(Network& network, net::Duration time) {
  for (; time > 0s; time -= 250ms) {
    network.tick(250ms);
  }
}

// RFC 4724 4.2, RFC 9494 4.2. The router that stays has no other neighbor, so nothing else changes its paths.
TEST_P(Simulation, RoutesOfACrashedNeighborStayThenBecomeLongLivedStaleAndThenGo) {
  const auto is_long_lived = [](const Network& network) {
    return network.setup(0).neighbors.at(1).long_lived_stale_time > 0s &&
           network.setup(1).neighbors.at(0).long_lived_stale_time > 0s;
  };
  uint32_t seed = 1000 * GetParam();
  while (!is_long_lived(Network(seed, 2))) {
    ++seed;
  }
  Network network(seed, 2);
  converge(network);
  const size_t count = paths_from(network, 0, asn_of(1)).first;
  ASSERT_GT(count, 0);

  network.crash(1, 1h);
  run_for(network, Network::restart_time - 1s);
  EXPECT_EQ(paths_from(network, 0, asn_of(1)), std::pair(count, size_t{0}));
  run_for(network, 5s);
  EXPECT_EQ(paths_from(network, 0, asn_of(1)), std::pair(count, count));
  run_for(network, Network::long_lived_stale_time);
  EXPECT_EQ(paths_from(network, 0, asn_of(1)).first, 0);

  converge(network);
  network.crash(1, Network::restart_time + 2s);
  run_for(network, Network::restart_time + 7s);
  EXPECT_EQ(paths_from(network, 0, asn_of(1)), std::pair(count, size_t{0})) << "it is back in time";
}

INSTANTIATE_TEST_SUITE_P(Seeds, Simulation, testing::Range(0U, seed_count(4)));

}  // namespace

}  // namespace peregrine::test
