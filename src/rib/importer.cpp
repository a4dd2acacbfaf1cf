#include "peregrine/rib/importer.hpp"

#include <algorithm>

#include "peregrine/net/hot_path.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::rib {
namespace {

using wire::AttributeCode;

bool has_rpki_community(net::Bytes communities) {
  for (net::Reader reader(communities); !reader.empty();) {
    if (policy::is_rpki_community(reader.u64())) {
      return true;
    }
  }
  return false;
}

// RFC 9234 5, ingress 1 and 2.
bool is_leak(net::Asn sender, wire::Role role, net::Bytes received) {
  const auto only_to_customer = find_attribute(received, AttributeCode::only_to_customer);
  return only_to_customer &&
         (is_above_neighbor(role) || (role == wire::Role::peer && net::Reader(*only_to_customer).u32() != sender));
}

}  // namespace

void Importer::run(const SourceIdentity& source, net::Family family, net::Bytes received, const policy::Rpki* rpki,
                   std::span<policy::Item> items, const Callback& decided, const policy::RouteKeys* keys) {
  const Role role = wire::role_in(family, rules_.role);
  const net::Bytes trusted = rules_.reserved_communities.by_kind().empty() ? received : without_reserved(received);
  // A route that is to be discarded may have any next hop, and only the policy knows which those are.
  const Rejection rejection = screen(source, role, received);
  if (rejection != Rejection::none && rejection != Rejection::own_next_hop) {
    decided({rejection, trusted}, items);
    return;
  }
  policy::PolicyContext context = source.context(received, rpki);
  context.family = source.leak == Leak::by_target ? vpn_family(facts(family).version) : family;  // so it has an RD
  context.keys = keys;
  context.local_asn = rules_.local_asn;
  context.prepended_asn = source.asn;
  context.prepends_member = rules_.member_asn != 0 && source.kind == SourceKind::internal;
  const net::Bytes attributes = before_policy(source, role, trusted);
  if (attributes.empty()) {
    decided({Rejection::too_large, trusted}, items);
    return;
  }
  const policy::Evaluation evaluation = evaluator_.run(rules_.policy, context, attributes, items);
  if (counts_hits_) {
    evaluation.count_hits(rules_.policy);
  }
  for (const policy::Verdict& verdict : evaluation.verdicts) {
    const bool may_pass = rejection == Rejection::none || verdict.action == policy::Action::blackhole;
    Outcome outcome = may_pass ? after_policy(verdict, received, family) : Outcome{rejection};
    outcome.attributes = outcome.attributes.empty() ? trusted : outcome.attributes;
    decided(outcome, verdict.routes.items);
  }
}

net::Bytes Importer::without_reserved(net::Bytes received) {
  const std::vector<policy::CommunityPatterns>& reserved = rules_.reserved_communities.by_kind();
  if (std::ranges::none_of(reserved, [&](const auto& patterns) { return patterns.matches_any_in(received); })) {
    return received;
  }
  editor_.assign(received);
  for (const policy::CommunityPatterns& patterns : reserved) {
    patterns.remove_from(editor_);
  }
  trusted_.clear();
  editor_.list().write(trusted_);  // it has only shrunk
  return trusted_.view();
}

PEREGRINE_HOT_PATH Rejection Importer::screen(const SourceIdentity& source, Role role, net::Bytes received) const {
  if (source.is_local() || source.leak != Leak::none) {
    return Rejection::none;
  }
  const net::Bytes path = attribute_value(received, AttributeCode::as_path);
  if (rules_.enforce_first_as && wire::sender_as(path) != source.asn) {
    return Rejection::first_as;
  }
  if (rules_.reject_as_set && wire::path_has_set(path)) {
    return Rejection::as_set;
  }
  const size_t own_asns = wire::count_in_path(path, rules_.local_asn) +
                          (rules_.session_asn ? wire::count_in_path(path, *rules_.session_asn) : 0);
  // RFC 4271 9.1.2, RFC 5065 4.
  if (own_asns > rules_.allowed_own_as || (rules_.member_asn != 0 && wire::path_has_member(path, rules_.member_asn))) {
    return Rejection::as_loop;
  }
  Rejection rejection = Rejection::none;
  if (source.kind == SourceKind::internal) {
    rejection = screen_reflection(received);
  } else if (role && is_leak(source.asn, *role, received)) {
    rejection = Rejection::route_leak;
  }
  return rejection != Rejection::none ? rejection : screen_next_hop(source, received);
}

Rejection Importer::screen_next_hop(const SourceIdentity& source, net::Bytes received) const {
  const auto next_hop = wire::NextHop::decode(attribute_value(received, AttributeCode::next_hop));
  if (!next_hop) {
    return Rejection::none;
  }
  const auto& allowed = rules_.allowed_next_hops;  // RFC 7948 4.8
  const net::Address address = next_hop->address.unmapped();
  const auto covers_it = [&](const net::Prefix& prefix) {
    return prefix.contains(address) || prefix.contains(next_hop->address);
  };
  const bool is_foreign = allowed && address != source.address && std::ranges::none_of(*allowed, covers_it);
  if (is_foreign) {
    return Rejection::foreign_next_hop;
  }
  return address == rules_.local_address ? Rejection::own_next_hop : Rejection::none;  // RFC 4271 6.3 a
}

// RFC 4456 8.
Rejection Importer::screen_reflection(net::Bytes received) const {
  const auto originator = find_attribute(received, AttributeCode::originator_id);
  if (originator && net::Reader(*originator).u32() == rules_.router_id) {
    return Rejection::own_originator_id;
  }
  for (net::Reader clusters(attribute_value(received, AttributeCode::cluster_list)); !clusters.empty();) {
    if (clusters.u32() == rules_.cluster_id) {
      return Rejection::own_cluster_id;
    }
  }
  return Rejection::none;
}

// Empty if the result is too large.
net::Bytes Importer::before_policy(const SourceIdentity& source, Role role, net::Bytes received) {
  bool drops = false;
  bool drops_rpki_community = false;
  bool marks = role && !is_above_neighbor(*role);  // RFC 9234 5, ingress 3
  for (net::Reader reader(received); !reader.empty();) {
    const auto attribute = wire::Attribute::read(reader);
    drops |= rules_.dropped[static_cast<size_t>(attribute.code)];
    marks &= attribute.code != AttributeCode::only_to_customer;
    if (attribute.code == AttributeCode::extended_communities && source.type() == policy::SourceType::ebgp) {
      drops_rpki_community = !rules_.trusts_rpki_community && has_rpki_community(attribute.value);  // RFC 8097 2
    }
  }
  if (!drops && !drops_rpki_community && !marks) {
    return received;
  }
  editor_.assign(received);
  editor_.list().erase(rules_.dropped);
  if (drops_rpki_community) {
    editor_.remove_extended_communities(policy::is_rpki_community);
  }
  if (marks) {
    editor_.set_number(AttributeCode::only_to_customer, source.asn);
  }
  editor_.write(before_);
  return before_.view();
}

Importer::Outcome Importer::after_policy(const policy::Verdict& verdict, net::Bytes received, net::Family family) {
  if (verdict.action == policy::Action::reject) {
    // A term that both changes and rejects a route does so to tag it for a looking glass.
    const bool is_tagged = verdict.term && rules_.policy.term(*verdict.term).has_set();
    return {verdict.term ? rejection_by_term(*verdict.term) : Rejection::end_of_policy,
            is_tagged ? verdict.attributes : net::Bytes()};
  }
  const bool discards = verdict.action == policy::Action::blackhole;
  const LocalMarks marks{discards, verdict.chosen.weight};
  const net::Bytes communities = attribute_value(verdict.attributes, AttributeCode::communities);
  const bool shuts_down = rules_.draining || (rules_.honors_graceful_shutdown &&
                                              wire::has_community(communities, wire::community::graceful_shutdown));
  // RFC 9494 4.2 and 4.3: what the neighbor has said counts, even if the policy has removed it.
  const bool is_changed = verdict.attributes.data() != received.data();
  const net::Bytes said = is_changed ? attribute_value(received, AttributeCode::communities) : net::Bytes();
  const bool is_retained = rules_.long_lived_stale.contains(family);
  const bool is_long_lived = is_retained || wire::has_community(said, wire::community::llgr_stale);
  if (is_retained && (wire::has_community(communities, wire::community::no_llgr) ||
                      wire::has_community(said, wire::community::no_llgr))) {
    return {Rejection::not_long_lived};
  }
  if (!discards && !shuts_down && !is_long_lived && !rules_.prepends_session_asn) {
    return {Rejection::none, verdict.attributes, marks};
  }
  editor_.assign(verdict.attributes);
  if (discards) {
    editor_.add_community(wire::community::no_export);  // RFC 7999 3.2
  }
  if (is_long_lived) {
    editor_.add_community(wire::community::llgr_stale);
  }
  if (shuts_down) {  // RFC 8326 4
    editor_.add_community(wire::community::graceful_shutdown);
    editor_.set_number(AttributeCode::local_pref, 0);
  }
  if (rules_.prepends_session_asn && rules_.session_asn) {  // RFC 7705 3.3
    editor_.prepend(*rules_.session_asn);
  }
  return editor_.write(after_) ? Outcome{Rejection::none, after_.view(), marks} : Outcome{Rejection::too_large};
}

}  // namespace peregrine::rib
