#include "peregrine/plan/rehearsal.hpp"

#include <algorithm>

#include "bgmp.hpp"

namespace peregrine::plan {

Rehearsal::Rehearsal(const Live& live, std::shared_ptr<const config::Config> next, rtr::Validator::State rpki,
                     Forecast& forecast)
    : live_(live), next_(std::move(next)), rpki_(std::move(rpki)), forecast_(forecast) {
  rib::Rib& rib = pipeline_.rib();
  const rib::Rib& live_rib = live_.pipeline.rib();
  rib.ignore_hits();
  rib.set_rpki(live_rib.rpki());
  pipeline_.resolver().set_live_interfaces(live_.pipeline.resolver().live_interfaces());
  stages_ = {[this] { return copy_host_routes(); },
             [this] {
               add_sources();
               lay_out_stages();
               return false;
             }};
}

bool Rehearsal::copy_host_routes() {
  constexpr size_t routes_per_step = 1024;
  const auto& routes = live_.pipeline.resolver().host_routes();
  auto entry = routes.lower_bound(next_host_route_);
  for (size_t count = 0; count < routes_per_step && entry != routes.end(); ++count, ++entry) {
    pipeline_.resolver().set_host_route(entry->first, entry->second);
  }
  next_host_route_ = entry != routes.end() ? entry->first : net::Prefix();
  return entry != routes.end();
}

void Rehearsal::add_sources() {
  const rib::Rib& live_rib = live_.pipeline.rib();
  configure(live_.config);
  originator_.copy_announcements(live_.originator);
  for (size_t i = 0; i < live_rib.sources().id_limit(); ++i) {
    if (const rib::Source& source = live_rib.sources()[static_cast<rib::SourceId>(i)];
        source.recorded && !source.retired) {
      add_twin(*source.adj_rib_in).rules_after = source.adj_rib_in->rules();
    }
  }
  for (const auto& [name, neighbor] : live_.speaker.neighbors()) {
    add_neighbor(neighbor);
  }
  note_starts();
  foresee_bgmp(live_.config, *next_, forecast_);
}

void Rehearsal::lay_out_stages() {
  const auto for_each_stand_in = [this](const std::function<void(StandIn&)>& act) {
    return [this, act, stand_in = stand_ins_.begin()]() mutable {
      if (stand_in != stand_ins_.end()) {
        act(*stand_in++);
      }
      return stand_in != stand_ins_.end();
    };
  };
  const std::vector<std::function<bool()>> stages{
      [this] { return copy_routes(); },
      [this] { return settle(); },
      for_each_stand_in([this](StandIn& stand_in) { stand_in.join(pipeline_.advertiser()); }),
      [this] { return settle(); },
      for_each_stand_in(&StandIn::remember),
      [this] { return walk(pipeline_.rib(), [this](rib::Table& table, rib::PrefixId id) { remember(table, id); }); },
      [this] {
        pipeline_.submit({[this] { change(); }});
        return false;
      },
      [this] { return settle(); },
      for_each_stand_in(&StandIn::count),
      [this] { return walk(pipeline_.rib(), [this](rib::Table& table, rib::PrefixId id) { compare(table, id); }); },
  };
  stages_.insert(stages_.end(), stages.begin(), stages.end());
}

bool Rehearsal::step() {
  if (!stages_.front()()) {
    stages_.pop_front();
  }
  return !stages_.empty();
}

void Rehearsal::configure(const config::Config& config) {
  pipeline_.resolver().configure({config.kernel.resolve_next_hops, config.kernel.resolve_via_default});
  redistributor_.configure(config.kernel.redistribute, config.router.public_asn());
  originator_.configure(config.originate);
  pipeline_.aggregator().configure(config.aggregates, config.router.public_asn(), config.router.id.v4_bits());
}

Rehearsal::Twin& Rehearsal::add_twin(const rib::AdjRibIn& original) {
  rib::SourceIdentity identity = static_cast<const rib::SourceIdentity&>(original.source());
  rib::Lineage& lineage = lineages_[identity.lineage];
  Twin& twin = twins_[original.id()];
  twin.live_lineage = std::exchange(identity.lineage, lineage);
  twin.routes = std::make_unique<rib::AdjRibIn>(pipeline_.rib(), identity, original.rules());
  twin.routes->copy_flaps(original);
  heaviest_import_ = std::max(heaviest_import_, original.rules().policy.weight());
  lineage = twin.routes->source().lineage;
  return twin;
}

void Rehearsal::add_neighbor(const session::Neighbor& neighbor) {
  using Fate = session::Outlook::Fate;
  const auto entry = session::Speaker::entry_in(*next_, neighbor);
  const auto outlook =
      entry ? neighbor.foresee(next_->router, *entry) : session::Outlook{Fate::ends, "it is removed", false};
  const auto terms_after = [&](const session::Terms& terms, bool lasts) {
    return entry && lasts ? std::optional(neighbor.foresee(terms, *next_, *entry)) : std::nullopt;
  };
  NeighborForecast& forecast = forecast_.neighbors[neighbor.name()];
  const auto add_routes = [&](const rib::AdjRibIn& original, const std::optional<session::Terms>& after) {
    Twin& twin = add_twin(original);
    if (after) {
      twin.rules_after.emplace(after->import_rules()).long_lived_stale = original.rules().long_lived_stale;
      twin.families_after = after->neighbor.families;
    }
    senders_[twin.routes->id()] = &forecast;
    return twin.routes->id();
  };
  neighbor.retention().for_each_session([&](const rib::AdjRibIn& routes, const session::Terms& terms) {
    add_routes(routes, terms_after(terms, outlook.keeps_stale_routes));
  });
  if (const session::Session* session = neighbor.session()) {
    constexpr std::array fates{"stays", "resets", "ends"};
    forecast.session = fates[static_cast<size_t>(outlook.fate)];
    forecast.why = outlook.why;
    const auto after = terms_after(session->terms(), outlook.fate != Fate::ends);
    stand_ins_.emplace_back(session->terms(), after, add_routes(*session->source().adj_rib_in, after), forecast);
  }
}

void Rehearsal::note_starts() {
  const auto& neighbors = live_.speaker.neighbors();
  for (const config::Neighbor& entry : next_->neighbors) {
    const auto known = neighbors.find(entry.name());
    const bool starts = known == neighbors.end()
                            ? entry.enabled
                            : !known->second.is_enabled() &&
                                  known->second.foresee(next_->router, entry).fate != session::Outlook::Fate::ends;
    if (starts) {
      forecast_.neighbors[entry.name().to_string()].session = "starts";
    }
  }
}

// One step over the prefixes of one family after another. `weight` is that of the policies that each path will meet.
bool Rehearsal::walk(rib::Rib& rib, const std::function<void(rib::Table&, rib::PrefixId)>& visit, size_t weight) {
  constexpr size_t work_per_step = 4096;
  rib::Table& table = rib.table(net::all_families[family_index_]);
  for (size_t work = 0; work < work_per_step && cursor_ < table.id_limit(); ++cursor_) {
    const auto id = static_cast<rib::PrefixId>(cursor_);
    visit(table, id);
    work += 1 + (table.paths(id).size() * weight);
  }
  if (cursor_ < table.id_limit()) {
    return true;
  }
  cursor_ = 0;
  family_index_ = (family_index_ + 1) % net::all_families.size();
  return family_index_ != 0;
}

bool Rehearsal::copy_routes() {
  rib::Rib& live = live_.pipeline.rib();
  const net::Family family = net::all_families[family_index_];
  const auto gather = [&](rib::Table& table, rib::PrefixId id) {
    for (const rib::Path& path : table.paths(id)) {
      groups_.add(path.source, live.attributes().received(path.attributes), {table.prefix(id), path.path_id});
    }
    pipeline_.rib().table(family).index().prefetch(rib::PrefixIndex::key_of(table.prefix(id)));
  };
  const bool has_more = walk(live, gather, heaviest_import_);
  groups_.for_each([&](rib::SourceId id, rib::AttributesId received, std::span<policy::Item> items) {
    const rib::Source& source = live.sources()[id];
    const auto twin = twins_.find(id);
    if (twin != twins_.end() && twin->second.live_lineage == source.lineage &&
        !source.retired_families.contains(family)) {
      const auto copy =
          pipeline_.rib().attributes().intern(live.attributes()[received].bytes(), source.next_hop_scope());
      twin->second.routes->import(family, copy.id(), items);
    }
  });
  groups_.clear();
  return has_more;
}

// Its clock stands still, so that no damped route is released.
bool Rehearsal::settle() {
  if (pipeline_.step(net::Time())) {
    return true;
  }
  bool has_ended_any = false;
  for (StandIn& stand_in : stand_ins_) {
    if (stand_in.check_overflow()) {
      for (const net::Family family : net::all_families) {
        pipeline_.rib().sources().retire(stand_in.source(), family);
      }
      has_ended_any = true;
    }
  }
  return has_ended_any;
}

void Rehearsal::remember(const rib::Table& table, rib::PrefixId id) {
  Snapshot& snapshot = snapshots_[table.family()];
  for (const rib::Path& path : table.paths(id)) {
    if (path.is_eligible()) {
      snapshot.paths.emplace_back(path.source, path.path_id);
    }
  }
  snapshot.ends.push_back(snapshot.paths.size());
}

void Rehearsal::change() {
  for (StandIn& stand_in : stand_ins_) {
    stand_in.change();
  }
  for (auto& [id, twin] : twins_) {
    if (twin.rules_after) {
      twin.routes->set_rules(*twin.rules_after);
    }
    for (const net::Family family : net::all_families) {
      if (!twin.rules_after || !twin.families_after.contains(family)) {
        twin.routes->clear(family);
      }
    }
  }
  configure(*next_);
  pipeline_.set_rpki(rpki_.joined, rpki_.base == pipeline_.rib().rpki() ? rpki_.difference : nullptr);
}

void Rehearsal::compare(const rib::Table& table, rib::PrefixId id) {
  const Snapshot& snapshot = snapshots_[table.family()];
  const auto end_of = [&](size_t prefixes) {
    return snapshot.paths.begin() +
           static_cast<ptrdiff_t>(prefixes == 0 ? 0 : snapshot.ends[std::min(prefixes, snapshot.ends.size()) - 1]);
  };
  const std::ranges::subrange before(end_of(index_of(id)), end_of(index_of(id) + 1));
  const rib::Path* best = table.best(id);
  if (best == nullptr ? !before.empty() : before.empty() || before.front() != std::pair(best->source, best->path_id)) {
    Tally& other = before.empty() ? forecast_.gained : forecast_.moved;
    (best == nullptr ? forecast_.lost : other).add(table.prefix(id));
  }
  for (const rib::Path& path : table.paths(id)) {
    const bool was_eligible = std::ranges::find(before, std::pair(path.source, path.path_id)) != before.end();
    if (const auto sender = was_eligible != path.is_eligible() ? senders_.find(path.source) : senders_.end();
        sender != senders_.end()) {
      (was_eligible ? sender->second->rejected : sender->second->accepted).add(table.prefix(id));
    }
  }
}

}  // namespace peregrine::plan
