#include "peregrine/rib/resolver.hpp"

#include <gmock/gmock.h>

#include "peregrine/rib/adj_rib_in.hpp"
#include "support/host.hpp"
#include "support/messages.hpp"
#include "support/random.hpp"
#include "support/routes.hpp"

namespace peregrine::test {
namespace {

class Resolution : public testing::Test {
 protected:
  Resolution() {
    resolver_.configure({.decides = true});
    resolver_.set_host(&host_);
    host_.routes[prefix("192.0.2.0/24")] = {.kind = rib::HostRoute::Kind::connected, .gateways = {{{}, 1}}};
  }

  void route(const std::string& to, const std::string& via, uint32_t cost = 0) {
    host_.routes[prefix(to)] = {.cost = cost, .gateways = {{address(via), 1}}};
    resolver_.note_host_route(prefix(to));
  }

  void remove_route(const std::string& to) {
    host_.routes.erase(prefix(to));
    resolver_.note_host_route(prefix(to));
  }

  static void send(rib::AdjRibIn& from, const std::string& to, const std::string& via, uint32_t preference = 100) {
    const wire::Nlri nlri{prefix(to)};
    from.apply({{},
                {&nlri, 1},
                via.empty() ? Buffer() : join({origin(), as_path({}), next_hop(via), local_pref(preference)})});
  }

  void settle() {
    for (int steps = 0; resolver_.step(); ++steps) {
      ASSERT_LT(steps, 1000) << "it oscillates";
    }
  }

  std::string gateway_of(const std::string& to) {
    settle();
    const auto id = rib_.table({}).find(prefix(to));
    const rib::Path* best = id ? rib_.table({}).best(*id) : nullptr;
    return best != nullptr
               ? rib_.attributes().next_hop_of(best->attributes).forwarding.gateways.at(0).address.to_string()
               : "none";
  }

  FakeHost host_;
  rib::Rib rib_;
  rib::Resolver resolver_{rib_};
  rib::AdjRibIn first_{rib_, {.kind = rib::SourceKind::internal, .bgp_identifier = 1}, {}};
  rib::AdjRibIn second_{rib_, {.kind = rib::SourceKind::internal, .bgp_identifier = 2}, {}};
};

TEST_F(Resolution, APathThatComesWhileAnAigpCostChangesIsComparedWithAllOthers) {
  const auto send_metric = [](rib::AdjRibIn& from, const std::string& via, uint8_t metric) {
    const wire::Nlri nlri{prefix("203.0.113.0/24")};
    from.apply({{},
                {&nlri, 1},
                join({origin(), as_path({}), next_hop(via), bytes("801a0b 01000b 00000000000000"), {metric}})});
  };
  route("10.0.0.1/32", "192.0.2.11", 1);
  second_.apply({{}, row_of_routes(20000), join({origin(), as_path({}), next_hop("192.0.2.12")})});
  send_metric(first_, "10.0.0.1", 10);
  send_metric(second_, "192.0.2.12", 50);
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "192.0.2.11");

  route("10.0.0.1/32", "192.0.2.11", 100);
  resolver_.step();  // which does not get as far as this prefix
  send_metric(first_, "192.0.2.13", 70);
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "192.0.2.12");
}

TEST_F(Resolution, FollowsTheCostAndReachabilityOfTheHostsRoutes) {
  send(first_, "203.0.113.0/24", "10.0.0.1");
  send(second_, "203.0.113.0/24", "10.0.0.2");
  route("0.0.0.0/0", "192.0.2.9");
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "none");
  route("10.0.0.1/32", "192.0.2.11", 20);
  route("10.0.0.2/32", "192.0.2.12", 10);
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "192.0.2.12");
  route("10.0.0.2/32", "192.0.2.12", 30);
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "192.0.2.11");
  remove_route("10.0.0.1/32");
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "192.0.2.12");
}

TEST_F(Resolution, GoesThroughOtherBestPathsAndFollowsThem) {
  send(first_, "203.0.113.0/24", "10.1.0.1");
  send(first_, "10.1.0.0/16", "10.2.0.1");
  send(first_, "10.2.0.0/16", "192.0.2.7");
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "192.0.2.7");
  send(first_, "10.2.0.0/16", "192.0.2.8");
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "192.0.2.8");
  send(first_, "10.2.0.0/16", "");
  EXPECT_EQ(gateway_of("203.0.113.0/24"), "none");
}

TEST_F(Resolution, RoutesThatLeadOnlyToEachOtherAreNotUsed) {
  send(first_, "10.1.0.0/16", "192.0.2.7");
  send(first_, "10.2.0.0/16", "10.1.0.1");
  send(second_, "10.1.0.0/16", "10.2.0.1", 200);
  EXPECT_EQ(gateway_of("10.2.0.0/16"), "192.0.2.7");
  send(first_, "10.1.0.0/16", "");
  EXPECT_EQ(gateway_of("10.1.0.0/16") + gateway_of("10.2.0.0/16"), "nonenone");
}

TEST_F(Resolution, AFlappingRouteDoesNotHoldUpTheLossOfAnotherNextHop) {
  route("10.200.0.1/32", "192.0.2.9");
  for (int number = 0; number < 2000; ++number) {
    const std::string block = std::to_string(number / 250) + "." + std::to_string(number % 250);
    send(first_, "11." + block + ".0/24", "10.0." + block);
  }
  send(first_, "203.0.113.0/24", "10.200.0.1");
  route("10.0.0.0/9", "192.0.2.8");
  settle();

  remove_route("10.0.0.0/9");
  remove_route("10.200.0.1/32");
  for (uint32_t step = 0; step < 40; ++step) {
    route("10.0.0.0/9", "192.0.2.8", step);
    resolver_.step();
  }
  const auto id = rib_.table({}).find(prefix("203.0.113.0/24"));
  EXPECT_TRUE(id && rib_.table({}).best(*id) == nullptr);
}

class Tangles : public Resolution, public testing::WithParamInterface<size_t> {};

INSTANTIATE_TEST_SUITE_P(MostPaths, Tangles, testing::Values(1, 4));

TEST_P(Tangles, SettleWithEveryBestPathOnALink) {
  resolver_.configure({.decides = true, .most_paths = GetParam()});
  Random random(1);
  const auto block = [&] { return "10." + std::to_string(random.below(5)); };
  int resolved = 0;
  for (int step = 0; step < 3000; ++step) {
    const std::array<std::string, 4> hops{"", "192.0.2.7", block() + ".0.1", block() + ".0.1"};
    send(random.one_in(2) ? first_ : second_, block() + (random.one_in(3) ? ".0.0/24" : ".0.0/16"), random.pick(hops),
         100 + random.below(2));
    if (random.one_in(3)) {
      const std::string gateway = gateway_of(block() + ".0.0/16");
      ASSERT_THAT(gateway, testing::AnyOf("none", "192.0.2.7")) << step;
      ASSERT_FALSE(HasFailure()) << step;
      resolved += gateway == "none" ? 0 : 1;
    }
  }
  EXPECT_GT(resolved, 500);
}

}  // namespace
}  // namespace peregrine::test
