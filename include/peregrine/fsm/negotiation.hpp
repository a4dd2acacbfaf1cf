// What two OPEN messages agree on, or why they cannot.
#pragma once

#include <optional>
#include <string>
#include <variant>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/wire/open.hpp"

namespace peregrine::fsm {

// A reason to end a connection: what the neighbor is told, and what the operator is told besides.
struct Failure {
  wire::Notification notification;
  std::string detail;
};

// Lives and dies with one connection. It is the neighbor that "sends" and "takes".
struct Negotiated {
  wire::Open peer;
  net::FamilySet families;
  net::Duration hold_time{};
  bool four_octet_as = false;
  bool route_refresh = false;
  net::FamilySet sends_ipv6_next_hops;  // these two for IPv4 routes
  net::FamilySet takes_ipv6_next_hops;

  bool graceful_restart = false;        // both have offered it
  bool graceful_notifications = false;  // both have set the N bit
  bool long_lived = false;
  bool keeps_our_routes = false;  // the neighbor will, if we restart
  bool enhanced_refresh = false;
  bool sends_extended_messages = false;  // the neighbor may
  bool takes_extended_messages = false;
  net::FamilySet sends_path_ids;
  net::FamilySet takes_path_ids;
  net::FamilySet multiple_labels;  // both have offered it
  net::Buffer sent_open;           // both as they were on the wire
  net::Buffer received_open;

  // How long the neighbor asks us to keep its routes when the session is lost: as they are, and then as long-lived.
  net::Duration restart_time(net::Family family) const;
  net::Duration long_lived_time(net::Family family) const;
  bool asks_to_keep_routes() const;

  void hand_over(net::SnapshotWriter& out) const;
  static Negotiated take_over(net::SnapshotReader& in);
};

// A `peer_asn` of zero is any but ours.
std::variant<Negotiated, Failure> negotiate(const wire::Open& sent, const wire::Open& received, net::Asn peer_asn,
                                            bool requires_role);

// RFC 4271 6.8, RFC 6286 2.3: whether, of two colliding connections, the outgoing one stays.
bool outgoing_wins_collision(const wire::Open& sent, const wire::Open& received);

}  // namespace peregrine::fsm
