#include "peregrine/rib/leaker.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::rib {
namespace {

constexpr size_t leaks_per_step = 1024;
constexpr std::array ip_versions{net::IpVersion::v4, net::IpVersion::v6};

// No VPN route has it.
constexpr PrefixId not_in_vpn_table{0};

bool exports_differ(const LeakRules& first, const LeakRules& second) {
  return first.rd != second.rd || first.vni != second.vni || first.export_targets != second.export_targets ||
         first.export_policy != second.export_policy || first.suppressed != second.suppressed;
}

// A route of our own has no next hop. Through a VRF's device, the host's own addresses there are reached too. Where the
// host has a gateway, that is used, since the VRF itself may prefer a route that leads back.
NextHopKey way_of_own_route(const Table& table, PrefixId id, const Source& source) {
  NextHopKey key;
  key.instance = table.id().instance;
  const bool has_gateway = source.kind == SourceKind::static_route || source.kind == SourceKind::kernel;
  if (key.instance != default_instance && !has_gateway) {
    key.via = NextHopKey::Via::vrf_device;
    return key;
  }
  key.via = NextHopKey::Via::host_route;
  key.address = table.prefix(id).address();
  key.length = static_cast<uint8_t>(table.prefix(id).length());
  return key;
}

bool is_exported(const std::vector<PrefixId>& ids, PrefixId id) {
  return index_of(id) < ids.size() && ids[index_of(id)] != not_in_vpn_table;
}

template <typename Value>
Value& at_id(std::vector<Value>& values, PrefixId id) {
  values.resize(std::max(values.size(), index_of(id) + 1));
  return values[index_of(id)];
}

}  // namespace

void Leaker::configure(Settings settings) {
  const bool has_new_asn = std::exchange(local_asn_, settings.local_asn) != settings.local_asn;
  const auto importers_before = std::exchange(importers_, {});
  const DerivedTargets derived_before = std::exchange(derived_targets_, {});
  for (const auto& [instance, rules] : settings.rules) {
    members_.try_emplace(instance);
    derived_targets_.add(rules);
    for (const net::RouteTarget target : rules.import_targets) {
      importers_.emplace(target, instance);
    }
  }
  for (auto& [instance, member] : members_) {
    auto entry = settings.rules.extract(instance);
    configure_member(instance, entry ? std::optional(std::move(entry.mapped())) : std::nullopt, has_new_asn);
  }
  for (const net::IpVersion version : ip_versions) {
    set_active(vpn_family(version), !importers_.empty());
    set_active(labeled_family(version), settings.installs_labeled);
  }
  set_active(net::Family::evpn, !importers_.empty());
  if (importers_ != importers_before || derived_targets_ != derived_before) {
    for (auto& [table_id, origin] : origins_) {
      if (origin.is_active && !origin.table->is_labeled_unicast()) {
        review(origin, false);
      }
    }
  }
}

void Leaker::configure_member(InstanceId instance, std::optional<LeakRules> rules, bool has_new_asn) {
  Member& member = members_.at(instance);
  const bool has_new_exports = rules && member.rules && (has_new_asn || exports_differ(*rules, *member.rules));
  member.rules = std::move(rules);
  if (!member.rules) {
    member.label.reset();
    member.tunnel_end.reset();
  } else if (member.sources) {
    member.sources->set_rules(LeakSources::rules_for(member.rules->import_policy, local_asn_));
  }
  update_origins(instance);
  if (has_new_exports) {
    review_exports(instance);
  }
}

void Leaker::set_label(InstanceId instance, std::optional<net::Label> label) {
  const auto member = members_.find(instance);
  if (member != members_.end() && member->second.rules && std::exchange(member->second.label, label) != label) {
    update_origins(instance);
    review_exports(instance);
  }
}

void Leaker::set_tunnel_end(InstanceId instance, const std::optional<TunnelEnd>& end) {
  const auto member = members_.find(instance);
  if (member != members_.end() && member->second.rules && std::exchange(member->second.tunnel_end, end) != end) {
    update_origins(instance);
    review_exports(instance);
  }
}

void Leaker::set_superseded(PrefixId id, bool is_superseded) {
  if (superseded_.contains(id) == is_superseded) {
    return;
  }
  superseded_.set(id, is_superseded);
  if (const auto origin = origins_.find(net::Family::evpn); origin != origins_.end()) {
    origin->second.changes.dirty.insert(id);
    rib_.wake();
  }
}

bool Leaker::has_tunnel_end(InstanceId instance) const {
  const auto member = members_.find(instance);
  return member != members_.end() && member->second.tunnel_end;
}

// It must have rules. A policy may add any target.
bool Leaker::has_importers(InstanceId instance) const {
  const LeakRules& rules = *rules_of(instance);
  const auto is_other = [instance](const auto& entry) { return entry.second != instance; };
  if (rules.export_policy != policy::Policy::accept()) {
    return std::ranges::any_of(importers_, is_other);
  }
  return std::ranges::any_of(rules.export_targets, [&](net::RouteTarget target) {
    const auto [first, end] = importers_.equal_range(target);
    return std::any_of(first, end, is_other);
  });
}

void Leaker::update_origins(InstanceId instance) {
  const bool is_active =
      rules_of(instance) != nullptr && (label_of(instance) || has_tunnel_end(instance) || has_importers(instance));
  for (const net::Family family : vrf_families) {
    set_active({instance, family}, is_active);
  }
}

void Leaker::set_active(TableId table, bool is_active) {
  if (!is_active && !origins_.contains(table)) {
    return;
  }
  Origin& origin = origins_[table];
  if (std::exchange(origin.is_active, is_active) != is_active) {
    origin.table = &rib_.table(table);
    origin.changes.follow(rib_, table, is_active ? Follower::Interest::all_paths : Follower::Interest::nothing);
    origin.review.follow(rib_, table, Follower::Interest::nothing);
    review(origin, true);
  }
}

void Leaker::review(Origin& origin, bool reviews_all) {
  if (origin.review.dirty.empty()) {
    reviewed_.push_back(&origin);
  }
  origin.review.dirty.fill(origin.table->id_limit());
  origin.reviews_all |= reviews_all;
  rib_.wake();
}

void Leaker::review_exports(InstanceId instance) {
  for (const net::Family family : vrf_families) {
    if (const auto origin = origins_.find({instance, family}); origin != origins_.end() && origin->second.is_active) {
      review(origin->second, true);
    }
  }
}

const LeakRules* Leaker::rules_of(InstanceId instance) const {
  const auto member = members_.find(instance);
  if (member == members_.end()) {
    return nullptr;
  }
  const std::optional<LeakRules>& rules = member->second.rules;
  return rules ? &*rules : nullptr;
}

std::optional<net::Label> Leaker::label_of(InstanceId instance) const {
  const auto member = members_.find(instance);
  return member != members_.end() ? member->second.label : std::nullopt;
}

std::vector<InstanceId> Leaker::importers_of(net::Bytes attributes) const {
  std::vector<InstanceId> found;
  for (const net::RouteTarget target : derived_targets_.targets_of(attributes)) {
    for (auto [entry, end] = importers_.equal_range(target); entry != end; ++entry) {
      found.push_back(entry->second);
    }
  }
  std::ranges::sort(found);
  found.erase(std::ranges::unique(found).begin(), found.end());
  return found;
}

VrfExport Leaker::export_of(const Table& table, PrefixId id) const {
  return exporter_.export_of(table, id, *rules_of(table.id().instance), local_asn_, false);
}

bool Leaker::step() {
  if (!members_.empty() && rpki_.lock() != rib_.rpki()) {
    rpki_ = rib_.rpki();
    for (const auto& [instance, member] : members_) {
      if (member.rules && member.rules->export_policy.reads_rpki()) {
        review_exports(instance);
      }
    }
  }
  // A leak into the default instance, or into the VPN tables, is found only by the next poll.
  bool has_worked = step_instance(default_instance);
  active_.step(InstanceQueue::turns_per_step, [&](InstanceId instance) {
    const bool has_more = step_instance(instance);
    has_worked |= has_more;
    return has_more;
  });
  return step_review() || has_worked || !active_.empty();
}

// True if there was anything to do.
bool Leaker::step_instance(InstanceId instance) {
  bool has_worked = false;
  for (auto entry = origins_.lower_bound({instance, {}}); entry != origins_.end() && entry->first.instance == instance;
       ++entry) {
    if (Origin& origin = entry->second; origin.changes.poll()) {
      has_worked = true;
      origin.changes.step(leaks_per_step, [&](PrefixId id) { return visit(origin, id, true); });
    }
  }
  return has_worked;
}

bool Leaker::step_review() {
  if (reviewed_.empty()) {
    return false;
  }
  for (size_t work = 0; work < leaks_per_step && !reviewed_.empty();) {
    Origin& origin = *reviewed_.front();
    reviewed_.pop_front();
    ++work;
    origin.review.step(leaks_per_step, [&](PrefixId id) {
      const size_t done = visit(origin, id, origin.reviews_all);
      work += done;
      return done;
    });
    if (origin.review.dirty.empty()) {
      origin.reviews_all = false;
    } else {
      reviewed_.push_back(&origin);
    }
  }
  if (reviewed_.empty()) {
    drop_unused_sources();
  }
  return true;
}

void Leaker::drop_unused_sources() {
  for (auto& [instance, member] : members_) {
    if (!member.rules && member.sources && !member.sources->has_paths()) {
      member.sources.reset();
    }
  }
}

// Without `redoes_all`, those that have the prefix already are not given it again. Returns the work.
size_t Leaker::visit(Origin& origin, PrefixId id, bool redoes_all) {
  const Table& table = *origin.table;
  const bool was_leaked = origin.changes.kept.contains(id);
  if (!was_leaked && (!origin.is_active || table.best(id) == nullptr)) {
    return 1;
  }
  offers_.clear();
  size_t work = 1;
  if (!table.has_plain_prefixes() && origin.is_active) {
    offer_received(table, id);
  } else if (table.has_plain_prefixes()) {
    work += offer_exported(origin, id, redoes_all);
  }
  work += deliver(origin, id, redoes_all);
  const size_t index = index_of(id);
  origin.changes.kept.set(id, (index < origin.delivered.size() && origin.delivered[index] != nullptr) ||
                                  is_exported(origin.vpn_ids, id) || is_exported(origin.evpn_ids, id));
  return work;
}

// The table's own decision knows nothing of which next hops can be reached, so the importer is given a choice.
void Leaker::offer_received(const Table& table, PrefixId id) {
  const bool is_evpn = table.facts().traits.is_evpn;
  if (is_evpn && superseded_.contains(id)) {
    return;
  }
  ranked_.clear();
  table.rank(id, ranked_);
  for (const RankedPath& each : ranked_) {
    const auto hop = tunnel_of(rib_, table, id, each.path);
    if (hop && offers_.size() < LeakOrigin::most_paths && std::ranges::count(offers_, *hop, &Offer::next_hop) == 0) {
      offers_.push_back({each.path, rib_.attributes()[each.path.attributes].bytes(), *hop, is_evpn});
    }
  }
}

size_t Leaker::offer_exported(Origin& origin, PrefixId id, bool redoes_all) {
  const Table& table = *origin.table;
  const VrfExport exported =
      origin.is_active ? exporter_.export_of(table, id, *rules_of(table.id().instance), local_asn_, redoes_all)
                       : VrfExport();
  if (redoes_all) {
    put_in_vpn_table(origin, id, exported);
    put_in_evpn_table(origin, id, exported);
  }
  if (exported.outcome == VrfExport::accepted) {
    const AttributeSet& set = rib_.attributes()[exported.path.attributes];
    offers_.push_back({exported.path, exported.attributes,
                       set.next_hop != no_next_hop
                           ? rib_.next_hops()[set.next_hop].key
                           : way_of_own_route(table, id, rib_.sources()[exported.path.source])});
  }
  return origin.is_active ? rules_of(table.id().instance)->export_policy.weight() : 0;
}

void Leaker::put_in_vpn_table(Origin& origin, PrefixId id, const VrfExport& exported) {
  const Table& table = *origin.table;
  const net::Family family = vpn_family(table.facts().version);
  PrefixId vpn_id = not_in_vpn_table;
  if (const auto label = label_of(table.id().instance); label && exported.outcome == VrfExport::accepted) {
    edit_for_export(exported.attributes);
    key_.clear();
    net::write_vpn_key(key_, exported.rd, table.prefix(id));
    vpn_id = announce(family, origin, id, exported, {*label});
  }
  note_exported(family, origin, id, vpn_id);
}

// RFC 9136 4.4.1. A customer must not choose the router's MAC.
void Leaker::put_in_evpn_table(Origin& origin, PrefixId id, const VrfExport& exported) {
  const Member& member = members_.at(origin.table->id().instance);
  PrefixId evpn_id = not_in_vpn_table;
  if (member.rules && member.rules->vni != 0 && member.tunnel_end && exported.outcome == VrfExport::accepted) {
    const net::Prefix prefix = origin.table->prefix(id);
    edit_for_export(exported.attributes);
    wire::remove_evpn_attributes(editor_);
    wire::EvpnAttributes evpn{{.gateway = net::Address{prefix.version()}, .label = member.rules->vni}};
    evpn.vtep = member.tunnel_end->vtep;
    evpn.router_mac = member.tunnel_end->router_mac;
    evpn.add_to(editor_);
    key_.clear();
    net::EvpnKey{.type = net::EvpnType::prefix,
                 .rd = exported.rd,
                 .address = prefix.address(),
                 .prefix_length = static_cast<uint8_t>(prefix.length())}
        .write(key_);
    evpn_id = announce(net::Family::evpn, origin, id, exported, {});
  }
  note_exported(net::Family::evpn, origin, id, evpn_id);
}

void Leaker::edit_for_export(net::Bytes attributes) {
  editor_.assign(attributes);
  editor_.list().erase_if([](const wire::Attribute& attribute) {
    using enum wire::AttributeCode;
    return attribute.code == next_hop || attribute.code == originator_id || attribute.code == cluster_list;
  });
}

// What is in the editor, under `key_`. Each VRF has its own path ID, since two may have the same key while a reload
// exchanges their RDs.
PrefixId Leaker::announce(net::Family family, const Origin& origin, PrefixId id, const VrfExport& exported,
                          const net::LabelStack& labels) {
  if (!editor_.write(leaked_) || (!vpn_source_ && rib_.sources().is_full())) {
    return not_in_vpn_table;
  }
  if (!vpn_source_) {
    SourceIdentity identity;
    identity.leak = Leak::to_vpn;
    vpn_source_.emplace(rib_, identity, ImportRules());
  }
  const Table& table = *origin.table;
  net::Writer keys;
  const wire::Nlri route{table.prefix(id), LeakOrigin{table.id().instance}.path_id(),
                         wire::append_key(keys, key_.view(), labels)};
  const wire::Routes routes{family, {&route, 1}, leaked_.view(), keys.view()};
  vpn_source_->apply(routes, table.arrival(id, exported.path));
  return rib_.table(family).find(routes, route).value_or(not_in_vpn_table);
}

// Withdraws what the prefix was there before, if that has another key.
void Leaker::note_exported(net::Family family, Origin& origin, PrefixId id, PrefixId exported_id) {
  std::vector<PrefixId>& ids = traits(family).is_evpn ? origin.evpn_ids : origin.vpn_ids;
  if (exported_id == not_in_vpn_table && !is_exported(ids, id)) {
    return;
  }
  if (const PrefixId before = std::exchange(at_id(ids, id), exported_id);
      before != exported_id && before != not_in_vpn_table && vpn_source_) {
    rib_.table(family).withdraw(vpn_source_->id(), before, LeakOrigin{origin.table->id().instance}.path_id());
    rib_.wake();
  }
}

std::vector<Leaker::Delivery> Leaker::deliveries_from(const Table& table) const {
  std::vector<Delivery> deliveries;
  for (size_t rank = 0; rank < offers_.size(); ++rank) {
    for (const InstanceId instance :
         table.is_labeled_unicast() ? std::vector{default_instance} : importers_of(offers_[rank].attributes)) {
      if (!table.has_plain_prefixes() || instance != table.id().instance) {
        deliveries.push_back({static_cast<uint8_t>(rank), instance});
      }
    }
  }
  return deliveries;
}

size_t Leaker::deliver(Origin& origin, PrefixId id, bool redoes_all) {
  static const std::vector<Delivery> none;
  const Table& table = *origin.table;
  std::vector<Delivery> deliveries = deliveries_from(table);
  const auto* record_before = index_of(id) < origin.delivered.size() ? origin.delivered[index_of(id)] : nullptr;
  const std::vector<Delivery>& before = record_before != nullptr ? record_before->first : none;
  const auto route_of = [&](const Delivery& delivery) {
    const LeakOrigin from = table.has_plain_prefixes()
                                ? LeakOrigin{table.id().instance}
                                : LeakOrigin{.id = id, .rank = delivery.rank, .is_evpn = table.facts().traits.is_evpn};
    return policy::Item{.prefix = table.prefix(id), .path_id = from.path_id()};
  };

  size_t work = before.size();
  std::vector<Delivery> due;
  std::ranges::set_difference(deliveries, redoes_all ? none : before, std::back_inserter(due));
  for (auto next = due.begin(); next != due.end();) {
    const uint8_t rank = next->rank;
    const Offer& offer = offers_[rank];
    const auto end = offer.has_overlay_index()
                         ? next + 1
                         : std::find_if(next, due.end(), [rank](const Delivery& each) { return each.rank != rank; });
    const AttributeStore::Reference attributes = intern(offer, next->instance);
    for (; next != end; ++next) {
      LeakSources& sources = sources_for(table, next->instance);
      sources.announce(rib_.sources()[offer.path.source].kind, route_of(*next), attributes.id(),
                       table.arrival(id, offer.path));
      work += sources.weight();
    }
  }
  if (deliveries != before) {
    for (const Delivery& delivery : before) {
      if (!std::ranges::binary_search(deliveries, delivery)) {
        sources_for(table, delivery.instance).withdraw(route_of(delivery));
      }
    }
    record(origin, id, std::move(deliveries));
  }
  return work;
}

// The sources that it goes to stand for many neighbors, so the decision finds the sender's identifier in the
// attributes.
AttributeStore::Reference Leaker::intern(const Offer& offer, InstanceId importer) {
  NextHopKey key = offer.next_hop;
  editor_.assign(offer.attributes);
  if (offer.is_evpn) {
    wire::remove_evpn_attributes(editor_);
  }
  if (offer.has_overlay_index()) {
    key.instance = importer;
    editor_.replace(wire::AttributeCode::next_hop, [&](net::Writer& out) { key.address.write(out); });
  }
  const Source& source = rib_.sources()[offer.path.source];
  const bool adds_sender = source.kind == SourceKind::internal && !editor_.has(wire::AttributeCode::originator_id);
  if (adds_sender) {
    editor_.set_number(wire::AttributeCode::originator_id, source.bgp_identifier);
  }
  // An EVPN route has lost more than it has gained, so it fits.
  const net::Bytes attributes =
      (adds_sender || offer.is_evpn) && editor_.write(leaked_) ? leaked_.view() : offer.attributes;
  if (rib_.attributes()[offer.path.attributes].discards != 0) {
    key = {};
    key.via = NextHopKey::Via::discard;
  }
  NextHopPlace place{key.interface, key.instance};
  if (key.via != NextHopKey::Via::address) {
    place.given = rib_.next_hops().intern(key);
  }
  return rib_.attributes().intern(attributes, place);
}

void Leaker::record(Origin& origin, PrefixId id, std::vector<Delivery> deliveries) {
  DeliveryLists::value_type* list = nullptr;
  if (!deliveries.empty()) {
    list = &*delivery_lists_.try_emplace(std::move(deliveries)).first;
    ++list->second;
  }
  if (auto* before = std::exchange(at_id(origin.delivered, id), list); before != nullptr && --before->second == 0) {
    delivery_lists_.erase(delivery_lists_.find(before->first));
  }
}

LeakSources& Leaker::sources_for(const Table& from, InstanceId instance) {
  const bool is_labeled = from.is_labeled_unicast();
  std::unique_ptr<LeakSources>& sources = is_labeled ? labeled_sources_ : members_.at(instance).sources;
  if (!sources) {
    const LeakRules* rules = is_labeled ? nullptr : rules_of(instance);
    const policy::RouteKeys& keys = *this;
    sources = std::make_unique<LeakSources>(
        rib_, instance, is_labeled ? Leak::labeled : Leak::by_target, keys,
        LeakSources::rules_for(rules != nullptr ? rules->import_policy : policy::Policy::accept(), local_asn_));
  }
  return *sources;
}

// A route from another VRF has that VRF's RD.
net::Bytes Leaker::key_of(const policy::Item& item) const {
  const LeakOrigin origin = LeakOrigin::of(item.path_id);
  if (origin.id) {
    return rib_.table(origin.is_evpn ? net::Family::evpn : vpn_family(item.prefix.version())).key(*origin.id);
  }
  const LeakRules* rules = rules_of(origin.instance);
  key_.clear();
  net::write_vpn_key(key_, rules != nullptr ? rules->rd : net::RouteDistinguisher(), item.prefix);
  return key_.view();
}

}  // namespace peregrine::rib
