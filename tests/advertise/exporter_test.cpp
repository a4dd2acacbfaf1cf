#include "peregrine/advertise/exporter.hpp"

#include <gmock/gmock.h>

#include "examples.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/wire/as_path.hpp"
#include "receiver.hpp"
#include "support/messages.hpp"
#include "support/policies.hpp"

namespace peregrine::test {
namespace {

using advertise::ExportProfile;
using rib::SourceKind;
using wire::NextHopMode;

// Empty if the route is withheld.
AttributeValues exported(const ExportProfile& profile, const Buffer& attributes,
                         SourceKind kind = SourceKind::external) {
  rib::Rib rib;
  const rib::AdjRibIn source(rib, {.kind = kind}, {});
  const auto stored = rib.attributes().intern(attributes);
  advertise::Offers offers;
  offers.reset(rib, nullptr);
  offers.add(prefix(profile.family == net::Family::ipv4_unicast ? "203.0.113.0/24" : "2001:db8:100::/48"),
             rib::Path{stored.id(), 0, source.id()});
  const advertise::Receivers receivers({{std::make_shared<ExportProfile>(profile), {.address = address("192.0.2.3")}}},
                                       rib.sources());
  advertise::ReceiverSets sets;
  sets.reset(1);
  advertise::Exporter exporter;
  const advertise::Exports& exports = exporter.run(offers, receivers, sets);
  return exports.announcements.empty() ? AttributeValues()
                                       : values_of(exports.attributes_of(exports.announcements.front()));
}

TEST(Exporter, AnExternalNeighborGetsOurAsAndNextHopAndNothingInternal) {
  const Buffer inside = join({med(5), local_pref(7), bytes("800904 00000002 800a04 00000007 c01008 4300000000000000")});
  EXPECT_EQ(exported(external(), route(inside), SourceKind::internal),
            values_of(join({origin(), as_path({64496, 64497}), next_hop("192.0.2.1")})));
}

TEST(Exporter, ARouteServerOrReflectorNeverStandsInForANextHopThatItCannotPassOn) {
  const Buffer over_ipv6 = join({origin(), as_path({64497}), attribute(0x40, 3, octets(address("2001:db8::2")))});
  ExportProfile profile = internal();
  profile.is_client = true;
  EXPECT_FALSE(exported(profile, over_ipv6).empty());
  EXPECT_TRUE(exported(profile, over_ipv6, SourceKind::internal).empty());
  profile.internal = false;
  EXPECT_TRUE(exported(profile, over_ipv6).empty());
}

TEST(Exporter, PrependingTowardsAnotherMemberRepeatsOurMemberAs) {
  ExportProfile profile = external();
  profile.member_asn = 65001;
  profile.policy = policy_of({.changes = {policy::change::prepend_times(1)}, .action = policy::Action::accept});
  EXPECT_EQ(wire::format_path(exported(profile, route())[2]), "(65001 65001) 64497");
}

TEST(Exporter, OnlyOurOwnMedLeavesTheAs) {
  EXPECT_EQ(exported(external(), route(med(5)), SourceKind::local)[4], big_endian(5, 4));
}

TEST(Exporter, AnInternalNeighborGetsTheRouteAsItCameWithALocalPref) {
  EXPECT_EQ(exported(internal(), route(med(5))), values_of(route(join({med(5), local_pref(100)}))));
  EXPECT_TRUE(exported(internal(), route(), SourceKind::internal).empty());
}

TEST(Exporter, ObeysTheWellKnownCommunities) {
  for (const uint32_t community : {0xffffff01, 0xffffff02, 0xffffff03}) {
    EXPECT_TRUE(exported(external(), route(communities({1, community}))).empty());
    EXPECT_EQ(exported(internal(), route(communities({1, community}))).empty(), community == 0xffffff02);
  }
}

TEST(Exporter, AThirdPartyNextHopMustBeOnTheSharedSubnetAndNotTheNeighbor) {
  ExportProfile profile = external();
  profile.next_hop_mode = NextHopMode::third_party;
  profile.shared_subnets = {prefix("192.0.2.0/24")};
  EXPECT_EQ(exported(profile, route({}, "192.0.2.2"))[3], octets(address("192.0.2.2")));
  EXPECT_EQ(exported(profile, route({}, "192.0.2.3"))[3], octets(address("192.0.2.1")));
  EXPECT_EQ(exported(profile, route({}, "198.51.100.1"))[3], octets(address("192.0.2.1")));
}

TEST(Exporter, ALinkLocalNextHopNeverLeavesItsLink) {
  ExportProfile profile = internal();
  profile.family = net::Family::ipv6_unicast;
  profile.self = wire::NextHop{address("2001:db8:9::1")};
  const Buffer both = join({octets(address("2001:db8::2")), octets(address("fe80::2"))});
  const Buffer attributes = join({origin(), as_path({64497}), attribute(0x40, 3, both)});
  EXPECT_EQ(exported(profile, attributes)[3], octets(address("2001:db8::2")));
  EXPECT_EQ(exported(profile, route({}, "fe80::2"))[3], octets(address("2001:db8:9::1")));
  profile.shared_subnets = {prefix("2001:db8::/64")};
  EXPECT_EQ(exported(profile, attributes)[3], both);
}

TEST(Exporter, OnlyToCustomerIsSetDownwardsAndStopsWhatWouldGoUp) {
  using enum wire::Role;
  ExportProfile profile = external();
  for (const wire::Role role : {provider, rs, peer, customer, rs_client}) {
    profile.role = role;
    SCOPED_TRACE(name(role));
    AttributeValues unmarked = exported(profile, route());
    EXPECT_FALSE(unmarked.empty());
    EXPECT_EQ(unmarked[35], role == customer || role == rs_client ? Buffer() : big_endian(64496, 4));
    AttributeValues marked = exported(profile, route(bytes("c02304 00000007")));
    EXPECT_EQ(marked.empty(), role == peer || role == customer || role == rs_client);
    EXPECT_EQ(marked[35], role == provider || role == rs ? big_endian(7, 4) : Buffer());
  }
}

}  // namespace
}  // namespace peregrine::test
