#include "peregrine/advertise/exporter.hpp"

#include <algorithm>
#include <array>

#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::advertise {

using policy::Item;
using wire::AttributeCode;

namespace {

bool is_in_our_as(const rib::SourceIdentity& source) {
  return source.kind == rib::SourceKind::internal && !source.is_member;
}

}  // namespace

struct Exporter::Run {
  const Offer& offer;
  const policy::Circumstances& circumstances;
  const Callback& decided;
};

void Exporter::run(const Offer& offer, std::span<Item> items, const Callback& decided) {
  is_long_lived_stale_ = false;
  if (const Withheld withheld = screen(offer); withheld != Withheld::no) {
    decided(withheld, items);
    return;
  }
  if (profile_.is_served()) {
    const bool is_steered = offer.is_from_client && offer.source.kind == rib::SourceKind::external;
    steering_.read(is_steered ? offer.attributes : net::Bytes(), profile_.local_asn);
    sender_asn_ = offer.source.asn;
  }
  policy::Circumstances circumstances = offer.source.circumstances(offer.received, offer.rpki);
  circumstances.version = facts(profile_.family).version;
  circumstances.is_multicast = is_multicast(profile_.family);
  circumstances.local_asn = profile_.local_asn;
  circumstances.prepends_member = profile_.member_asn != 0;
  circumstances.prepended_asn = circumstances.prepends_member ? profile_.member_asn : profile_.local_asn;
  circumstances.overridden_asn = profile_.overridden_asn;
  if (profile_.suppressed) {
    if (const size_t count = profile_.suppressed->select(circumstances, offer.attributes, items); count > 0) {
      decided(Withheld::suppressed, items.first(count));
      items = items.subspan(count);
    }
  }
  const Run run{offer, circumstances, decided};
  evaluator_.run(
      profile_.policy, circumstances, offer.attributes, items, offer.hits,
      [this, &run](const policy::Verdict& verdict, std::span<Item> some) { after_policy(run, verdict, some); });
}

void Exporter::run_default(std::span<Item> items, const Callback& decided) {
  static constexpr auto igp_with_empty_path = std::to_array<uint8_t>({0x40, 1, 1, 0, 0x40, 2, 0});
  steering_.read({}, 0);
  is_long_lived_stale_ = false;
  decided(rewrite({}, {.attributes = igp_with_empty_path}), items);
}

wire::AttributeList& Exporter::steered_attributes(size_t prepends) {
  steered_ = editor_.list();
  for (net::Writer& path : std::span(steered_paths_).first(prepends)) {
    path.clear();
    wire::write_prepended(path, steered_.value(AttributeCode::as_path), sender_asn_);
    steered_.set(AttributeCode::as_path, path.view());
  }
  return steered_;
}

Withheld Exporter::screen(const Offer& offer) {
  // RFC 4271 9.2, RFC 4456 6.
  if (profile_.internal && is_in_our_as(offer.source) && !profile_.is_client && !offer.is_from_client) {
    return Withheld::internal_to_internal;
  }
  // A route server stands for a direct session between its clients, so their NO_EXPORT is not meant for it.
  const bool is_inside = profile_.internal || (profile_.is_served() && offer.is_from_client &&
                                               offer.source.kind == rib::SourceKind::external);
  for (net::Reader reader(attribute_value(offer.attributes, AttributeCode::communities));
       !reader.empty();) {  // RFC 1997
    const uint32_t community = reader.u32();
    const bool stays_inside = (community == wire::community::no_export && profile_.member_asn == 0) ||
                              community == wire::community::no_export_subconfed;
    is_long_lived_stale_ |= community == wire::community::llgr_stale;
    const bool is_too_stale = is_long_lived_stale_ && !profile_.takes_long_lived_stale;  // RFC 9494 4.3
    if (community == wire::community::no_advertise || is_too_stale || (stays_inside && !is_inside)) {
      return Withheld::well_known_community;
    }
  }
  if (profile_.role && !is_above_neighbor(*profile_.role) &&
      find_attribute(offer.attributes, AttributeCode::only_to_customer)) {
    return Withheld::only_to_customer;  // RFC 9234 5, egress 2
  }
  return Withheld::no;
}

void Exporter::after_policy(const Run& run, const policy::Verdict& verdict, std::span<Item> items) {
  term_ = verdict.term ? profile_.policy.terms()[*verdict.term].get() : nullptr;
  if (verdict.action == policy::Action::reject) {
    run.decided(Withheld::export_policy, items);
    return;
  }
  if (profile_.dialect) [[unlikely]] {
    decide_in_dialect(run, verdict, items);
    return;
  }
  if (!profile_.sends_rpki_community) {
    run.decided(rewrite(run.offer.source, verdict), items);
    return;
  }
  const policy::OriginValidator validate(run.circumstances, verdict.attributes);
  while (!items.empty()) {
    const policy::OriginState state = validate(items.front().prefix);
    const auto others = std::ranges::partition(items, [&](const Item& item) { return validate(item.prefix) == state; });
    const Withheld withheld = rewrite(run.offer.source, verdict);
    set_rpki_community(state);
    run.decided(withheld, items.first(items.size() - others.size()));
    items = items.last(others.size());
  }
}

void Exporter::decide_in_dialect(const Run& run, const policy::Verdict& verdict, std::span<Item> items) {
  const Withheld withheld = rewrite(run.offer.source, verdict);
  const auto refused = std::ranges::partition(items, [&](const Item& item) {
    const std::string_view why =
        withheld == Withheld::no && profile_.dialect
            ? profile_.dialect->objection_to(item.prefix, editor_.list(), profile_.dialect->neighbor)
            : "";
    objection_ = why.empty() ? objection_ : why;
    return why.empty();
  });
  if (!refused.empty()) {
    run.decided(Withheld::inexpressible, refused);
  }
  if (refused.size() < items.size()) {
    run.decided(withheld, items.first(items.size() - refused.size()));
  }
}

[[gnu::flatten]] Withheld Exporter::rewrite(const rib::SourceIdentity& source, const policy::Verdict& verdict) {
  editor_.assign(verdict.attributes);
  const auto next_hop = choose_next_hop(source, verdict.chosen.next_hop);
  if (!next_hop) {
    return Withheld::no_next_hop;
  }
  next_hop_ = next_hop->address;
  editor_.replace(AttributeCode::next_hop, [&](net::Writer& out) { next_hop->write(out); });

  if (profile_.member_asn != 0) {
    editor_.prepend_member(profile_.member_asn);
  } else if (source.recorded || (source.kind == rib::SourceKind::internal && !profile_.internal)) {
    remove_member_asns();
  }
  if (!profile_.internal && profile_.member_asn == 0) {
    rewrite_for_external(source, verdict.chosen.med);
  } else if (profile_.draining || !editor_.has(AttributeCode::local_pref)) {  // RFC 4271 5.1.5
    editor_.set_number(AttributeCode::local_pref, profile_.draining ? 0 : wire::default_local_pref);
  }
  if (profile_.draining) {  // RFC 8326 4.2
    editor_.add_community(wire::community::graceful_shutdown);
  }
  const bool reflects = profile_.internal && is_in_our_as(source);
  if (reflects) {
    mark_reflected(source);
  }
  editor_.list().erase_if([this, reflects](const wire::Attribute& attribute) {
    const bool is_about_reflection =
        attribute.code == AttributeCode::originator_id || attribute.code == AttributeCode::cluster_list;
    if (attribute.is_bgp1_directions()) {
      return !profile_.dialect;
    }
    return is_about_reflection ? !reflects : profile_.dropped[static_cast<size_t>(attribute.code)];
  });
  if (is_long_lived_stale_) {  // RFC 9494 4.3: nothing may remove it
    editor_.add_community(wire::community::llgr_stale);
  }
  return Withheld::no;
}

std::optional<wire::NextHop> Exporter::choose_next_hop(const rib::SourceIdentity& source, bool is_chosen) const {
  const wire::NextHopMode mode = is_chosen ? wire::NextHopMode::keep : profile_.next_hop_mode;
  if (mode == wire::NextHopMode::self) {
    return profile_.self;
  }
  auto received = wire::NextHop::decode(editor_.value(AttributeCode::next_hop));
  // A link-local address alone does not say which link it is on.
  if (!received || received->address.is_v6_link_local() ||
      (received->address.version != facts(profile_.family).version && !profile_.takes_ipv6_next_hops)) {
    // A route server or a reflector may well not forward, so it must not draw the traffic to itself.
    const bool is_relayed = profile_.is_served() || (profile_.internal && is_in_our_as(source));
    return received && is_relayed ? std::nullopt : profile_.self;
  }
  const bool shared = is_on_shared_subnet(received->address);
  if (mode == wire::NextHopMode::third_party && (!shared || received->address == profile_.neighbor)) {
    return profile_.self;
  }
  if (!shared) {
    received->link_local.reset();  // RFC 2545 3
  }
  return received;
}

bool Exporter::is_on_shared_subnet(const net::Address& address) const {
  return std::ranges::any_of(profile_.shared_subnets,
                             [&](const net::Prefix& subnet) { return subnet.contains(address); });
}

// RFC 4456 8.
void Exporter::mark_reflected(const rib::SourceIdentity& source) {
  if (!editor_.has(AttributeCode::originator_id)) {
    editor_.set_number(AttributeCode::originator_id, source.bgp_identifier);
  }
  editor_.replace(AttributeCode::cluster_list, [this](net::Writer& out) {
    out.u32(profile_.cluster_id);
    out.bytes(editor_.value(AttributeCode::cluster_list));
  });
}

// RFC 5065 5. Those of a recorded route may be of a confederation that not even our own AS is in.
void Exporter::remove_member_asns() {
  if (const net::Bytes path = editor_.value(AttributeCode::as_path); wire::path_has_confederation(path)) {
    editor_.replace(AttributeCode::as_path, [path](net::Writer& out) { wire::write_without_members(out, path); });
  }
}

// RFC 4271 5.1.2 b.
void Exporter::put_our_as_in_path() {
  if (profile_.overridden_asn != 0) {
    editor_.replace(AttributeCode::as_path, [this](net::Writer& out) {
      wire::write_mapped(out, editor_.value(AttributeCode::as_path),
                         [this](net::Asn asn) { return asn == profile_.overridden_asn ? profile_.local_asn : asn; });
    });
  }
  editor_.prepend(profile_.local_asn);
  if (profile_.session_asn) {  // RFC 7705 3.3
    editor_.prepend(*profile_.session_asn);
  }
}

// RFC 4271 5.1.4 and 5.1.5; RFC 7947 2.2 for what a route server has learned from outside.
void Exporter::rewrite_for_external(const rib::SourceIdentity& source, bool is_med_chosen) {
  const bool is_transparent =
      profile_.is_served() && !source.is_local() && !editor_.value(AttributeCode::as_path).empty();
  const bool keeps_med = is_transparent || is_med_chosen || source.is_local();
  if (is_transparent) {
    steering_.remove_from(editor_);
  } else {
    put_our_as_in_path();
  }
  if (!is_transparent && editor_.has(AttributeCode::extended_communities)) {
    editor_.remove_extended_communities(wire::is_non_transitive);  // RFC 4360 6
  }
  if (profile_.role && !is_below_neighbor(*profile_.role) && !editor_.has(AttributeCode::only_to_customer)) {
    editor_.set_number(AttributeCode::only_to_customer,
                       profile_.session_asn.value_or(profile_.local_asn));  // RFC 9234 5, egress 1
  }
  editor_.list().erase_if([keeps_med](const wire::Attribute& attribute) {
    return attribute.code == AttributeCode::local_pref || (attribute.code == AttributeCode::med && !keeps_med);
  });
}

// RFC 8097 2.
void Exporter::set_rpki_community(policy::OriginState state) {
  editor_.remove_extended_communities(policy::is_rpki_community);
  editor_.replace(AttributeCode::extended_communities, [&](net::Writer& out) {
    out.bytes(editor_.value(AttributeCode::extended_communities));
    out.u64(policy::rpki_community_type << 48 | static_cast<uint8_t>(state));
  });
}

}  // namespace peregrine::advertise
