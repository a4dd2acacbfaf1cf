#include "leaks.hpp"

#include <fmt/format.h>

#include "handlers.hpp"
#include "peregrine/config/vrf.hpp"
#include "peregrine/rib/leaker.hpp"
#include "peregrine/session/rt_memberships.hpp"
#include "peregrine/wire/communities.hpp"
#include "route_json.hpp"

namespace peregrine::control {
namespace {

constexpr size_t most_leaks_listed = 16;

std::string vrf_title(const Services& services, rib::InstanceId instance) {
  return instance == rib::default_instance ? std::string(config::default_vrf_name)
                                           : services.rib->vrfs().name_of(instance);
}

json::array list_targets(std::span<const net::RouteTarget> targets) {
  json::array list;
  for (const net::RouteTarget target : targets) {
    list.emplace_back(target.to_string());
  }
  return list;
}

json::array targets_in(net::Bytes attributes) {
  return list_targets(wire::targets_in(attributes));
}

json::array list_importers(const Services& services, const rib::Table& table, net::Bytes attributes) {
  json::array names;
  for (const rib::InstanceId instance : services.leaker.importers_of(attributes)) {
    if (!table.has_plain_prefixes() || instance != table.id().instance) {
      names.emplace_back(vrf_title(services, instance));
    }
  }
  return names;
}

// The path may be null.
json::object describe_received(const Services& services, const rib::Table& table, rib::PrefixId id,
                               const rib::Path* path) {
  json::object from{{"family", table.facts().name}};
  if (table.facts().traits.has_rd) {
    from["rd"] = net::rd_of(table.key(id)).to_string();
  }
  if (path != nullptr) {
    const rib::Source& sender = services.rib->sources()[path->source];
    from["neighbor"] = config::NeighborName{sender.address, sender.link}.to_string();
  }
  return from;
}

// The best of those that go the same way as a leaked one. Null if it has just gone.
const rib::Path* find_original(const rib::Rib& rib, const rib::Table& table, rib::PrefixId id,
                               const rib::NextHopKey& way, std::vector<rib::RankedPath>& ranked) {
  table.rank(id, ranked);
  const auto found = std::ranges::find_if(
      ranked, [&](const rib::RankedPath& each) { return rib::tunnel_of(rib, table, id, each.path) == way; });
  return found != ranked.end() ? &found->path : nullptr;
}

std::string why_not_exported(const rib::VrfExport& exported, const rib::LeakRules& rules) {
  constexpr auto words = std::to_array<std::string_view>({
      "",
      "there is no best path",
      "its best path is not its own",
      "a summary-only aggregate stands for it",
      "its attributes are too large",
      "export: no term accepts it",
      "it has no route target",
  });
  static_assert(words.size() == rib::VrfExport::no_target + 1);
  return exported.term ? "export " + rules.export_policy.describe(*exported.term)
                       : std::string(words[exported.outcome]);
}

// A neighbor without RT constraint is in the table too, with the default membership.
bool is_asked_for(const rib::Rib& rib, net::Bytes attributes) {
  const auto targets = wire::targets_in(attributes);
  const rib::Table& table = rib.table(net::Family::rt_constraint);
  const auto is_of_neighbor = [&](const rib::Path& path) {
    return path.is_eligible() && !rib.sources()[path.source].is_local();
  };
  for (size_t index = 0; index < table.id_limit(); ++index) {
    if (const auto id = static_cast<rib::PrefixId>(index); std::ranges::any_of(table.paths(id), is_of_neighbor)) {
      const net::TargetPrefix wanted = net::RtMembership::of_key(table.key(id)).targets;
      if (std::ranges::any_of(targets, [&](net::RouteTarget each) { return wanted.contains(each.value); })) {
        return true;
      }
    }
  }
  return false;
}

json::object explain_vrf_export(const Services& services, const rib::Table& table, rib::PrefixId id,
                                const rib::LeakRules& rules) {
  const rib::VrfExport exported = services.leaker.export_of(table, id);
  if (exported.outcome != rib::VrfExport::accepted) {
    return {{"why_not", why_not_exported(exported, rules)}};
  }
  json::object described{{"targets", targets_in(exported.attributes)},
                         {"imported_by", list_importers(services, table, exported.attributes)}};
  if (const auto label = services.leaker.label_of(table.id().instance)) {
    described["rd"] = exported.rd.to_string();
    described["label"] = *label;
  } else if (rules.vni != 0) {
    described["vni"] = rules.vni;
    if (services.leaker.has_tunnel_end(table.id().instance)) {
      described["rd"] = exported.rd.to_string();
    }
  }
  if (described.contains("rd") && session::has_rt_constraint(services.config)) {
    described["asked_for"] = is_asked_for(*services.rib, exported.attributes);
  }
  return described;
}

// A reflector has no use for any of this.
void explain_vpn_import(const Services& services, const rib::Table& table, rib::PrefixId id, json::object& answer) {
  const rib::Path* best = table.best(id);
  if (best == nullptr || services.rib->sources()[best->source].is_local() || services.leaker.importers().empty()) {
    return;
  }
  const net::Bytes attributes = services.rib->attributes()[best->attributes].bytes();
  if (table.facts().traits.is_evpn) {
    const auto key = net::EvpnKey::of(table.key(id));
    const std::string_view why = services.leaker.is_superseded(id)
                                     ? "the host has moved, or its segment is down at that VTEP"
                                     : rib::why_not_routed(key, wire::EvpnAttributes::of(attributes));
    if (!why.empty() && key.prefix() != net::no_evpn_prefix()) {
      answer["why_not_routed"] = why;
    }
    if (!why.empty()) {
      return;
    }
  }
  json::array names = list_importers(services, table, attributes);
  if (names.empty()) {
    json::array& wanted = answer["wanted_targets"].emplace_array();
    const auto& importers = services.leaker.importers();
    for (auto entry = importers.begin(); entry != importers.end() && wanted.size() < most_leaks_listed;
         entry = importers.upper_bound(entry->first)) {
      wanted.emplace_back(entry->first.to_string());
    }
  }
  answer["imported_by"] = std::move(names);
}

}  // namespace

void describe_leak(const Services& services, const rib::Table& table, rib::PrefixId id, const rib::Path& path,
                   json::object& route) {
  const rib::Rib& rib = *services.rib;
  const rib::Source& source = rib.sources()[path.source];
  if (source.leak == rib::Leak::none) {
    return;
  }
  route.erase("path_id");  // it is only the record of where it is from
  const rib::LeakOrigin origin = rib::LeakOrigin::of(path.path_id());
  if (origin.id) {
    const rib::Table& from = rib.table(rib::origin_table(source, path, table.prefix(id).version()));
    const rib::NextHopKey& way = rib.next_hops()[rib.attributes().as_received(path.attributes).next_hop].key;
    std::vector<rib::RankedPath> ranked;
    route["leaked_from"] =
        describe_received(services, from, *origin.id, find_original(rib, from, *origin.id, way, ranked));
    describe_labels(way.labels, route);
    describe_tunnel(way, route);
  } else {
    route["leaked_from"] = {{"vrf", vrf_title(services, origin.instance)}};
  }
  if (source.leak == rib::Leak::by_target) {
    route["targets"] = targets_in(rib.attributes().as_received(path.attributes).bytes());
  }
}

void describe_vpn_keys(const Services& services, rib::InstanceId instance, json::object& into) {
  if (const rib::LeakRules* rules = services.leaker.rules_of(instance)) {
    const auto label = services.leaker.label_of(instance);
    into["rd"] = rules->rd.to_string();
    into["vni"] = rules->vni != 0 ? json::value(rules->vni) : json::value();
    into["import_targets"] = list_targets(rules->import_targets);
    into["export_targets"] = list_targets(rules->export_targets);
    into["label"] = label ? json::value(*label) : json::value();
  }
}

void explain_leaks(const Services& services, const rib::Table& table, std::optional<rib::PrefixId> id,
                   json::object& answer) {
  const rib::LeakRules* rules = services.leaker.rules_of(table.id().instance);
  if (id && table.facts().traits.has_rd) {
    explain_vpn_import(services, table, *id, answer);
  } else if (id && rules != nullptr && table.facts().traits.is_installed && table.best(*id) != nullptr) {
    answer["export"] = explain_vrf_export(services, table, *id, *rules);
  }
}

NotImported::NotImported(Services& services, rib::InstanceId instance, std::string_view subject)
    : services_(services),
      instance_(instance),
      query_(subject, "all", std::nullopt),
      search_({&services.rib->table(vpn_family(query_.prefix().value_or(net::Prefix()).version())),
               &services.rib->table(net::Family::evpn)},
              query_),
      instances_{rib::default_instance} {
  for (const auto& [name, vrf] : services.rib->vrfs().all()) {
    instances_.push_back(vrf.instance);
  }
  std::erase(instances_, instance);
}

bool NotImported::step() {
  constexpr size_t work_per_step = 64;
  if (search_.step()) {
    return true;
  }
  for (size_t work = 0; work < work_per_step; ++work) {
    if (const auto rivals = search_.next()) {
      std::ranges::for_each(*rivals, [this](const net::RouteKey& key) { consider_vpn_route(key); });
    } else if (!instances_.empty()) {
      consider_instance(instances_.back());
      instances_.pop_back();
    } else {
      return false;
    }
  }
  return true;
}

void NotImported::consider_vpn_route(const net::RouteKey& key) {
  const rib::Table& table = services_.rib->table(key.family);
  const auto id = table.find(key);
  const rib::Path* best = id ? table.best(*id) : nullptr;
  if (id && best != nullptr && rib::tunnel_of(*services_.rib, table, *id, *best)) {
    consider(key.prefix, describe_received(services_, table, *id, best),
             services_.rib->attributes()[best->attributes].bytes());
  }
}

// For an address, its longest match there.
void NotImported::consider_instance(rib::InstanceId other) {
  if (!query_.prefix() || services_.leaker.rules_of(other) == nullptr) {
    return;
  }
  const net::Prefix asked = query_.prefix().value_or(net::Prefix());
  const rib::Table& table = services_.rib->table({other, unicast_family(asked.version())});
  for (unsigned length = asked.length() + 1; length-- > (query_.is_address() ? 0 : asked.length());) {
    const net::Prefix prefix(asked.address(), length);
    const auto id = table.find(prefix);
    if (const auto exported = id ? services_.leaker.export_of(table, *id) : rib::VrfExport();
        exported.outcome == rib::VrfExport::accepted) {
      consider(prefix, {{"vrf", vrf_title(services_, other)}}, exported.attributes);
      return;
    }
  }
}

void NotImported::consider(const net::Prefix& prefix, json::object from, net::Bytes attributes) {
  // Other customers have the same prefixes, which are of interest only while this one has no route.
  const rib::Table& table = services_.rib->table({instance_, unicast_family(prefix.version())});
  if (const auto id = table.find(prefix); id && table.best(*id) != nullptr) {
    return;
  }
  if (!std::ranges::binary_search(services_.leaker.importers_of(attributes), instance_) &&
      ++count_ <= most_leaks_listed) {
    found_.push_back({{"prefix", prefix.to_string()}, {"from", std::move(from)}, {"targets", targets_in(attributes)}});
  }
}

void NotImported::add_to(json::object& answer, bool has_route) const {
  const rib::LeakRules* rules = services_.leaker.rules_of(instance_);
  // With RT constraint, a route with other targets never arrives.
  const bool may_be_held_back = !has_route && session::has_rt_constraint(services_.config);
  if (rules != nullptr && (count_ > 0 || may_be_held_back)) {
    answer["not_imported"] = found_;
    answer["not_imported_count"] = count_;
    answer["wanted_targets"] = list_targets(rules->import_targets);
  }
}

}  // namespace peregrine::control
