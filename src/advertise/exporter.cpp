#include "peregrine/advertise/exporter.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/wire/as_path.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::advertise {

using policy::everybody;
using policy::Item;
using policy::nobody;
using wire::AttributeCode;

namespace {

// The rules that no policy can override, and the one that it can: RFC 7999 3.2 leaves it to the operator where a
// blackhole route goes.
Withheld screen(const ExportProfile& profile, OutgoingPath& path, bool is_from_client, const rib::AttributeSet& set) {
  const net::Bytes attributes = set.bytes();
  if (path.source.leak == rib::Leak::labeled) {
    return Withheld::only_labeled;
  }
  if (profile.internal && path.is_from_our_as() && !profile.is_client && !is_from_client) {
    return Withheld::internal_to_internal;  // RFC 4271 9.2, RFC 4456 6
  }
  if (path.is_long_lived_stale && !profile.takes_long_lived_stale) {
    return Withheld::well_known_community;  // RFC 9494 4.3
  }

  // RFC 1997. A route server stands for a direct session between its clients, so their NO_EXPORT is not meant for it.
  const bool is_inside = profile.internal || (profile.is_route_server_client() && is_from_client &&
                                              path.source.kind == rib::SourceKind::external);
  const net::Bytes communities = attribute_value(attributes, AttributeCode::communities);
  for (net::Reader reader(communities); !reader.empty();) {
    const uint32_t community = reader.u32();
    const bool stays_inside = (community == wire::community::no_export && profile.member_asn == 0) ||
                              community == wire::community::no_export_subconfed;
    if (community != wire::community::no_advertise && (!stays_inside || is_inside)) {
      continue;
    }
    path.is_held_by_no_export = community == wire::community::no_export &&
                                (set.discards != 0 || wire::has_community(communities, wire::community::blackhole));
    if (!path.is_held_by_no_export) {
      return Withheld::well_known_community;
    }
  }

  if (profile.role && !is_above_neighbor(*profile.role) &&
      find_attribute(attributes, AttributeCode::only_to_customer)) {
    return Withheld::only_to_customer;  // RFC 9234 5, egress 2
  }
  return Withheld::no;
}

policy::PolicyContext context_for(const ExportProfile& profile, const rib::SourceIdentity& source, net::Bytes received,
                                  const policy::Rpki* rpki) {
  policy::PolicyContext context = source.context(received, rpki);
  context.family = profile.family;
  context.local_asn = profile.local_asn;
  context.prepends_member = profile.member_asn != 0;
  context.prepended_asn = context.prepends_member ? profile.member_asn : profile.local_asn;
  return context;
}

// The session may have removed communities before those of a patch, and added some after them.
std::optional<size_t> find_items(net::Bytes list, net::Bytes items, size_t item_size) {
  for (size_t end = list.size(); end >= items.size(); end -= item_size) {
    if (std::ranges::equal(list.first(end).last(items.size()), items)) {
      return end - items.size();
    }
  }
  return std::nullopt;
}

template <typename List>
Extent extent_since(size_t first, const List& list) {
  return {static_cast<uint32_t>(first), static_cast<uint32_t>(list.size() - first)};
}

}  // namespace

Exports& Exporter::run(Offers& offers, const Receivers& receivers, ReceiverSets& sets, Hits hits) {
  exports_.clear();
  Run run{offers, receivers, receivers.profile(), sets, hits};
  if (traits(run.profile.family).has_labels) {
    offers.labels_.resize(offers.size());
    offers.fallback_labels_.resize(offers.fallback_paths_.size());
  }
  if (run.profile.originator_id != 0) {
    note_clusters(offers);
  }
  offers.first_paths_.for_each([&](rib::SourceId source, rib::AttributesId attributes, std::span<Item> items) {
    if (source == rib::no_source) {
      export_default(run, {items});
    } else {
      export_path(run, source, attributes, {items});
    }
  });
  if (!offers.fallbacks_.empty()) {
    run.is_fallback = true;
    offer_fallbacks(run);
  }
  if (receivers.rt_filters() != nullptr) {
    rt_filtering_.apply(exports_, receivers, sets);
  }
  return exports_;
}

// A reflector puts its cluster ID first in the list.
void Exporter::note_clusters(Offers& offers) {
  const rib::Rib& rib = *offers.rib_;
  const auto note = [&](rib::SourceId source, rib::AttributesId attributes, std::span<Item> /*items*/ = {}) {
    if (source == rib::no_source) {
      return;
    }
    const net::Bytes received = rib.attributes().as_received(attributes).bytes();
    if (net::Reader list(attribute_value(received, AttributeCode::cluster_list)); !list.empty()) {
      clusters_.emplace(list.u32(), rib.sources()[source].peer_id);
    }
  };
  clusters_.clear();
  offers.first_paths_.for_each(note);
  for (const rib::Path& path : offers.fallback_paths_) {
    note(path.source, path.attributes);
  }
}

// Each client of a route server gets the best path that it may have. So in every round, those that have none yet are
// offered the next.
void Exporter::offer_fallbacks(const Run& run) {
  Offers& offers = run.offers;
  waiting_.assign(offers.size(), everybody);
  for (size_t counted = 0; !offers.fallbacks_.empty();) {
    for (; counted < exports_.announcements.size(); ++counted) {
      exports_.combine_by_position(
          exports_.announcements[counted], waiting_,
          [&](ReceiverSet waiting, ReceiverSet served) { return run.sets.without(waiting, served); });
    }

    std::erase_if(offers.fallbacks_, [this](const Offers::Fallback& fallback) {
      return fallback.next_path == fallback.end_path || waiting_[fallback.item.index] == nobody;
    });
    offers.first_paths_.clear();
    for (Offers::Fallback& fallback : offers.fallbacks_) {
      if (!offers.labels_.empty()) {
        offers.labels_[fallback.item.index].received = offers.fallback_labels_[fallback.next_path];
      }
      const rib::Path& path = offers.fallback_paths_[fallback.next_path++];
      offers.first_paths_.add(path.source, path.attributes, fallback.item);
    }

    const auto waiting_for = [this](const Item& item) { return waiting_[item.index]; };
    offers.first_paths_.for_each([&](rib::SourceId source, rib::AttributesId attributes, std::span<Item> items) {
      std::ranges::sort(items, {}, waiting_for);
      while (!items.empty()) {
        const ReceiverSet waiting = waiting_for(items.front());
        const size_t count = std::ranges::upper_bound(items, waiting, {}, waiting_for) - items.begin();
        export_path(run, source, attributes, {items.first(count), waiting});
        items = items.subspan(count);
      }
    });
  }
}

void Exporter::export_path(const Run& run, rib::SourceId source, rib::AttributesId attributes, policy::Routes routes) {
  const rib::Rib& rib = *run.offers.rib_;
  const rib::AttributeSet& set = rib.attributes()[attributes];
  OutgoingPath path{rib.sources()[source], control_, set.is_long_lived_stale != 0};
  if (set.has_aigp != 0) {
    path.reachability = &rib.attributes().next_hop_of(attributes).reachability;
  }
  const bool is_from_client = run.offers.is_client(source);
  if (const Withheld why = screen(run.profile, path, is_from_client, set); why != Withheld::no) {
    exports_.last_refusal = {why};
    return;
  }
  if (run.profile.is_route_server_client() && is_from_client && path.source.kind == rib::SourceKind::external) {
    control_.read(set.bytes(), run.receivers.control_table(), run.profile.family);
  } else {
    control_.clear();
  }

  policy::PolicyContext context =
      context_for(run.profile, path.source, rib.attributes().as_received(attributes).bytes(), run.offers.rpki_);
  context.keys = run.offers.keys_;
  if (const auto& suppressed = run.profile.suppressed) {
    if (const size_t count = suppressed->select(context, set.bytes(), routes.items); count > 0) {
      exports_.last_refusal = {Withheld::suppressed};
      routes.items = routes.items.subspan(count);
    }
  }

  // The policy is run apart for the receivers whose own AS is in the path, if that can change its result.
  const auto run_apart = [&](net::Asn policy::PolicyContext::* own_asn, auto receivers_in) {
    wire::for_each_asn(attribute_value(set.bytes(), AttributeCode::as_path), [&](net::Asn asn) {
      if (const ReceiverSet some = run.sets.among(routes.receivers, receivers_in(asn)); some != nobody) {
        context.*own_asn = asn;
        run_policy(run, path, context, set.bytes(), {routes.items, some});
        routes.receivers = run.sets.without(routes.receivers, some);
      }
    });
    context.*own_asn = 0;
  };
  // RFC 8893 3: the origin is validated as it will be sent, which for `as-override` may be ours.
  if (run.receivers.any_overrides() && run.profile.reads_rpki()) {
    run_apart(&policy::PolicyContext::overridden_asn, [&](net::Asn asn) { return run.receivers.overriding(asn); });
  }
  if (run.receivers.any_keep_own_asn()) {
    run_apart(&policy::PolicyContext::kept_private_asn, [&](net::Asn asn) { return run.receivers.keeping(asn); });
  }
  if (routes.receivers != nobody) {
    run_policy(run, path, context, set.bytes(), routes);
  }
}

// No policy is asked about the default route that we make up.
void Exporter::export_default(const Run& run, const policy::Routes& routes) {
  static constexpr auto igp_with_empty_path = std::to_array<uint8_t>({0x40, 1, 1, 0, 0x40, 2, 0});
  static const rib::SourceIdentity ourselves;
  control_.clear();
  variations_.assign(1, {routes});
  const policy::Verdict verdict{routes, igp_with_empty_path};
  const OutgoingPath path{ourselves, control_};
  choose_next_hops(run, path, verdict);
  if (const Variation& variation = variations_.front(); variation.routes.receivers != nobody) {
    add_announcement(run, verdict, variation, rewriter_.rewrite(run.profile, path, verdict, variation));
  }
}

void Exporter::run_policy(const Run& run, const OutgoingPath& path, const policy::PolicyContext& context,
                          net::Bytes attributes, const policy::Routes& routes) {
  const policy::Evaluation evaluation = evaluator_.run(run.receivers.policy(), run.sets, context, attributes, routes);

  for (const policy::Match& match : evaluation.matches) {
    const Extent positions{static_cast<uint32_t>(exports_.positions.size()),
                           static_cast<uint32_t>(match.routes.items.size())};
    exports_.hits.push_back({match.term, match.routes.receivers, positions});
    if (run.hits == Hits::listed) {
      std::ranges::transform(match.routes.items, std::back_inserter(exports_.positions), &Item::index);
    }
  }
  for (const policy::Verdict& verdict : evaluation.verdicts) {
    if (path.is_held_by_no_export && !verdict.lifts_no_export()) {
      exports_.last_refusal = {Withheld::well_known_community};
    } else if (verdict.action == policy::Action::reject) {
      exports_.last_refusal = {Withheld::export_policy, verdict.term};
    } else {
      announce(run, path, context, verdict);
    }
  }
}

void Exporter::announce(const Run& run, const OutgoingPath& path, const policy::PolicyContext& context,
                        const policy::Verdict& verdict) {
  variations_.assign(1, {verdict.routes});
  leave_out_sender(run, path, context.received);
  apply_control_communities(run);
  choose_next_hops(run, path, verdict);
  override_asns(run, verdict.attributes);
  if (run.profile.sends_rpki_community) {
    divide_by_origin_state(context, verdict.attributes);
  }

  for (Variation& variation : variations_) {
    if (variation.routes.receivers != nobody) {
      const wire::AttributeList& attributes = rewriter_.rewrite(run.profile, path, verdict, variation);
      if (run.profile.restriction) [[unlikely]] {
        variation.routes.items = expressible(*run.profile.restriction, attributes, variation.routes.items);
      } else if (!run.offers.labels_.empty()) [[unlikely]] {
        variation.routes.items = labeled(run, path, variation, attributes);
      }
      add_announcement(run, verdict, variation, attributes);
    }
  }
}

// Gives these receivers variations of their own, which `alter` then changes.
template <typename Alter>
void Exporter::set_apart(const Run& run, ReceiverSet some, Alter alter) {
  if (some == nobody) {
    return;
  }
  const size_t count = variations_.size();  // the loop adds more
  for (size_t index = 0; index < count; ++index) {
    const ReceiverSet all = variations_[index].routes.receivers;
    const ReceiverSet apart = run.sets.both(all, some);
    if (apart == nobody) {
      continue;
    }
    if (apart != all) {
      variations_.emplace_back(variations_[index]).routes.receivers = run.sets.without(all, apart);
    }
    variations_[index].routes.receivers = apart;
    alter(variations_[index]);
  }
}

void Exporter::withhold(const Run& run, ReceiverSet some, Withheld why) {
  for (Variation& variation : variations_) {
    const ReceiverSet left = run.sets.without(variation.routes.receivers, some);
    if (std::exchange(variation.routes.receivers, left) != left) {
      exports_.last_refusal = {why};
    }
  }
}

// RFC 4684 3.2 i: a client is sent its own membership, so that it sends us the routes that others with the same one
// want. One that has been through its cluster would fail its loop checks, so it is offered another neighbor's instead.
void Exporter::leave_out_sender(const Run& run, const OutgoingPath& path, net::Bytes received) {
  const auto leave_out = [&](rib::PeerId peer) {
    withhold(run, run.sets.among(everybody, run.receivers.with_peer_id(peer)), Withheld::own_route);
  };
  if (run.profile.originator_id == 0 || !attribute_value(received, AttributeCode::as_path).empty()) {
    leave_out(path.source.peer_id);
  }
  if (run.profile.originator_id != 0) [[unlikely]] {
    for (net::Reader list(attribute_value(received, AttributeCode::cluster_list)); !list.empty();) {
      const uint32_t cluster = list.u32();
      for (auto member = clusters_.lower_bound({cluster, {}}); member != clusters_.end() && member->first == cluster;
           ++member) {
        leave_out(member->second);
      }
    }
  }
}

void Exporter::apply_control_communities(const Run& run) {
  if (control_.empty()) {
    return;
  }
  using enum policy::ControlAction;
  ReceiverSets& sets = run.sets;
  const auto addressed = [&](policy::ControlAction action) {
    return control_.addressed_by(action, run.receivers, sets);
  };
  withhold(run, addressed(hide_from), Withheld::hidden);
  if (const ReceiverSet hidden = addressed(hide_from_all); hidden != nobody) {
    withhold(run, sets.without(hidden, addressed(show_to)), Withheld::hidden);
  }

  ReceiverSet prepended = nobody;
  for (const policy::ControlTable::Prepend& prepend : run.receivers.control_table().prepends()) {
    if (const ReceiverSet some = addressed(prepend.action); some != nobody) {
      set_apart(run, sets.without(some, prepended), [&](Variation& each) { each.sender_prepends = prepend.count; });
      prepended = sets.either(prepended, some);
    }
  }
  set_apart(run, sets.either(addressed(no_export_to), addressed(no_export_to_all)),
            [](Variation& each) { each.adds_no_export = true; });
  set_apart(run, sets.either(addressed(no_advertise_to), addressed(no_advertise_to_all)),
            [](Variation& each) { each.adds_no_advertise = true; });
}

// RFC 4271 5.1.3. Every variation begins with our own.
void Exporter::choose_next_hops(const Run& run, const OutgoingPath& path, const policy::Verdict& verdict) {
  using enum wire::NextHopMode;
  const ExportProfile& profile = run.profile;
  if (traits(profile.family).is_flowspec) {
    set_apart(run, everybody, [](Variation& each) { each.next_hop = Variation::NextHop::only_to_redirect; });
    return;
  }
  // That of a leaked route is an address in another instance.
  const wire::NextHopMode usual = path.source.leak == rib::Leak::by_target ? self : profile.next_hop_mode;
  const wire::NextHopMode mode = verdict.chosen.next_hop ? keep : usual;
  const auto received =
      mode == self ? std::nullopt : wire::NextHop::decode(attribute_value(verdict.attributes, AttributeCode::next_hop));

  // A link-local address alone does not say which link it is on.
  if (!received || received->address.is_v6_link_local() ||
      (received->address.version != facts(profile.family).version && !profile.takes_ipv6_next_hops)) {
    // A route server or a reflector may well not forward, so it must not draw the traffic to itself.
    const bool is_relayed = profile.is_route_server_client() || (profile.internal && path.is_from_our_as());
    withhold(run, !profile.self || (received && is_relayed) ? everybody : nobody, Withheld::no_next_hop);
    return;
  }

  found_.clear();
  if (mode == third_party || received->link_local) {
    run.receivers.find_on_link_of(received->address, found_);
  }
  const ReceiverSet on_link = run.sets.among(everybody, found_);
  const ReceiverSet owners = run.sets.among(everybody, run.receivers.with_address(received->address.unmapped()));
  const auto use = [](Variation::NextHop choice) { return [choice](Variation& each) { each.next_hop = choice; }; };
  if (mode == third_party) {
    const ReceiverSet third_parties = run.sets.without(on_link, owners);
    set_apart(run, third_parties, use(Variation::NextHop::received));
    withhold(run, profile.self ? nobody : run.sets.without(everybody, third_parties), Withheld::no_next_hop);
    return;
  }
  withhold(run, owners, Withheld::own_next_hop);
  set_apart(run, everybody, use(Variation::NextHop::received));
  if (received->link_local) {  // RFC 2545 3
    set_apart(run, run.sets.without(everybody, on_link), use(Variation::NextHop::without_link_local));
  }
}

void Exporter::override_asns(const Run& run, net::Bytes attributes) {
  if (run.receivers.any_overrides()) {
    wire::for_each_asn(attribute_value(attributes, AttributeCode::as_path), [&](net::Asn asn) {
      set_apart(run, run.sets.among(everybody, run.receivers.overriding(asn)),
                [asn](Variation& variation) { variation.overridden_asn = asn; });
    });
  }
}

// All variations have the same items until here.
void Exporter::divide_by_origin_state(const policy::PolicyContext& context, net::Bytes attributes) {
  const policy::OriginValidator validate(context, attributes);
  const std::vector<Variation> whole = std::exchange(variations_, {});
  for (std::span<Item> items = whole.front().routes.items; !items.empty();) {
    const policy::OriginState state = validate(items.front().prefix);
    const auto others = std::ranges::partition(items, [&](const Item& item) { return validate(item.prefix) == state; });
    for (Variation variation : whole) {
      variation.routes.items = items.first(items.size() - others.size());
      variation.origin_state = state;
      variations_.push_back(variation);
    }
    items = items.last(others.size());
  }
}

std::span<Item> Exporter::expressible(const ExportRestriction& restriction, const wire::AttributeList& attributes,
                                      std::span<Item> items) {
  items_.clear();
  for (const Item& item : items) {
    if (const std::string_view why = restriction.why_refused(item.prefix, attributes, restriction.neighbor);
        why.empty()) {
      items_.push_back(item);
    } else {
      exports_.last_refusal = {Withheld::inexpressible, std::nullopt, why};
    }
  }
  return items_;
}

// Those that have labels which the receivers can use. RFC 8277 3.2: a label means something only at the next hop that
// gave it, so with our own next hop a neighbor's label must give way to ours.
std::span<Item> Exporter::labeled(const Run& run, const OutgoingPath& path, const Variation& variation,
                                  const wire::AttributeList& attributes) {
  const auto next_hop = wire::NextHop::decode(attributes.value(AttributeCode::next_hop));
  const auto is_ours = [&](const net::Address& address) {
    return run.receivers.is_our_next_hop(address) || run.offers.rib_->next_hops().is_own_address(address.unmapped());
  };
  const bool is_swapped = !path.source.is_local() &&
                          (variation.next_hop == Variation::NextHop::self || (next_hop && is_ours(next_hop->address)));
  items_.clear();
  for (const Item& item : variation.routes.items) {
    const rib::Labels& offered = run.offers.labels_[item.index];
    net::LabelStack labels = offered.received;
    if (is_swapped) {
      labels = offered.local ? net::LabelStack{*offered.local} : net::LabelStack();
    }
    if (labels.empty() || labels.size() > run.profile.most_labels) {
      exports_.last_refusal = {labels.empty() ? Withheld::no_label : Withheld::too_many_labels};
      continue;
    }
    items_.push_back({item.prefix, item.index, static_cast<uint32_t>(exports_.labels.size())});
    exports_.labels.push_back(labels);
  }
  return items_;
}

void Exporter::add_announcement(const Run& run, const policy::Verdict& verdict, const Variation& variation,
                                const wire::AttributeList& attributes) {
  if (variation.routes.items.empty()) {
    return;
  }
  const size_t first_item = exports_.items.size();
  const size_t first_byte = exports_.attributes.size();
  const size_t first_blank = exports_.blanks.size();
  exports_.items.insert(exports_.items.end(), variation.routes.items.begin(), variation.routes.items.end());

  // One that is too large is announced without attributes, which no message is made of.
  const bool fits = attributes.most_encoded_size() <= wire::max_canonical_size;
  if (fits) {
    attributes.write(exports_.attributes);
  }
  const auto add_blank = [&](AttributeCode code, size_t offset, size_t from, size_t size) {
    if (const net::Bytes value = attribute_value(exports_.attributes.view().subspan(first_byte), code);
        !value.empty()) {
      exports_.blanks.push_back(
          {code, static_cast<uint16_t>(offset), static_cast<uint16_t>(from), static_cast<uint16_t>(size)});
      exports_.attributes.zero(value.subspan(offset, size));
    }
  };
  if (variation.next_hop == Variation::NextHop::self && run.receivers.differ_in_next_hop()) {
    add_blank(AttributeCode::next_hop, 0, 0, attributes.value(AttributeCode::next_hop).size());
  }
  rib::for_each_bit(verdict.patches, [&](size_t index) {
    const policy::SharedPolicy::Patch& patch = run.receivers.policy().patches()[index];
    const bool is_overruled = run.profile.dropped[static_cast<size_t>(patch.code)] ||
                              (patch.code == AttributeCode::local_pref && run.profile.draining);
    const net::Bytes placeholder = attribute_value(verdict.attributes, patch.code).last(patch.size);
    if (const auto offset =
            is_overruled ? std::nullopt : find_items(attributes.value(patch.code), placeholder, patch.item_size)) {
      add_blank(patch.code, *offset, run.receivers.offset_of_patch(index), patch.size);
    }
  });

  exports_.announcements.push_back(
      {extent_since(first_item, exports_.items), extent_since(first_byte, exports_.attributes),
       extent_since(first_blank, exports_.blanks), variation.routes.receivers, run.is_fallback});
}

}  // namespace peregrine::advertise
