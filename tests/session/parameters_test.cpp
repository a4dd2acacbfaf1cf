#include "peregrine/session/parameters.hpp"

#include <gmock/gmock.h>

#include "support/host.hpp"
#include "support/messages.hpp"

namespace peregrine::test {
namespace {

using net::IpVersion;
using wire::NextHop;

session::SessionParameters parameters(std::string_view local, std::string_view remote) {
  FakeHost host;
  for (const auto& [index, text] : std::vector<std::pair<uint32_t, std::string>>{
           {1, "198.51.100.1"}, {1, "fe80::9"}, {2, "192.0.2.1"}, {2, "fe80::1"}, {2, "2001:db8::1"}}) {
    host.add_address(index, address(text), address(text).is_v4() ? 24 : 64);
  }
  return {.neighbor = {.address = address(remote), .asn = 64497},
          .link = session::Link::between(address(local), address(remote), host.links)};
}

TEST(OwnNextHop, OfTheOtherFamilyIsTheSessionInterfacesAddress) {
  EXPECT_EQ(parameters("192.0.2.1", "192.0.2.2").own_next_hop(IpVersion::v6),
            (NextHop{address("2001:db8::1"), address("fe80::1")}));
  EXPECT_EQ(parameters("2001:db8::1", "2001:db8::2").own_next_hop(IpVersion::v4), NextHop{address("192.0.2.1")});
}

TEST(OwnNextHop, HasNoLinkLocalAddressForADistantNeighbor) {
  EXPECT_EQ(parameters("2001:db8::1", "2001:db8:9::2").own_next_hop(IpVersion::v6), NextHop{address("2001:db8::1")});
}

TEST(OwnNextHop, MustBeConfiguredIfTheInterfaceHasNone) {
  session::SessionParameters on_wan = parameters("198.51.100.1", "198.51.100.2");
  EXPECT_EQ(on_wan.own_next_hop(IpVersion::v6), std::nullopt);
  on_wan.neighbor.next_hop_addresses = {address("2001:db8::7")};
  EXPECT_EQ(on_wan.own_next_hop(IpVersion::v6), NextHop{address("2001:db8::7")});
}

TEST(ExportProfile, IsSharedByNeighborsOnOneLink) {
  constexpr auto family = net::Family::ipv4_unicast;
  EXPECT_EQ(parameters("192.0.2.1", "192.0.2.2").export_profile(family),
            parameters("192.0.2.1", "192.0.2.3").export_profile(family));
}

}  // namespace
}  // namespace peregrine::test
