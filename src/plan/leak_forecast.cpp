#include "peregrine/plan/leak_forecast.hpp"

#include <algorithm>

#include <fmt/core.h>

#include "peregrine/config/vrf.hpp"
#include "peregrine/rib/leak_sources.hpp"
#include "peregrine/session/leak_settings.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::plan {

LeakForecast::Side::Side(const rib::Rib& rib, const config::Config& config)
    : local_asn(config.router.public_asn()), rules(session::leak_rules(config)), exporter(rib) {
  for (const auto& [name, each] : rules) {
    importers.try_emplace(name, rib::LeakSources::rules_for(each.import_policy, local_asn))
        .first->second.set_counts_hits(false);
    derived_targets.add(each);
    for (const net::RouteTarget target : each.import_targets) {
      by_target.emplace(target, name);
    }
  }
}

LeakForecast::LeakForecast(const rib::Rib& rib, const config::Config& now, const config::Config& next,
                           Forecast& forecast)
    : rib_(rib), forecast_(forecast), before_(rib, now), after_(rib, next) {
  if (before_.rules == after_.rules) {
    return;
  }
  origins_.push_back({&rib.table(net::Family::evpn)});
  for (const net::IpVersion version : {net::IpVersion::v4, net::IpVersion::v6}) {
    origins_.push_back({&rib.table(vpn_family(version))});
    if (now.default_vrf || next.default_vrf) {
      origins_.push_back({&rib.table(unicast_family(version))});
    }
    for (const auto& [name, vrf] : rib.vrfs().all()) {
      origins_.push_back({&rib.table({vrf.instance, unicast_family(version)}), name});
    }
  }
}

bool LeakForecast::step() {
  constexpr size_t work_per_step = 4096;
  for (work_ = 0; work_ < work_per_step && !origins_.empty(); ++work_) {
    const Origin& origin = origins_.front();
    if (cursor_ >= origin.table->id_limit()) {
      origins_.pop_front();
      cursor_ = 0;
    } else if (const auto id = static_cast<rib::PrefixId>(cursor_++); origin.table->has_plain_prefixes()) {
      count_exported(origin, id);
    } else if (origin.table->best(id) != nullptr) {
      count_received(*origin.table, id);
    }
  }
  return !origins_.empty();
}

void LeakForecast::count_received(const rib::Table& table, rib::PrefixId id) {
  const net::RouteKey key = table.route_key(id);
  Names before;
  Names after;
  for (const rib::Path& path : table.paths(id)) {
    if (path.is_eligible() && rib::tunnel_of(rib_, table, id, path)) {
      const net::Bytes attributes = rib_.attributes()[path.attributes].bytes();
      add_takers(before_, path, attributes, key.prefix, key.bytes, before);
      add_takers(after_, path, attributes, key.prefix, key.bytes, after);
    }
  }
  count_imports(key, before, after);
}

void LeakForecast::count_exported(const Origin& origin, rib::PrefixId id) {
  if (origin.table->best(id) == nullptr) {
    return;
  }
  const net::RouteKey key = origin.table->route_key(id);
  Names takers_before;
  Names takers_after;
  const rib::VrfExport before = export_of(before_, origin, id, takers_before);
  const rib::VrfExport after = export_of(after_, origin, id, takers_after);
  count_imports(key, takers_before, takers_after);

  VrfForecast& forecast = forecast_of(origin.vrf);
  const bool was_exported = before.outcome == rib::VrfExport::accepted;
  forecast.exports += was_exported ? 1 : 0;
  if (was_exported != (after.outcome == rib::VrfExport::accepted)) {
    (was_exported ? forecast.withheld : forecast.exported).add(key);
  } else if (was_exported && (before.rd != after.rd || !std::ranges::equal(before.attributes, after.attributes))) {
    forecast.altered.add(key);
    const auto kept = wire::targets_in(after.attributes);
    const auto had = wire::targets_in(before.attributes);
    const auto lost =
        std::ranges::find_if(had, [&](net::RouteTarget each) { return std::ranges::count(kept, each) == 0; });
    if (lost != had.end() && forecast.narrowed++ == 0) {
      forecast_.warnings.push_back(
          fmt::format("routes of VRF {} would lose the target {}, and leave the VRFs that import them by it",
                      origin.vrf.empty() ? config::default_vrf_name : std::string_view(origin.vrf), lost->to_string()));
    }
  }
}

rib::VrfExport LeakForecast::export_of(Side& side, const Origin& origin, rib::PrefixId id, Names& takers) {
  const auto rules = side.rules.find(origin.vrf);
  if (rules == side.rules.end()) {
    return {};
  }
  const rib::Table& table = *origin.table;
  work_ += rules->second.export_policy.weight();
  const rib::VrfExport exported = side.exporter.export_of(table, id, rules->second, side.local_asn, false);
  if (exported.outcome == rib::VrfExport::accepted) {
    net::Writer key;
    net::write_vpn_key(key, rules->second.rd, table.prefix(id));
    add_takers(side, exported.path, exported.attributes, table.prefix(id), key.view(), takers);
    std::erase(takers, origin.vrf);
  }
  return exported;
}

void LeakForecast::add_takers(Side& side, const rib::Path& path, net::Bytes attributes, const net::Prefix& prefix,
                              net::Bytes vpn_key, Names& takers) {
  rib::SourceIdentity source{.kind = rib_.sources()[path.source].kind, .asn = side.local_asn};
  source.leak = rib::Leak::by_target;
  const policy::OneKey keys(vpn_key);
  for (const net::RouteTarget target : side.derived_targets.targets_of(attributes)) {
    for (auto [entry, end] = side.by_target.equal_range(target); entry != end; ++entry) {
      const std::string_view vrf = entry->second;
      const auto take = [&](const rib::Importer::Outcome& outcome, std::span<policy::Item> /*items*/) {
        if (outcome.rejection == rib::Rejection::none) {
          takers.push_back(vrf);
        }
      };
      rib::Importer& importer = side.importers.at(vrf);
      policy::Item item{prefix};
      importer.run(source, unicast_family(item.prefix.version()), attributes, rib_.rpki().get(), {&item, 1}, take,
                   &keys);
      work_ += importer.rules().policy.weight();
    }
  }
}

void LeakForecast::count_imports(const net::RouteKey& key, Names& before, Names& after) {
  for (Names* names : {&before, &after}) {
    std::ranges::sort(*names);
    names->erase(std::ranges::unique(*names).begin(), names->end());
  }
  for (const std::string_view vrf : before) {
    VrfForecast& forecast = forecast_of(vrf);
    ++forecast.imports;
    if (!std::ranges::binary_search(after, vrf)) {
      forecast.dropped.add(key);
    }
  }
  for (const std::string_view vrf : after) {
    if (!std::ranges::binary_search(before, vrf)) {
      forecast_of(vrf).imported.add(key);
    }
  }
}

VrfForecast& LeakForecast::forecast_of(std::string_view vrf) {
  return forecast_.vrfs[std::string(vrf.empty() ? config::default_vrf_name : vrf)];
}

}  // namespace peregrine::plan
