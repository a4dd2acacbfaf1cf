#include "peregrine/plan/dry_run.hpp"

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "peregrine/config/vrf.hpp"
#include "peregrine/session/reload_impact.hpp"

namespace peregrine::plan {
namespace {

// Memberships come first, since they decide who is sent the routes of other families.
constexpr auto families_in_turn = [] {
  auto families = net::all_families;
  std::iter_swap(std::ranges::find(families, net::constrained_families.front()),
                 std::ranges::find(families, net::Family::rt_constraint));
  return families;
}();

// Any change of a BGMP peer's keys resets it, so they need no dry run.
void predict_bgmp(const config::Config& now, const config::Config& next, Forecast& forecast) {
  const auto peers_of = [](const config::Config& config) { return config.bgmp.value_or(config::Bgmp()).peers; };
  const auto note = [&](const config::BgmpPeer& peer, NeighborForecast fate) {
    forecast.neighbors["bgmp:" + peer.address.to_string()] = std::move(fate);
  };
  const bool is_same_router = now.router.asn == next.router.asn && now.router.id == next.router.id;
  std::vector<config::BgmpPeer> coming = peers_of(next);
  for (const config::BgmpPeer& peer : peers_of(now)) {
    const auto same = std::ranges::find(coming, peer.address, &config::BgmpPeer::address);
    if (same == coming.end()) {
      note(peer, {"ends", "it is removed"});
      continue;
    }
    if (*same != peer || !is_same_router) {
      note(peer, {"resets", is_same_router ? "its keys change" : "our AS or router ID changes"});
    }
    coming.erase(same);
  }
  for (const config::BgmpPeer& peer : coming) {
    note(peer, {"starts"});
  }
}

}  // namespace

struct DryRun::EstablishedSession {
  session::SessionParameters before;
  std::optional<session::SessionParameters> after;  // absent if it would end
  rib::SourceId source_before;
  rib::SourceId source_after;
  std::string name;
  const session::Session* session;  // only for as long as the step lasts
};

DryRun::DryRun(const Live& live, std::shared_ptr<const config::Config> next, const rtr::Validator::State& rpki,
               Overflows ended, Forecast& forecast)
    : live_(live),
      vrf_(live.rib->vrfs().name_of(live.instance())),
      next_(std::move(next)),
      has_new_rpki_(rpki.joined != live.rib->rpki()),
      ended_(std::move(ended)),
      forecast_(forecast),
      planned_(live.rib, live.instance(), live.host, rpki.joined),
      exports_(*live.rib, planned_.rib()),
      kernel_(live.fib, *live.rib, live.config, planned_.rib(), *next_) {
  planned_.configure_host(*next_);
}

bool DryRun::step() {
  if (stage_ == Stage::host_routes) {
    const bool has_more = planned_.redistribute() || planned_.copy_announcements(live_.originator);
    stage_ = has_more ? Stage::host_routes : Stage::flow_destinations;
  } else if (stage_ == Stage::flow_destinations) {
    stage_ = planned_.find_flow_destinations() ? stage_ : Stage::sources;
  } else if (stage_ == Stage::sources) {
    add_sources();
    stage_ = Stage::own_prefixes;
  } else if (slice_) {
    continue_slice(*slice_);
  } else if (!live_.rib->reimporter().is_running()) {  // a slice must be under one set of rules
    begin_slice();
  }
  return stage_ != Stage::done;
}

void DryRun::add_sources() {
  planned_.configure(*next_, live_.originator);
  const rib::Sources& sources = live_.rib->sources();
  for (size_t index = 0; index < sources.id_limit(); ++index) {
    if (const rib::Source& source = sources[static_cast<rib::SourceId>(index)];
        source.recorded && !source.retired && source.instance == live_.instance()) {
      planned_.add_source(*source.adj_rib_in, source.adj_rib_in->rules(), net::FamilySet::all());
    }
  }

  std::map<config::NeighborName, const config::Neighbor*> entries;
  for (const config::Neighbor& entry : next_->neighbors) {
    if (entry.vrf == vrf_) {
      entries[entry.key()] = &entry;
    }
  }
  std::vector<EstablishedSession> sessions;
  for (const auto& [key, neighbor] : live_.speaker.neighbors_in(vrf_)) {
    const auto entry = entries.find(key);
    add_neighbor(neighbor, entry != entries.end() ? *entry->second : session::Speaker::entry_in_range(*next_, neighbor),
                 sessions);
  }
  std::set<net::Address> leaving;
  for (const EstablishedSession& each : sessions) {
    if (!each.after || !session::wants_every_vpn_route(*each.after)) {
      leaving.insert(each.before.neighbor.address);
    }
  }
  planned_.add_derived_sources(leaving);
  for (const net::Family family : net::all_families) {
    form_groups(family, sessions);
  }
  if (vrf_.empty()) {
    note_starts();
    predict_bgmp(live_.config, *next_, forecast_);
  }
}

void DryRun::add_neighbor(const session::Neighbor& neighbor, const std::optional<config::Neighbor>& entry,
                          std::vector<EstablishedSession>& sessions) {
  using Fate = session::ReloadImpact::Fate;
  auto impact = entry ? predict_reload(neighbor.peering(), next_->router, *entry)
                      : session::ReloadImpact{Fate::ends, "it is removed", false};
  if (const auto overflow = ended_.find(neighbor.name()); overflow != ended_.end()) {
    impact = {Fate::ends, overflow->second, false};
  }
  const auto parameters_after = [&](const session::SessionParameters& parameters, bool lasts) {
    return entry && lasts ? std::optional(neighbor.peering().parameters_under(next_->router, *entry,
                                                                              sections_of(*next_, vrf_).suppressed,
                                                                              parameters.negotiated, parameters.link))
                          : std::nullopt;
  };
  NeighborForecast& forecast = forecast_.neighbors[neighbor.name()];
  const auto add_routes = [&](const rib::AdjRibIn& routes, const std::optional<session::SessionParameters>& after) {
    std::optional<rib::ImportRules> rules;
    if (after) {
      rules.emplace(after->import_rules()).long_lived_stale = routes.rules().long_lived_stale;
    }
    senders_[routes.source().peer_id] = &forecast;
    return planned_.add_source(routes, rules, after ? after->neighbor.families : net::FamilySet());
  };

  neighbor.peering().stale_routes().for_each_session(
      [&](const rib::AdjRibIn& routes, const session::SessionParameters& parameters) {
        add_routes(routes, parameters_after(parameters, impact.keeps_stale_routes));
      });
  if (const session::Session* session = neighbor.session()) {
    constexpr std::array fates{"stays", "resets", "ends"};
    forecast.session = fates[static_cast<size_t>(impact.fate)];
    forecast.why = impact.why;
    for (const net::Family family : net::all_families) {
      forecast.held += session->advertised_count(family);
    }
    const rib::AdjRibIn& routes = *session->source().adj_rib_in;
    const auto after = parameters_after(session->parameters(), impact.fate != Fate::ends);
    sessions.push_back(
        {session->parameters(), after, routes.id(), add_routes(routes, after), neighbor.name(), session});
    if (after && after->neighbor.max_prefix_accepted) {
      add_accepted_limits(neighbor.name(), routes.source().peer_id, *after->neighbor.max_prefix_accepted);
    }
  }
}

void DryRun::add_accepted_limits(const std::string& neighbor, rib::PeerId sender, const config::PrefixLimit& limit) {
  for (const net::Family family : net::all_families) {
    limits_.push_back(
        {neighbor, {session::Direction::accepted, family, limit.limits[family]}, &accepted_after_[sender][family]});
  }
}

void DryRun::form_groups(net::Family family, std::span<const EstablishedSession> sessions) {
  struct Members {
    std::vector<const EstablishedSession*> sessions;
    std::vector<advertise::Receivers::Entry> before;
    std::vector<advertise::Receivers::Entry> after;
  };
  std::unordered_map<advertise::GroupKey, size_t, advertise::GroupKey::Hash> group_numbers;
  const auto entry_for = [&](const session::SessionParameters& parameters, rib::SourceId source,
                             const advertise::RtFilter& filter) {
    return advertise::Receivers::Entry{
        std::make_shared<const advertise::ExportProfile>(parameters.export_profile(family)),
        {.source = source,
         .address = parameters.neighbor.address,
         .asn = parameters.neighbor.asn,
         .rt_filter = filter}};
  };
  const auto group_of = [&](const advertise::Receivers::Entry& entry) {
    return group_numbers.try_emplace(advertise::GroupKey(*entry.profile), group_numbers.size()).first->second;
  };

  // By the groups before and after, and by whether the whole table must be looked at.
  std::map<std::tuple<size_t, std::optional<size_t>, bool>, Members> all;
  for (const EstablishedSession& established : sessions) {
    if (!established.before.negotiated.families.contains(family)) {
      continue;
    }
    const advertise::RtFilter& filter = established.session->membership(family)->adj_rib_out().recipient().rt_filter;
    const auto before = entry_for(established.before, established.source_before, filter);
    const bool stays = established.after && established.after->neighbor.families.contains(family);
    advertise::RtFilter next_filter;
    if (stays && filter.filters != nullptr &&
        established.after->neighbor.families.contains(net::Family::rt_constraint)) {
      next_filter = {&planned_.rt_filters(), planned_.rib().sources()[established.source_after].peer_id};
    }
    const bool has_new_filter =
        stays && filter.filters != nullptr &&
        (next_filter.filters == nullptr || established.after->import_rules() != established.before.import_rules());
    const auto after =
        stays ? std::optional(entry_for(*established.after, established.source_after, next_filter)) : std::nullopt;
    const bool has_new_rules = !after || has_new_filter || *after->profile != *before.profile ||
                               established.after->neighbor.max_prefix_out ||
                               (has_new_rpki_ && before.profile->reads_rpki());
    Members& members = all[{group_of(before), after ? std::optional(group_of(*after)) : std::nullopt, has_new_rules}];
    members.sessions.push_back(&established);
    members.before.push_back(before);
    if (after) {
      members.after.push_back(*after);
    }
  }

  for (auto& [key, members] : all) {
    ReceiverGroup& group = groups_[family].emplace_back(
        ReceiverGroup{.before = {std::move(members.before), live_.rib->sources()}, .has_new_rules = std::get<2>(key)});
    if (!members.after.empty()) {
      group.after.emplace(std::move(members.after), planned_.rib().sources());
    }
    group.routes_after.resize(members.sessions.size());
    for (const EstablishedSession* established : members.sessions) {
      if (const auto limit = established->after ? established->after->neighbor.max_prefix_out : std::nullopt) {
        limits_.push_back({established->name,
                           {session::Direction::out, family, limit->limits[family]},
                           &group.routes_after[group.forecasts.size()]});
      }
      group.forecasts.push_back(&forecast_.neighbors[established->name]);
    }
  }
}

void DryRun::note_starts() {
  const auto& neighbors = live_.speaker.neighbors();
  for (const config::Neighbor& entry : next_->neighbors) {
    const auto known = neighbors.find(entry.key());
    const bool starts = known == neighbors.end()
                            ? entry.enabled
                            : !known->second.peering().admin().is_enabled() &&
                                  predict_reload(known->second.peering(), next_->router, entry).fate !=
                                      session::ReloadImpact::Fate::ends;
    if (starts) {
      forecast_.neighbors[entry.title()].session = "starts";
    }
  }
}

Overflows DryRun::overflows() const {
  Overflows all = ended_;
  for (const Limit& limit : limits_) {
    if (*limit.routes_after > limit.overflow.limit) {
      all.emplace(limit.neighbor, limit.overflow.describe());
    }
  }
  return all;
}

// Our own prefixes are loaded first, since others may depend on them, and counted last, since they depend on others.
void DryRun::begin_slice() {
  next_group_ = next_prefix_ = 0;
  if (stage_ == Stage::own_prefixes_again) {
    if (own_slices_.empty()) {
      kernel_.add_warnings(forecast_.warnings);
      stage_ = Stage::done;
    } else {
      slice_ = std::move(own_slices_.front());
      own_slices_.pop_front();
    }
    return;
  }

  if (!rib::Rib::has_table({live_.instance(), families_in_turn[family_index_]})) {
    end_family();
    return;
  }
  Slice slice{families_in_turn[family_index_]};
  fill(slice);
  if (slice.prefixes.empty()) {
    return;
  }
  planned_.settle(slice.family);  // at once, while the running RIB still has their attributes
  if (stage_ == Stage::own_prefixes) {
    own_slices_.push_back(std::move(slice));
  } else {
    slice_ = std::move(slice);
  }
}

void DryRun::end_family() {
  cursor_ = 0;
  family_index_ = (family_index_ + 1) % families_in_turn.size();
  if (family_index_ == 0) {
    stage_ = stage_ == Stage::own_prefixes ? Stage::table : Stage::own_prefixes_again;
  }
}

// With the next prefixes of its family. If there are none, it moves on to the next family or stage.
void DryRun::fill(Slice& slice) {
  constexpr size_t work_per_slice = 4096;
  const rib::Table& table = live_.rib->table({live_.instance(), slice.family});
  const std::vector<net::RouteKey>& own = planned_.own_prefixes(slice.family);
  slice.default_route = table.route_key(rib::Table::default_route);
  const size_t end = stage_ == Stage::own_prefixes ? own.size() : table.id_limit();
  if (cursor_ == end) {
    end_family();
    return;
  }
  for (size_t work = 0; work < work_per_slice && cursor_ < end; ++cursor_, ++work) {
    const auto id = static_cast<rib::PrefixId>(cursor_);
    if (stage_ == Stage::own_prefixes) {
      work += planned_.add(slice, own[cursor_]) + kernel_.work();
    } else if (!table.paths(id).empty() && !std::ranges::binary_search(own, table.route_key(id))) {
      work += planned_.add(slice, table.route_key(id)) + kernel_.work();
    }
  }
}

void DryRun::continue_slice(Slice& slice) {
  std::deque<ReceiverGroup>& groups = groups_[slice.family];
  if (slice.differs.empty()) {
    if (!planned_.settle(slice.family)) {
      planned_.complete(slice);
      count_paths(slice);
      kernel_.count(slice, forecast_.kernel);
    }
  } else if (next_group_ < groups.size()) {
    next_prefix_ = exports_.count(slice, next_prefix_, groups[next_group_]) % slice.prefixes.size();
    next_group_ += next_prefix_ == 0 ? 1 : 0;
  } else {
    if (stage_ == Stage::table) {
      planned_.unload(slice);
    }
    slice_.reset();
  }
}

void DryRun::count_paths(const Slice& slice) {
  const rib::Table& table = planned_.rib().table(slice.family);
  for (size_t index = 0; index < slice.prefixes.size(); ++index) {
    const net::RouteKey& prefix = slice.prefixes[index];
    const std::span<const PathKey> before = slice.before.keys(index);
    const std::span<const PathKey> after = slice.after.keys(index);
    if (before.empty() != after.empty()) {
      Tally& tally = before.empty() ? forecast_.gained : forecast_.lost;
      tally.add(prefix);
    } else if (!before.empty() && before.front() != after.front()) {
      forecast_.moved.add(prefix);
    }
    count_losses(slice, index);
    count_accepted(slice.family, after);

    const auto id = slice.differs[index] ? table.find(prefix) : std::nullopt;
    if (!id) {
      continue;
    }
    for (const rib::Path& path : table.paths(*id)) {
      const PathKey key = planned_.key_of(path);
      const bool was_eligible = std::ranges::find(before, key) != before.end();
      if (const auto sender = senders_.find(key.peer_id);
          sender != senders_.end() && was_eligible != path.is_eligible()) {
        Tally& tally = was_eligible ? sender->second->rejected : sender->second->accepted;
        tally.add(prefix);
      }
    }
  }
}

void DryRun::count_accepted(net::Family family, std::span<const PathKey> paths) {
  for (const PathKey& key : paths) {
    if (const auto counts = accepted_after_.find(key.peer_id); counts != accepted_after_.end()) {
      ++counts->second[family];
    }
  }
}

void DryRun::count_losses(const Slice& slice, size_t index) {
  const std::span<const PathKey> after = slice.after.keys(index);
  for (const PathKey& key : slice.before.keys(index)) {
    if (const auto sender = senders_.find(key.peer_id); sender != senders_.end()) {
      const bool is_gone = slice.differs[index] && std::ranges::find(after, key) == after.end();
      forecast_.received.count += is_gone || sender->second->session != "stays" ? 1 : 0;
      ++forecast_.received.total;
    }
  }
}

}  // namespace peregrine::plan
