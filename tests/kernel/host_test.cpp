#include "peregrine/kernel/host.hpp"

#include <gmock/gmock.h>

#include "support/messages.hpp"

namespace peregrine::test {
namespace {

using kernel::Part;
using kernel::Verb;
using testing::ElementsAre;
using testing::IsEmpty;

constexpr kernel::TableAndMetric our_place{254, 20};

net::LinkState link(uint32_t index, bool is_up = true, bool is_enabled = true) {
  return {index, {"eth" + std::to_string(index)}, is_enabled, is_up};
}

kernel::PrefixRoute via(uint32_t interface, uint32_t metric, uint32_t table = 254) {
  return {prefix("10.0.0.0/8"), {table, metric, 4, {}, 0, {{address("192.0.2.9"), interface}}}};
}

class Host : public testing::Test {
 protected:
  Host() { scan({}); }

  // Of a host with two links and these routes. False if another is needed.
  bool scan(const std::vector<kernel::PrefixRoute>& routes, bool is_interrupted = false,
            const std::vector<kernel::Event>& meanwhile = {}) {
    host_.begin_scan(our_place);
    for (const kernel::Event& event : meanwhile) {
      host_.apply(event);
    }
    host_.take_dumped({Verb::add, link(1)});
    host_.take_dumped({Verb::add, link(2)});
    for (const kernel::PrefixRoute& route : routes) {
      host_.take_dumped({Verb::add, route});
    }
    bool is_sure = true;
    for (const Part part : {Part::links, Part::addresses, Part::objects, Part::ipv4_routes, Part::ipv6_routes}) {
      is_sure &= host_.finish_part(part, is_interrupted, gaps_);
    }
    return is_sure;
  }

  std::optional<uint32_t> cost() const {
    const auto route = host_.route_to(prefix("10.0.0.0/8"));
    return route ? std::optional(route->cost) : std::nullopt;
  }

  kernel::DumpGaps gaps_;
  rib::PagePool pool_;
  kernel::Host host_{pool_};
};

TEST_F(Host, AnInterfaceTakesItsAddressesAlongFromOneVrfToAnother) {
  const rib::InstanceId instance{1};
  const kernel::HostTable& red = host_.add_vrf(instance, pool_);
  const net::InterfaceAddress own{address("192.0.2.1"), prefix("192.0.2.0/24")};
  const auto holders = [&] {
    EXPECT_EQ(host_.is_own(own.address, 0), host_.route_to(own.subnet).has_value());
    EXPECT_EQ(red.is_own(own.address, 0), red.route_to(own.subnet).has_value());
    return std::string(host_.is_own(own.address, 0) ? "default" : "") + (red.is_own(own.address, 0) ? "red" : "");
  };
  const auto move_to = [&](uint32_t device, uint32_t table) {
    net::LinkState port = link(1);
    port.vrf = device;
    port.vrf_table = table;
    host_.apply({Verb::add, port});
  };
  host_.apply({Verb::add, kernel::LinkAddress{1, own}});
  EXPECT_EQ(holders(), "default");
  move_to(7, 10);
  EXPECT_EQ(holders(), "");
  host_.set_device(instance, 7, 10);
  EXPECT_EQ(holders(), "red");
  host_.apply({Verb::add, via(1, 5, 10)});
  EXPECT_TRUE(red.route_to(prefix("10.0.0.0/8")));
  EXPECT_EQ(cost(), std::nullopt);

  host_.set_device(instance, 0, 0);
  EXPECT_EQ(holders(), "");
  EXPECT_EQ(red.routes().prefix_count(), 0);
  host_.set_default_vrf(20, 0);
  move_to(8, 20);
  EXPECT_EQ(holders(), "default");
}

TEST_F(Host, HasTheCheapestRouteOverALinkThatIsUp) {
  host_.apply({Verb::add, via(1, 5)});
  host_.apply({Verb::add, via(2, 7)});
  host_.apply({Verb::add, via(2, 1, 100)});
  EXPECT_EQ(cost(), 5);
  host_.take_changes();
  EXPECT_TRUE(host_.apply({Verb::add, link(1, false)})) << "without carrier the routes stay";
  EXPECT_THAT(host_.take_changes().prefixes, ElementsAre(prefix("10.0.0.0/8")));
  EXPECT_EQ(cost(), 7);
  EXPECT_EQ(host_.conflicts_with(prefix("10.0.0.0/8"), our_place).dead_link, 1);
  EXPECT_FALSE(host_.apply({Verb::add, link(1, false, false)})) << "now they go in silence";
}

TEST_F(Host, ALinkThatNoRouteUsesChangesNoPrefixAndNeedsNoScan) {
  scan({via(1, 5)});
  host_.take_changes();
  EXPECT_TRUE(host_.apply({Verb::remove, link(2)}));
  EXPECT_THAT(host_.take_changes().prefixes, IsEmpty());
}

TEST_F(Host, AnAddressThatManyLinksBorrowHasOneRoute) {
  const net::Prefix own = prefix("10.255.0.1/32");
  for (const uint32_t index : {1, 2}) {
    host_.apply({Verb::add, kernel::LinkAddress{index, {own.address(), own}}});
  }
  EXPECT_EQ(host_.routes().at(own).size(), 1);
  host_.take_changes();
  host_.apply({Verb::add, link(1, false)});
  EXPECT_THAT(host_.take_changes().prefixes, ElementsAre(own));
  EXPECT_EQ(host_.route_to(own).value_or(rib::HostRoute()).gateways.at(0).interface, 2);
}

TEST_F(Host, AnObjectChangesOnlyTheRoutesThatUseIt) {
  const auto single = [](uint32_t id, const char* via) { return kernel::Object{id, 4, rib::Gateway{address(via), 1}}; };
  host_.apply({Verb::add, single(1, "192.0.2.8")});
  host_.apply({Verb::add, kernel::Object{2, 4, {}, {1}}});
  host_.apply({Verb::add, kernel::PrefixRoute{prefix("10.0.0.0/8"), {.table = 254, .object = 2}}});
  host_.take_changes();
  host_.apply({Verb::add, single(3, "192.0.2.9")});
  EXPECT_THAT(host_.take_changes().prefixes, IsEmpty());
  host_.apply({Verb::replace, single(1, "192.0.2.9")});
  EXPECT_THAT(host_.take_changes().prefixes, ElementsAre(prefix("10.0.0.0/8")));
}

TEST_F(Host, AnotherProgramsRouteInOurPlaceBarsOurs) {
  host_.apply({Verb::add, via(1, 19)});
  EXPECT_FALSE(host_.conflicts_with(prefix("10.0.0.0/8"), our_place).bars_ours);
  host_.apply({Verb::add, via(1, 20)});
  EXPECT_TRUE(host_.conflicts_with(prefix("10.0.0.0/8"), our_place).bars_ours);
}

TEST_F(Host, AScanReportsOnlyWhatDiffers) {
  scan({via(1, 5)});
  host_.take_changes();
  scan({via(1, 5)});
  EXPECT_FALSE(host_.has_changes());
  scan({});
  EXPECT_THAT(host_.take_changes().prefixes, ElementsAre(prefix("10.0.0.0/8")));
  EXPECT_EQ(host_.routes().prefix_count(), 0);
}

TEST_F(Host, NotificationsDuringAScanAreNewerThanItsDump) {
  scan({via(1, 5), via(2, 9)}, false, {{Verb::remove, via(1, 5)}, {Verb::add, via(2, 7)}, {Verb::add, link(1, false)}});
  EXPECT_EQ(cost(), 7);
  EXPECT_FALSE(host_.interfaces().is_up(1));
}

TEST_F(Host, ARouteThatARemovalMayHaveHiddenFromADumpIsKept) {
  scan({via(1, 5)});
  gaps_.note_removal(prefix("10.0.0.0/24"));
  EXPECT_FALSE(scan({}));
  EXPECT_EQ(cost(), 5);
  scan({via(1, 5)});
  gaps_ = {};
  gaps_.note_removal(prefix("10.0.1.0/24"));
  EXPECT_TRUE(scan({}));
  EXPECT_EQ(cost(), std::nullopt);
}

TEST_F(Host, ALossOfCarrierThatIsOverAlreadyCallsForAScan) {
  host_.apply({Verb::add, kernel::Object{1, 4, rib::Gateway{address("192.0.2.8"), 1}}});
  net::LinkState back = link(1);
  back.carrier_losses = 1;
  EXPECT_FALSE(host_.apply({Verb::add, back}));
  EXPECT_TRUE(host_.apply({Verb::add, back}));
}

TEST_F(Host, WhatAnInterruptedDumpLacksIsNotTakenToBeGone) {
  scan({via(1, 5)});
  host_.apply({Verb::add, kernel::LinkAddress{1, {address("192.0.2.1"), prefix("192.0.2.0/24")}}});
  EXPECT_FALSE(scan({}, true));
  EXPECT_EQ(cost(), 5);
  scan({}, true);
  EXPECT_EQ(cost(), std::nullopt) << "it is lacking for the second time";
  EXPECT_TRUE(host_.route_to(prefix("192.0.2.0/24")));
  EXPECT_TRUE(scan({}));
  EXPECT_FALSE(host_.route_to(prefix("192.0.2.0/24")) || host_.interfaces().is_own(address("192.0.2.1")));
}

TEST_F(Host, ARouteTakesLessMemoryThanOneOfOurs) {
  constexpr uint32_t count = 100'000;
  for (uint32_t number = 0; number < count; ++number) {
    host_.apply({Verb::add, kernel::PrefixRoute{{net::Address::v4(number << 8), 24}, via(1, 5).route}});
  }
  EXPECT_EQ(host_.routes().prefix_count(), count);
  EXPECT_LT(pool_.bytes_in_use(), count * 32);
}

TEST_F(Host, OnlyTheWatchersOfAnInterfaceAreTold) {
  host_.apply({Verb::add, kernel::LinkAddress{2, {address("192.0.2.1"), prefix("192.0.2.0/24")}}});
  std::set<std::string> told;
  const net::Interfaces::Watch by_name(host_.interfaces(), "eth1", [&] { told.insert("name"); });
  const net::Interfaces::Watch by_address(host_.interfaces(), address("192.0.2.1"), [&] { told.insert("address"); });
  host_.apply({Verb::add, link(1)});
  host_.apply({Verb::add, link(3)});
  EXPECT_THAT(told, IsEmpty());
  host_.apply({Verb::add, link(2, false)});
  EXPECT_THAT(told, ElementsAre("address"));
  host_.apply({Verb::remove, link(1)});
  EXPECT_THAT(told, ElementsAre("address", "name"));
}

}  // namespace
}  // namespace peregrine::test
