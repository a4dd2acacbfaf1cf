#include "peregrine/rib/adj_rib_in.hpp"

#include <algorithm>

namespace peregrine::rib {

AdjRibIn::AdjRibIn(Rib& rib, const SourceIdentity& identity, ImportRules rules)
    : rib_(rib), id_(rib.sources().add(identity)), instance_(identity.instance), importer_(std::move(rules)) {
  Source& source = rib_.sources()[id_];
  rib_.sources().attach(id_, *this);
  importer_.set_counts_hits(rib.counts_hits());
  source.is_client = source.was_client = source.will_be_client = importer_.rules().is_client;
  if (const auto& damping = importer_.rules().damping) {
    flaps_ = std::make_unique<FlapHistory>(*damping);
  }
}

AdjRibIn::~AdjRibIn() {
  rib_.reschedule(*this, deadline_, net::never);
  rib_.sources().retire(id_);
  rib_.wake();
}

void AdjRibIn::mark_stale() {
  rib_.sources()[id_].stale = true;
  refreshes_ = {};
  reschedule();
}

void AdjRibIn::begin_refresh(net::Family family, net::Duration longest) {
  refreshes_[family] = std::make_unique<Refresh>(table(family), id_, source().footprints[family], rib_.now() + longest);
  reschedule();
}

void AdjRibIn::end_refresh(net::Family family) {
  if (refreshes_[family]) {
    refreshes_[family]->end();
    ended_refreshes_[family] = std::move(refreshes_[family]);
    reschedule();
  }
}

void AdjRibIn::clear_damping() {
  if (flaps_) {
    flaps_->clear_penalties();
    reschedule();
  }
}

void AdjRibIn::run_timers(net::Time now) {
  constexpr size_t flaps_per_step = 1024;
  for (const net::Family family : net::all_families) {
    for (auto* refresh : {&ended_refreshes_[family], &refreshes_[family]}) {
      if (*refresh && (*refresh)->sweep_at() <= now && !(*refresh)->sweep()) {
        refresh->reset();
      }
    }
  }
  const size_t weight = rules().policy.weight();
  for (size_t work = 0; flaps_ && flaps_->next_deadline() <= now && work < flaps_per_step; work += weight) {
    if (const auto route = flaps_->take_next()) {
      const net::Family family = unicast_family(route->prefix.version());
      if (const Path* path = table(family).find_path(id_, *route)) {
        policy::Item item{.prefix = route->prefix, .path_id = route->path_id};
        import(family, rib_.attributes().received(path->attributes), {&item, 1});
      }
    }
  }
  reschedule();
}

void AdjRibIn::reschedule() {
  net::Time deadline = flaps_ ? flaps_->next_deadline() : net::never;
  for (const net::Family family : net::all_families) {
    for (const Refresh* refresh : refreshes_in(family)) {
      deadline = std::min(deadline, refresh != nullptr ? refresh->sweep_at() : net::never);
    }
  }
  if (deadline != deadline_) {
    rib_.reschedule(*this, std::exchange(deadline_, deadline), deadline);
  }
}

// A route that comes back, comes again as it was, or is rejected by policy anyway costs nothing.
void AdjRibIn::note_flaps(const wire::Routes& routes) {
  const AttributeStore& store = rib_.attributes();
  for (const wire::Nlri& route : routes.nlri) {
    const Path* path = table(routes.family).find_path(id_, route);
    const bool is_wanted =
        path != nullptr && path->rejection < Rejection::first_term && path->rejection != Rejection::end_of_policy;
    if (is_wanted && !std::ranges::equal(store.as_received(path->attributes).bytes(), routes.attributes)) {
      flaps_->penalize(route, routes.is_withdrawal() ? FlapHistory::withdrawal_penalty : FlapHistory::change_penalty,
                       rib_.now());
    }
  }
  reschedule();
}

void AdjRibIn::clear(net::Family family) {
  rib_.sources().retire(id_, family);
  rib_.wake();
}

Rejection AdjRibIn::apply(const wire::Routes& routes, Arrival arrival) {
  arrival_ = arrival;
  last_rejection_ = Rejection::none;
  Table& into = table(routes.family);
  if (flaps_ && into.facts().traits.is_damped) {
    note_flaps(routes);
  }
  if (routes.is_withdrawal()) {
    into.withdraw(id_, routes);
  } else {
    items_.resize(routes.nlri.size());
    for (size_t i = 0; i < items_.size(); ++i) {
      items_[i].prefix = routes.nlri[i].prefix;
      items_[i].path_id = routes.nlri[i].path_id;
    }
    if (!into.has_plain_prefixes()) {
      for (size_t i = 0; i < items_.size(); ++i) {
        const PrefixId id = into.intern(routes.key_of(routes.nlri[i]));
        items_[i].index = static_cast<uint32_t>(id);
        if (into.has_labels()) {
          into.bind_labels(id_, id, items_[i].path_id, routes.labels_of(routes.nlri[i]));
        }
      }
    }
    import(routes.family, rib_.attributes().intern(routes.attributes, next_hop_scope(into)).id(), items_);
    for (Refresh* refresh : refreshes_in(routes.family)) {
      if (refresh != nullptr) {
        refresh->note_announced(routes);
      }
    }
  }
  rib_.wake();
  return last_rejection_;
}

void AdjRibIn::apply_discarded(const wire::Routes& routes) {
  assert(source().is_local() && !routes.is_withdrawal());
  arrival_ = rib_.arrival_now();
  table_ = &table(routes.family);
  items_.clear();
  for (const wire::Nlri& route : routes.nlri) {
    items_.push_back({.prefix = route.prefix});
  }
  const AttributeStore::Reference received = rib_.attributes().intern(routes.attributes, next_hop_scope(*table_));
  announce(items_, rib_.attributes().derive(received.id(), routes.attributes, {.discards = true}).id(),
           Rejection::none);
  rib_.wake();
}

void AdjRibIn::apply_leaked(policy::Item route, AttributesId received, Arrival arrival) {
  arrival_ = arrival;
  import(unicast_family(route.prefix.version()), received, {&route, 1});
  rib_.wake();
}

// A next hop that the policy has set is one in this instance.
[[gnu::noinline]] NextHopScope AdjRibIn::leak_scope(net::Bytes attributes) const {
  constexpr auto code = wire::AttributeCode::next_hop;
  const AttributeSet& received = rib_.attributes()[received_];
  if (!std::ranges::equal(attribute_value(attributes, code), attribute_value(received.bytes(), code))) {
    return NextHopPlace{.instance = instance_};
  }
  const NextHopKey& key = rib_.next_hops()[received.next_hop].key;
  return NextHopPlace{key.interface, key.instance,
                      key.via != NextHopKey::Via::address ? received.next_hop : no_next_hop};
}

void AdjRibIn::set_rules(ImportRules rules) {
  if (rules != importer_.rules()) {
    rib_.sources().note_new_rules(id_);
    rib_.sources()[id_].will_be_client = rules.is_client;
    rib_.wake();
  }
  if (rules.damping != importer_.rules().damping) {
    flaps_ = rules.damping ? std::make_unique<FlapHistory>(*rules.damping) : nullptr;
    reschedule();
  }
  importer_.set_rules(std::move(rules));
}

void AdjRibIn::import(net::Family family, AttributesId received, std::span<policy::Item> items) {
  const AttributeStore::Reference keep(rib_.attributes(), received);
  table_ = &table(family);
  received_ = received;
  const TableKeys keys(*table_);
  importer_.run(
      source(), family, rib_.attributes()[received].bytes(), rib_.rpki().get(), items,
      [this](const Importer::Outcome& outcome, std::span<policy::Item> some) { store(outcome, some); },
      leak_keys_ != nullptr ? leak_keys_ : &keys);
}

void AdjRibIn::store(const Importer::Outcome& outcome, std::span<policy::Item> items) {
  if (outcome.rejection != Rejection::none) {
    announce(items, rib_.attributes().derive(received_, outcome.attributes, {}).id(), outcome.rejection);
    return;
  }
  if (table_->facts().traits.is_flowspec && rules().validates_flowspec) [[unlikely]] {
    store_validated(outcome, items);
    return;
  }
  if (flaps_ && flaps_->suppressed_count() > 0 && table_->facts().traits.is_damped) {
    const auto damped = std::ranges::partition(
        items, [this](const policy::Item& item) { return !flaps_->suppressed_until({item.prefix, item.path_id}); });
    announce(damped, received_, Rejection::damped);
    items = items.first(items.size() - damped.size());
  }
  const NextHopScope scope = leak_keys_ != nullptr ? leak_scope(outcome.attributes) : next_hop_scope(*table_);
  announce(items, rib_.attributes().derive(received_, outcome.attributes, outcome.marks, scope).id(), Rejection::none);
}

[[gnu::noinline]] void AdjRibIn::store_validated(const Importer::Outcome& outcome, std::span<policy::Item> items) {
  FlowValidator& validator = rib_.use_flow_validator(table_->family());
  const AttributeStore::Reference attributes = rib_.attributes().derive(received_, outcome.attributes, outcome.marks);
  for (const policy::Item& item : items) {
    announce({&item, 1}, attributes.id(),
             validator.validate(PrefixId{item.index}, source(), rib_.attributes()[received_].bytes()));
  }
}

void AdjRibIn::announce(std::span<const policy::Item> items, AttributesId attributes, Rejection rejection) {
  if (rejection == Rejection::none && rib_.attributes().has_local_next_hop(attributes)) {
    rejection = Rejection::local_next_hop;
  }
  if (!table_->announce(id_, items, attributes, rejection, arrival_)) {
    last_rejection_ = Rejection::too_many_paths;
  } else if (rejection != Rejection::none && !items.empty()) {
    last_rejection_ = rejection;
  }
}

}  // namespace peregrine::rib
