#include "peregrine/session/machine_settings.hpp"

#include "peregrine/net/labels.hpp"
#include "peregrine/session/connection.hpp"

namespace peregrine::session {

using namespace std::chrono_literals;

namespace {

// A next hop that is only passed on need not be of the session's IP version.
net::FamilySet families_with_ipv6_next_hops(const config::Neighbor& neighbor) {
  net::FamilySet families;
  for (const net::Family family : neighbor.families.members()) {
    const net::FamilyFacts& row = facts(family);
    families.set(family, neighbor.extended_next_hop && row.version == net::IpVersion::v4 &&
                             row.traits.takes_ipv6_next_hops && (!neighbor.address.is_v4() || !row.traits.is_resolved));
  }
  return families;
}

std::optional<net::PerFamily<uint8_t>> label_counts(net::FamilySet families) {
  const net::FamilySet labeled = families & net::FamilySet(net::labeled_families);
  net::PerFamily<uint8_t> counts{};
  for (const net::Family family : labeled.members()) {
    counts[family] = net::LabelStack::capacity;
  }
  return labeled.empty() ? std::nullopt : std::optional(counts);
}

}  // namespace

fsm::Settings machine_settings(const config::Router& router, const config::Neighbor& neighbor) {
  const bool is_inside = neighbor.asn == router.asn || router.is_other_member(neighbor.asn);  // RFC 5065 4
  const net::Asn usual_asn = is_inside ? router.asn : router.public_asn();
  const net::Asn asn = neighbor.local_as ? neighbor.local_as->asn : usual_asn;
  wire::Capabilities capabilities{
      .multiprotocol = neighbor.families,
      .route_refresh = neighbor.route_refresh,
      .four_octet_as = neighbor.four_octet_as ? std::optional(asn) : std::nullopt,
      .role = neighbor.role,
      .extended_next_hop = families_with_ipv6_next_hops(neighbor),
      .enhanced_refresh = neighbor.enhanced_refresh && neighbor.route_refresh,
      .extended_messages = neighbor.extended_messages,
      .add_path = {neighbor.add_path.receive & neighbor.families, neighbor.add_path.send & neighbor.families},
      .multiple_labels = label_counts(neighbor.families),
  };
  const bool restarts = neighbor.graceful_restart == config::GracefulRestart::full;
  const net::FamilySet preserved = restarts ? neighbor.families : net::FamilySet();
  if (neighbor.graceful_restart != config::GracefulRestart::off) {
    capabilities.graceful_restart = {.with_notifications = true,
                                     .restart_time = static_cast<uint16_t>(restarts ? neighbor.restart_time / 1s : 0),
                                     .families = preserved};
  }
  if (neighbor.long_lived_stale_time > 0s) {
    wire::LongLived& long_lived = capabilities.long_lived.emplace();
    for (const net::Family family : preserved.members()) {
      long_lived.stale_time[family] = static_cast<uint32_t>(neighbor.long_lived_stale_time / 1s);
    }
  }
  return {
      .open = {asn, static_cast<uint16_t>(neighbor.hold_time / 1s),
               neighbor.vrf_router_id.value_or(router.id).v4_bits(), capabilities},
      .peer_asn = neighbor.asn,
      .requires_role = neighbor.require_role,
      .passive = neighbor.passive,
      .connect_retry_time = neighbor.connect_retry_time,
      .send_hold_time = neighbor.send_hold_time,
      .connection_has_hold_timer = version_of(neighbor).has_own_hold_timer && neighbor.hold_time != 0s,
  };
}

}  // namespace peregrine::session
