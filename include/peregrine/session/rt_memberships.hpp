// The memberships of RT constraint (RFC 4684) that no neighbor has sent. Both kinds are paths in the table, so export
// policy and the rules of reflection decide who gets them.
#pragma once

#include <memory>
#include <optional>
#include <set>

#include "peregrine/net/rt_membership.hpp"
#include "peregrine/session/parameters.hpp"

namespace peregrine::session {

// With any neighbor or range.
bool has_rt_constraint(const config::Config& config);
bool wants_every_vpn_route(const SessionParameters& parameters);

// Our own: one for each target that a VRF imports.
class OwnMemberships {
 public:
  explicit OwnMemberships(rib::Rib& rib, rib::SourceIdentity identity = {})
      : rib_(rib), identity_(std::move(identity)) {}

  void configure(const config::Config& config);
  // For those that do not follow from the configuration alone.
  void set(std::set<net::RtMembership> wanted);

 private:
  rib::Rib& rib_;
  rib::SourceIdentity identity_;
  std::optional<rib::AdjRibIn> routes_;
  std::set<net::RtMembership> announced_;
};

// A neighbor that takes VPN routes without RT constraint wants them all, so it counts as having sent the default
// membership. Otherwise the others would not send us the routes that only it imports.
class ImpliedMembership {
 public:
  // The parameters of its session, or of the one that it is restarting from. Null without either.
  void update(rib::Rib& rib, const SessionParameters* parameters);

 private:
  std::unique_ptr<rib::AdjRibIn> route_;
};

}  // namespace peregrine::session
