#include "peregrine/plan/planned_rib.hpp"

#include <algorithm>
#include <utility>

#include "peregrine/config/vrf.hpp"

namespace peregrine::plan {

PlannedRib::PlannedRib(rib::Reader running, rib::InstanceId instance, const kernel::HostTable& host,
                       std::shared_ptr<const policy::Rpki> rpki)
    : running_(running),
      instance_(instance),
      vrf_(running->vrfs().name_of(instance)),
      running_decision_(running->attributes(), running->sources()),
      redistributor_(rib_, host) {
  rib_.ignore_hits();
  rib_.set_rpki(std::move(rpki));
  resolver_.set_host(&host);
}

void PlannedRib::configure_host(const config::Config& config) {
  const config::Kernel& kernel = sections_of(config, vrf_).kernel;
  resolver_.configure({kernel.resolve_next_hops, kernel.resolve_via_default, kernel.ecmp});
  redistributor_.configure(kernel, config.router.public_asn());
}

bool PlannedRib::copy_announcements(const session::Originator& running) {
  if (!announcements_to_copy_) {
    announcements_to_copy_.emplace(running.announcements());
  }
  originator_.copy_announcements(running, *announcements_to_copy_);
  return !announcements_to_copy_->is_finished();
}

void PlannedRib::configure(const config::Config& config, const session::Originator& running) {
  const config::InstanceSections sections = sections_of(config, vrf_);
  std::vector<config::OriginatedRoute> routes;
  std::ranges::copy_if(sections.originate, std::back_inserter(routes), [this](const config::OriginatedRoute& route) {
    return !route.condition || rib::holds(*route.condition, *running_, instance_);
  });
  originator_.configure(routes);
  originator_.withdraw_changed(running, sections.originate);
  if (instance_ == rib::default_instance) {
    memberships_.configure(config);
  }
  aggregator_.configure(sections.aggregates, config.router.public_asn(), sections.router_id.v4_bits());

  for (const policy::Aggregate& aggregate : sections.aggregates) {
    const net::Family family = unicast_family(aggregate.prefix.version());
    own_prefixes_[family].push_back({family, aggregate.prefix});
  }
  for (const net::Family family : net::all_families) {
    std::vector<net::RouteKey>& own = own_prefixes_[family];
    for (size_t index = 0; index < rib_.table(family).id_limit(); ++index) {
      own.push_back(rib_.table(family).route_key(static_cast<rib::PrefixId>(index)));
    }
    std::ranges::sort(own);
    own.erase(std::ranges::unique(own).begin(), own.end());
  }
}

rib::SourceId PlannedRib::add_source(const rib::AdjRibIn& running, const std::optional<rib::ImportRules>& rules,
                                     net::FamilySet families) {
  rib::SourceIdentity identity = static_cast<const rib::SourceIdentity&>(running.source());
  PlannedSource& copy = planned_sources_[running.id()] = {identity.peer_id, nullptr, families};
  if (!rules) {
    return rib::no_source;
  }
  identity.instance = rib::default_instance;
  identity.peer_id = planned_peer_ids_[copy.running_peer_id];
  copy.routes = std::make_unique<rib::AdjRibIn>(rib_, identity, *rules);
  if (rules->damping == running.rules().damping) {
    copy.routes->copy_flaps(running);
  }
  planned_peer_ids_[copy.running_peer_id] = copy.routes->source().peer_id;
  running_peer_ids_[copy.routes->source().peer_id] = copy.running_peer_id;
  return copy.routes->id();
}

void PlannedRib::add_derived_sources(const std::set<net::Address>& leaving) {
  const rib::Sources& sources = running_->sources();
  for (size_t index = 0; index < sources.id_limit(); ++index) {
    const rib::Source& source = sources[static_cast<rib::SourceId>(index)];
    if ((source.leak == rib::Leak::to_vpn || source.is_implied || source.is_vtep) && !source.retired &&
        source.instance == instance_) {
      const bool stays = !source.is_implied || !leaving.contains(source.address);
      add_source(*source.adj_rib_in, stays ? std::optional(source.adj_rib_in->rules()) : std::nullopt,
                 net::FamilySet::all());
    }
  }
}

// Null for our own routes, and for a session that has come up since the plan began.
const PlannedRib::PlannedSource* PlannedRib::planned_source_of(rib::SourceId running) const {
  const auto copy = planned_sources_.find(running);
  const bool is_known =
      copy != planned_sources_.end() && copy->second.running_peer_id == running_->sources()[running].peer_id;
  return is_known ? &copy->second : nullptr;
}

size_t PlannedRib::add(Slice& slice, const net::RouteKey& prefix) {
  const rib::Table& table = running_->table({instance_, slice.family});
  const auto id = table.find(prefix);
  size_t work = 1;
  paths_.clear();
  if (id) {
    work += queue_paths(slice.family, *id);
    std::ranges::copy_if(table.paths(*id), std::back_inserter(paths_), [&](const rib::Path& path) {
      const rib::Source& source = running_->sources()[path.source];
      return !source.retired_families.contains(slice.family) &&
             ((source.is_local() && source.leak == rib::Leak::none) || planned_source_of(path.source) != nullptr);
    });
  }

  ranked_.clear();
  running_decision_.rank(paths_, ranked_);
  for (const rib::RankedPath& each : ranked_) {
    const rib::Source& source = running_->sources()[each.path.source];
    slice.before.add({each, source.is_client, table.labels(id.value_or(rib::PrefixId()), each.path)},
                     {source.kind, source.is_local() ? rib::PeerId{} : source.peer_id, each.path.path_id()});
  }
  slice.before.end_prefix();
  if (!slice.held) {
    slice.held = running_.make_snapshot();
  }
  slice.held->save(static_cast<rib::PrefixId>(slice.prefixes.size()), slice.before.paths(slice.prefixes.size()));
  slice.prefixes.push_back(prefix);
  if (table.has_labels()) {
    slice.local_labels.push_back(id ? table.local_label(*id) : std::nullopt);
  }
  return work;
}

// Returns the work of importing them.
size_t PlannedRib::queue_paths(net::Family family, rib::PrefixId running_id) {
  const rib::Table& running = running_->table({instance_, family});
  rib::Table& table = rib_.table(family);
  const net::RouteKey key = running.route_key(running_id);
  if (const auto id = table.find(key)) {
    remove_paths(family, *id);  // it has been loaded for a next hop, and may have changed since
  }
  size_t work = 0;
  for (const rib::Path& path : running.paths(running_id)) {
    const PlannedSource* copy = planned_source_of(path.source);
    if (copy != nullptr && copy->routes && copy->families.contains(family) &&
        !running_->sources()[path.source].retired_families.contains(family)) {
      const rib::PrefixId id = table.has_plain_prefixes() ? rib::PrefixId() : table.intern(key.bytes);
      if (table.has_labels()) {
        table.bind_labels(copy->routes->id(), id, path.path_id(), running.labels(running_id, path));
      }
      queued_.add(path.source, running_->attributes().received(path.attributes),
                  {key.prefix, static_cast<uint32_t>(id), path.path_id()});
      work += copy->routes->rules().policy.weight();
    }
  }
  return work;
}

void PlannedRib::import_queued(net::Family family) {
  queued_.for_each([&](rib::SourceId source, rib::AttributesId received, std::span<policy::Item> items) {
    rib::AdjRibIn& routes = *planned_sources_.at(source).routes;
    const auto copy = rib_.attributes().intern(running_->attributes()[received].bytes(), routes.next_hop_scope(family));
    routes.import(family, copy.id(), items);
  });
  queued_.clear();
}

bool PlannedRib::settle(net::Family family) {
  import_queued(family);
  return load_routes_to_next_hops() || resolver_.step() || aggregator_.step() || aggregator_.has_work() ||
         rib_.validate_flows() || rt_filters_.step();
}

// One step. True if it has loaded any, since those may have next hops of their own.
bool PlannedRib::load_routes_to_next_hops() {
  constexpr size_t next_hops_per_step = 128;
  std::vector<net::Address> addresses;
  for (const auto& [key, id] : rib_.next_hops().index()) {
    if (addresses.size() < next_hops_per_step && !rib_.next_hops()[id].is_on_link &&
        known_next_hops_.insert(key.address).second) {
      addresses.push_back(key.address);
    }
  }
  for (const net::Address& address : addresses) {
    const net::Family family = unicast_family(address.version);
    for (unsigned length = 0; length <= address_bits(address.version); ++length) {
      const net::Prefix prefix(address, length);
      const auto id = running_->table({instance_, family}).find(prefix);
      if (!id || !routes_to_next_hops_.insert(prefix).second) {
        continue;
      }
      // One that is loaded already stays as its slice has it.
      if (const auto loaded = rib_.table(family).find(prefix); !loaded || rib_.table(family).paths(*loaded).empty()) {
        queue_paths(family, *id);
        import_queued(family);
      }
    }
  }
  return !addresses.empty();
}

PathKey PlannedRib::key_of(const rib::Path& planned) const {
  const rib::Source& source = rib_.sources()[planned.source];
  return {source.kind, source.is_local() ? rib::PeerId{} : running_peer_ids_.at(source.peer_id), planned.path_id()};
}

void PlannedRib::complete(Slice& slice) const {
  const rib::Table& table = rib_.table(slice.family);
  const auto is_same = [this](const rib::OfferedPath& before, const rib::OfferedPath& after) {
    return before.is_equal_cost == after.is_equal_cost && before.is_from_client == after.is_from_client &&
           before.labels == after.labels &&
           std::ranges::equal(running_->attributes()[before.path.attributes].bytes(),
                              rib_.attributes()[after.path.attributes].bytes());
  };
  std::vector<rib::RankedPath> ranked;
  for (size_t index = 0; index < slice.prefixes.size(); ++index) {
    if (const auto id = table.find(slice.prefixes[index])) {
      ranked.clear();
      table.rank(*id, ranked);
      for (const rib::RankedPath& each : ranked) {
        slice.after.add({each, rib_.sources()[each.path.source].is_client, table.labels(*id, each.path)},
                        key_of(each.path));
      }
    }
    slice.after.end_prefix();
    slice.differs.push_back(!std::ranges::equal(slice.before.keys(index), slice.after.keys(index)) ||
                            !std::ranges::equal(slice.before.paths(index), slice.after.paths(index), is_same));
  }
}

void PlannedRib::unload(const Slice& slice) {
  if (traits(slice.family).is_rt_constraint) {
    return;
  }
  const rib::Table& table = rib_.table(slice.family);
  const auto is_needed = [&](rib::PrefixId id) {
    return traits(slice.family).resolves_next_hops &&
           (routes_to_next_hops_.contains(table.prefix(id)) || flow_evidence_.takes(rib_, table, id));
  };
  for (const net::RouteKey& prefix : slice.prefixes) {
    if (const auto id = table.find(prefix); id && !is_needed(*id)) {
      aggregator_.keep_contribution(slice.family, *id);
      remove_paths(slice.family, *id);
    }
  }
  while (rib_.reclaim_ids()) {
  }
}

// Those that were copied from the running RIB.
void PlannedRib::remove_paths(net::Family family, rib::PrefixId id) {
  rib::Table& table = rib_.table(family);
  const std::vector<rib::Path> paths(table.paths(id).begin(), table.paths(id).end());
  for (const rib::Path& path : paths) {
    if (running_peer_ids_.contains(rib_.sources()[path.source].peer_id)) {
      table.withdraw(path.source, id, path.path_id());
    }
  }
}

}  // namespace peregrine::plan
