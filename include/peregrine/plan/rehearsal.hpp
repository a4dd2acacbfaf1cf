// Carries a reload out on a copy of the pipeline, in short steps. So a forecast comes from the code that will do the
// reload, with aggregates, next hops and all, and the running router is only read.
#pragma once

#include <deque>
#include <functional>
#include <list>
#include <map>
#include <memory>

#include "peregrine/kernel/redistributor.hpp"
#include "peregrine/mrt/loader.hpp"
#include "peregrine/plan/stand_in.hpp"
#include "peregrine/rtr/validator.hpp"
#include "peregrine/session/originator.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::plan {

// The running router.
struct Live {
  const config::Config& config;
  advertise::Pipeline& pipeline;
  const session::Speaker& speaker;
  const session::Originator& originator;
  const mrt::Loader& loader;
};

class Rehearsal {
 public:
  Rehearsal(const Live& live, std::shared_ptr<const config::Config> next, rtr::Validator::State rpki,
            Forecast& forecast);

  // False once the forecast is complete.
  bool step();

 private:
  // The copy of one source of routes.
  struct Twin {
    std::unique_ptr<rib::AdjRibIn> routes;
    rib::Lineage live_lineage{};
    std::optional<rib::ImportRules> rules_after;  // absent if its routes would go
    net::FamilySet families_after = net::FamilySet::all();
  };

  // The eligible paths of each prefix before the change, the best first.
  struct Snapshot {
    std::deque<std::pair<rib::SourceId, uint32_t>> paths;
    std::deque<size_t> ends;  // by prefix ID
  };

  void configure(const config::Config& config);
  bool copy_host_routes();
  void add_sources();
  Twin& add_twin(const rib::AdjRibIn& original);
  void add_neighbor(const session::Neighbor& neighbor);
  void note_starts();
  void lay_out_stages();
  bool walk(rib::Rib& rib, const std::function<void(rib::Table&, rib::PrefixId)>& visit, size_t weight = 1);
  bool copy_routes();
  bool settle();
  void remember(const rib::Table& table, rib::PrefixId id);
  void change();
  void compare(const rib::Table& table, rib::PrefixId id);

  Live live_;
  std::shared_ptr<const config::Config> next_;
  rtr::Validator::State rpki_;
  Forecast& forecast_;

  advertise::Pipeline pipeline_{0};
  session::Originator originator_{pipeline_.rib()};
  kernel::Redistributor redistributor_{pipeline_.rib(), pipeline_.resolver()};
  std::map<rib::SourceId, Twin> twins_;  // by the ID of the original
  std::map<rib::Lineage, rib::Lineage> lineages_;
  std::map<rib::SourceId, NeighborForecast*> senders_;  // by the ID of the twin
  std::list<StandIn> stand_ins_;
  net::PerFamily<Snapshot> snapshots_;

  std::deque<std::function<bool()>> stages_;  // each is called until it returns false
  size_t heaviest_import_ = 1;
  size_t family_index_ = 0;
  net::Prefix next_host_route_;
  size_t cursor_ = 0;
  rib::RouteGroups groups_;
};

}  // namespace peregrine::plan
