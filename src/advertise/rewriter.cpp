#include "peregrine/advertise/rewriter.hpp"

#include "peregrine/net/hot_path.hpp"
#include "peregrine/net/vpn.hpp"
#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"
#include "peregrine/wire/flow_actions.hpp"

namespace peregrine::advertise {

using wire::AttributeCode;

PEREGRINE_HOT_PATH wire::AttributeList& Rewriter::rewrite(const ExportProfile& profile, const OutgoingPath& path,
                                                          const policy::Verdict& verdict, const Variation& variation) {
  editor_.assign(verdict.attributes);
  set_next_hop(profile, variation.next_hop);

  if (profile.member_asn != 0) {
    editor_.prepend_member(profile.member_asn);
  } else if (path.source.recorded || (path.source.kind == rib::SourceKind::internal && !profile.internal)) {
    remove_member_asns();
  }
  if (!profile.internal && profile.member_asn == 0) {
    rewrite_for_external(profile, path, verdict, variation.overridden_asn);
  } else if (profile.draining || !editor_.has(AttributeCode::local_pref)) {  // RFC 4271 5.1.5
    editor_.set_number(AttributeCode::local_pref, profile.draining ? 0 : wire::default_local_pref);
  }
  if (profile.draining) {  // RFC 8326 4.2
    editor_.add_community(wire::community::graceful_shutdown);
  }

  const bool reflects = profile.internal && path.is_from_our_as();
  if (reflects) {
    mark_reflected(profile, path.source);
  }
  editor_.list().erase_if([&profile, reflects](const wire::Attribute& attribute) {
    if (attribute.is_private()) {
      return !profile.restriction;
    }
    const bool is_about_reflection =
        attribute.code == AttributeCode::originator_id || attribute.code == AttributeCode::cluster_list;
    return is_about_reflection ? !reflects : profile.dropped[static_cast<size_t>(attribute.code)];
  });

  if (path.is_long_lived_stale) {  // RFC 9494 4.3: nothing may remove it
    editor_.add_community(wire::community::llgr_stale);
  }
  if (variation.origin_state) {
    set_rpki_community(*variation.origin_state);
  }
  if (path.source.leak == rib::Leak::by_target) {  // they mean nothing outside the VPN
    editor_.remove_extended_communities(net::RouteTarget::is_one);
  }
  if (!path.control.empty()) {
    obey_control_communities(path, variation);
  }
  if (path.reachability != nullptr || verdict.chosen.aigp) {
    update_aigp(path, verdict, variation.next_hop == Variation::NextHop::self || verdict.chosen.next_hop);
  }
  return editor_.list();
}

// These two are rare, and not for rewrite() to inline.
//
// The sender's AS is repeated where it stands, behind whatever the export policy has prepended.
[[gnu::noinline]] void Rewriter::obey_control_communities(const OutgoingPath& path, const Variation& variation) {
  if (variation.sender_prepends > 0) {
    editor_.replace(AttributeCode::as_path, [&](net::Writer& out) {
      wire::write_repeated(out, editor_.value(AttributeCode::as_path), path.source.asn, variation.sender_prepends);
    });
  }
  if (variation.adds_no_export) {
    editor_.add_community(wire::community::no_export);
  }
  if (variation.adds_no_advertise) {
    editor_.add_community(wire::community::no_advertise);
  }
}

// RFC 7311 3.4: a metric is set or raised only together with our own next hop.
[[gnu::noinline]] void Rewriter::update_aigp(const OutgoingPath& path, const policy::Verdict& verdict,
                                             bool has_our_next_hop) {
  const net::Bytes value = editor_.value(AttributeCode::aigp);
  const std::optional<uint64_t> metric = wire::aigp_metric(value);
  if (!metric || has_our_next_hop == verdict.chosen.aigp) {
    return;
  }
  if (verdict.chosen.aigp || path.reachability->lacks_aigp) {
    editor_.list().erase(AttributeCode::aigp);
    return;
  }
  const uint64_t raised = wire::add_metrics(*metric, std::max<uint64_t>(path.reachability->interior_cost(), 1));
  editor_.replace(AttributeCode::aigp, [&](net::Writer& out) { wire::write_with_aigp_metric(out, value, raised); });
}

void Rewriter::set_next_hop(const ExportProfile& profile, Variation::NextHop choice) {
  if (choice == Variation::NextHop::without_link_local) {
    editor_.list().set(AttributeCode::next_hop,
                       editor_.value(AttributeCode::next_hop).first(address_size(net::IpVersion::v6)));
  } else if (choice == Variation::NextHop::self && profile.self) {
    editor_.replace(AttributeCode::next_hop, [&self = *profile.self](net::Writer& out) { self.write(out); });
  } else if (choice == Variation::NextHop::only_to_redirect &&
             !wire::redirects_to_next_hop(editor_.value(AttributeCode::extended_communities))) {
    editor_.list().erase(AttributeCode::next_hop);  // RFC 8955 4
  }
}

// RFC 4271 5.1.4 and 5.1.5; RFC 7947 2.2 for what a route server has learned from outside.
void Rewriter::rewrite_for_external(const ExportProfile& profile, const OutgoingPath& path,
                                    const policy::Verdict& verdict, net::Asn overridden_asn) {
  const bool is_transparent =
      profile.is_route_server_client() && !path.source.is_local() && !editor_.value(AttributeCode::as_path).empty();
  if (is_transparent) {
    path.control.remove_from(editor_);
  } else {
    put_our_as_in_path(profile, overridden_asn);
  }
  if (!is_transparent && editor_.has(AttributeCode::extended_communities)) {
    // RFC 4360 6. A link bandwidth that was set for this neighbor is sent all the same (RFC 10005).
    const auto is_other = [](uint64_t each) { return wire::is_non_transitive(each) && !wire::is_link_bandwidth(each); };
    editor_.remove_extended_communities(verdict.chosen.link_bandwidth ? +is_other : wire::is_non_transitive);
  }
  if (profile.role && !is_below_neighbor(*profile.role) && !editor_.has(AttributeCode::only_to_customer)) {
    editor_.set_number(AttributeCode::only_to_customer,
                       profile.session_asn.value_or(profile.local_asn));  // RFC 9234 5, egress 1
  }
  const bool keeps_med = is_transparent || verdict.chosen.med || path.source.is_local();
  editor_.list().erase_if([keeps_med](const wire::Attribute& attribute) {
    return attribute.code == AttributeCode::local_pref || (attribute.code == AttributeCode::med && !keeps_med);
  });
}

// RFC 4271 5.1.2 b.
void Rewriter::put_our_as_in_path(const ExportProfile& profile, net::Asn overridden_asn) {
  if (overridden_asn != 0) {
    editor_.replace(AttributeCode::as_path, [&](net::Writer& out) {
      wire::write_mapped(out, editor_.value(AttributeCode::as_path),
                         [&](net::Asn asn) { return asn == overridden_asn ? profile.local_asn : asn; });
    });
  }
  editor_.prepend(profile.local_asn);
  if (profile.session_asn) {  // RFC 7705 3.3
    editor_.prepend(*profile.session_asn);
  }
}

// RFC 5065 5. Those of a recorded route may be of a confederation that not even our own AS is in.
void Rewriter::remove_member_asns() {
  if (const net::Bytes path = editor_.value(AttributeCode::as_path); wire::path_has_confederation(path)) {
    editor_.replace(AttributeCode::as_path, [path](net::Writer& out) { wire::write_without_members(out, path); });
  }
}

// RFC 4456 8.
void Rewriter::mark_reflected(const ExportProfile& profile, const rib::SourceIdentity& source) {
  if (profile.originator_id != 0) {
    editor_.set_number(AttributeCode::originator_id, profile.originator_id);
  } else if (!editor_.has(AttributeCode::originator_id)) {
    editor_.set_number(AttributeCode::originator_id, source.bgp_identifier);
  }
  editor_.replace(AttributeCode::cluster_list, [&](net::Writer& out) {
    out.u32(profile.cluster_id);
    out.bytes(editor_.value(AttributeCode::cluster_list));
  });
}

// RFC 8097 2.
void Rewriter::set_rpki_community(policy::OriginState state) {
  editor_.remove_extended_communities(policy::is_rpki_community);
  editor_.replace(AttributeCode::extended_communities, [&](net::Writer& out) {
    out.bytes(editor_.value(AttributeCode::extended_communities));
    out.u64(policy::rpki_community_type << 48 | static_cast<uint8_t>(state));
  });
}

}  // namespace peregrine::advertise
