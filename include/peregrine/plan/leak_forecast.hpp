// What new route targets, and new policies for them, would do to the routes that each VRF imports and exports now.
#pragma once

#include <deque>
#include <map>
#include <string>
#include <vector>

#include "peregrine/config/config.hpp"
#include "peregrine/plan/forecast.hpp"
#include "peregrine/rib/evpn_import.hpp"
#include "peregrine/rib/importer.hpp"
#include "peregrine/rib/vrf_exporter.hpp"

namespace peregrine::plan {

class LeakForecast {
 public:
  LeakForecast(const rib::Rib& rib, const config::Config& now, const config::Config& next, Forecast& forecast);

  // False once it is complete.
  bool step();

 private:
  using Names = std::vector<std::string_view>;

  // The VRFs under one of the two configurations.
  struct Side {
    Side(const rib::Rib& rib, const config::Config& config);

    net::Asn local_asn;
    std::map<std::string, rib::LeakRules> rules;
    std::multimap<net::RouteTarget, std::string_view> by_target;
    rib::DerivedTargets derived_targets;
    std::map<std::string_view, rib::Importer> importers;
    rib::VrfExporter exporter;
  };

  struct Origin {
    const rib::Table* table;
    std::string vrf;
  };

  void count_received(const rib::Table& table, rib::PrefixId id);
  void count_exported(const Origin& origin, rib::PrefixId id);
  rib::VrfExport export_of(Side& side, const Origin& origin, rib::PrefixId id, Names& takers);
  void add_takers(Side& side, const rib::Path& path, net::Bytes attributes, const net::Prefix& prefix,
                  net::Bytes vpn_key, Names& takers);
  void count_imports(const net::RouteKey& key, Names& before, Names& after);
  VrfForecast& forecast_of(std::string_view vrf);

  const rib::Rib& rib_;
  Forecast& forecast_;
  Side before_;
  Side after_;
  std::deque<Origin> origins_;  // those that are left
  size_t cursor_ = 0;
  size_t work_ = 0;
};

}  // namespace peregrine::plan
