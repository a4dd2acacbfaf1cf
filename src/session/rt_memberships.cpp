#include "peregrine/session/rt_memberships.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

#include "peregrine/config/vrf.hpp"
#include "peregrine/wire/attribute_editor.hpp"

namespace peregrine::session {
namespace {

constexpr auto membership_attributes = std::to_array<uint8_t>({0x40, 1, 1, 0, 0x40, 2, 0});  // IGP, and an empty path

// Without attributes, they are withdrawn.
void apply_memberships(rib::AdjRibIn& into, std::span<const net::RtMembership> memberships, net::Bytes attributes) {
  net::Writer keys;
  net::Writer key;
  std::vector<wire::Nlri> routes;
  for (const net::RtMembership& membership : memberships) {
    key.clear();
    membership.write(key);
    routes.push_back({.key_at = wire::append_key(keys, key.view())});
  }
  if (!routes.empty()) {
    into.apply({net::Family::rt_constraint, routes, attributes, keys.view()});
  }
}

std::vector<net::RtMembership> memberships_only_in(const std::set<net::RtMembership>& these,
                                                   const std::set<net::RtMembership>& others) {
  std::vector<net::RtMembership> only;
  std::ranges::set_difference(these, others, std::back_inserter(only));
  return only;
}

}  // namespace

bool wants_every_vpn_route(const SessionParameters& parameters) {
  const net::FamilySet families = parameters.negotiated.families;
  return !families.contains(net::Family::rt_constraint) &&
         !(families & net::FamilySet(net::constrained_families)).empty() &&
         !parameters.neighbor.export_policy.rejects_everything();
}

bool has_rt_constraint(const config::Config& config) {
  const auto has_it = [](const config::Neighbor& each) { return each.families.contains(net::Family::rt_constraint); };
  return std::ranges::any_of(config.neighbors, has_it) || std::ranges::any_of(config.ranges, has_it);
}

void OwnMemberships::configure(const config::Config& config) {
  std::set<net::RtMembership> wanted;
  if (has_rt_constraint(config)) {
    const auto add = [&](const config::Vrf& vrf) {
      for (const net::RouteTarget& target : vrf.import_targets) {
        wanted.insert({config.router.public_asn(), net::TargetPrefix(target.value)});
      }
    };
    for (const auto& [name, vrf] : config.vrfs) {
      add(*vrf);
    }
    if (config.default_vrf) {
      add(*config.default_vrf);
    }
  }
  set(std::move(wanted));
}

void OwnMemberships::set(std::set<net::RtMembership> wanted) {
  if (!routes_ && !wanted.empty() && !rib_.sources().is_full()) {
    routes_.emplace(rib_, identity_, rib::ImportRules());
  }
  if (routes_) {
    apply_memberships(*routes_, memberships_only_in(wanted, announced_), membership_attributes);
    apply_memberships(*routes_, memberships_only_in(announced_, wanted), {});
    announced_ = std::move(wanted);
  }
}

void ImpliedMembership::update(rib::Rib& rib, const SessionParameters* parameters) {
  if (parameters == nullptr || !wants_every_vpn_route(*parameters)) {
    route_.reset();
    return;
  }
  rib::SourceIdentity identity = parameters->source_identity();
  identity.peer_id = {};
  identity.is_implied = true;
  const bool is_same = route_ && route_->source().asn == identity.asn && route_->source().kind == identity.kind &&
                       route_->rules().is_client == parameters->is_client();
  if (is_same || rib.sources().is_full()) {
    return;
  }

  wire::AttributeEditor editor;
  editor.assign(membership_attributes);
  editor.replace(wire::AttributeCode::next_hop, [&](net::Writer& out) { identity.address.write(out); });
  if (!parameters->is_inside()) {
    editor.prepend(identity.asn);
  }
  net::Writer attributes;
  editor.write(attributes);
  route_ = std::make_unique<rib::AdjRibIn>(rib, identity, rib::ImportRules{.is_client = parameters->is_client()});
  apply_memberships(*route_, std::array{net::RtMembership()}, attributes.view());
}

}  // namespace peregrine::session
