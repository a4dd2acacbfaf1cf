#include "peregrine/fsm/negotiation.hpp"

#include <algorithm>
#include <utility>

#include <fmt/core.h>

namespace peregrine::fsm {
namespace {}  // namespace

std::variant<Negotiated, Failure> negotiate(const wire::Open& sent, const wire::Open& received, net::Asn peer_asn,
                                            bool requires_role) {
  const wire::Capabilities& ours = sent.capabilities;
  const wire::Capabilities& theirs = received.capabilities;
  if (peer_asn == 0 && received.asn == sent.asn) {
    return Failure{{wire::error::bad_peer_as, {}}, "the neighbor is in our own AS, but is configured as external"};
  }
  if (peer_asn != 0 && received.asn != peer_asn) {
    return Failure{{wire::error::bad_peer_as, {}},
                   fmt::format("the neighbor says it is AS {}, but AS {} is configured", received.asn, peer_asn)};
  }
  if (received.identifier == sent.identifier && peer_asn == sent.asn) {  // RFC 6286 2.2
    return Failure{{wire::error::bad_bgp_identifier, {}}, "the neighbor has the same router ID as we do"};
  }
  // RFC 9234 4.2.
  if (ours.role && theirs.role && *theirs.role != counterpart(*ours.role)) {
    return Failure{{wire::error::role_mismatch, {}},
                   fmt::format("our role is {}, so its role must be {}, but is {}", name(*ours.role),
                               name(counterpart(*ours.role)), name(*theirs.role))};
  }
  if (requires_role && !theirs.role) {
    return Failure{{wire::error::role_mismatch, {}}, "the neighbor names no role, and require-role is set"};
  }
  const net::FamilySet families = ours.families() & theirs.families();
  // RFC 5492 3: the data is the capabilities that the neighbor lacks.
  if (families.empty()) {
    // Named, since GCC 12 takes a temporary for uninitialized.
    const wire::Notification lacking{wire::error::unsupported_capability, wire::Capabilities{ours.families()}.encode()};
    return Failure{lacking, "the neighbor offers none of the configured families"};
  }
  const bool graceful = ours.graceful_restart && theirs.graceful_restart;
  const bool long_lived = graceful && ours.long_lived && theirs.long_lived;  // RFC 9494 4.5
  return Negotiated{
      .peer = received,
      .families = families,
      .hold_time = std::chrono::seconds(std::min(sent.hold_time, received.hold_time)),
      .four_octet_as = ours.four_octet_as && theirs.four_octet_as,
      .route_refresh = theirs.route_refresh,
      .sends_ipv6_next_hops = ours.extended_next_hop,
      .takes_ipv6_next_hops = ours.extended_next_hop & theirs.extended_next_hop,
      .graceful_restart = graceful,
      .graceful_notifications =
          graceful && ours.graceful_restart->with_notifications && theirs.graceful_restart->with_notifications,
      .long_lived = long_lived,
      .keeps_our_routes = graceful && !ours.graceful_restart->families.empty(),
      .enhanced_refresh = ours.enhanced_refresh && theirs.enhanced_refresh,
      .sends_extended_messages = ours.extended_messages,
      .takes_extended_messages = ours.extended_messages && theirs.extended_messages,
      .sends_path_ids = families & ours.add_path.receive & theirs.add_path.send,
      .takes_path_ids = families & ours.add_path.send & theirs.add_path.receive,
      .multiple_labels = families & ours.with_multiple_labels() & theirs.with_multiple_labels(),
  };
}

net::Duration Negotiated::restart_time(net::Family family) const {
  const auto restart = peer.capabilities.graceful_restart.value_or(wire::GracefulRestart());
  const bool is_listed = graceful_restart && (families & restart.families).contains(family);
  return std::chrono::seconds(is_listed ? restart.restart_time : 0);
}

net::Duration Negotiated::long_lived_time(net::Family family) const {
  const auto& times = peer.capabilities.long_lived;
  return std::chrono::seconds(long_lived && times && families.contains(family) ? times->stale_time[family] : 0);
}

bool Negotiated::asks_to_keep_routes() const {
  return std::ranges::any_of(net::all_families, [this](net::Family family) {
    return (restart_time(family) + long_lived_time(family)).count() > 0;
  });
}

bool outgoing_wins_collision(const wire::Open& sent, const wire::Open& received) {
  return std::pair(sent.identifier, sent.asn) > std::pair(received.identifier, received.asn);
}

}  // namespace peregrine::fsm
