// Works out what a reload would do, in short steps and a slice of the table at a time. The routes pass through the code
// that will do the reload, and the running router is not changed. One run is for one instance.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <string>

#include "peregrine/mrt/loader.hpp"
#include "peregrine/plan/export_forecast.hpp"
#include "peregrine/plan/kernel_forecast.hpp"
#include "peregrine/plan/planned_rib.hpp"
#include "peregrine/rtr/validator.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::evpn {
class Vtep;
}

namespace peregrine::plan {

// The running router, as one of its instances has it.
struct Live {
  const config::Config& config;
  rib::Reader rib;
  const session::Speaker& speaker;
  const session::Originator& originator;
  const mrt::Loader& loader;
  const kernel::HostTable& host;
  const kernel::Fib& fib;
  const evpn::Vtep& vtep;

  rib::InstanceId instance() const { return fib.instance(); }
};

// The neighbors that would be sent more than their max-prefix-out, with the words for it.
using Overflows = std::map<std::string, std::string>;

class DryRun {
 public:
  // The sessions of `ended` are taken to end, with their routes.
  DryRun(const Live& live, std::shared_ptr<const config::Config> next, const rtr::Validator::State& rpki,
         Overflows ended, Forecast& forecast);

  // False once the forecast is complete.
  bool step();

  // With those that were given. If there are more, the forecast holds only after another run with all of them.
  Overflows overflows() const;

 private:
  enum class Stage : uint8_t { host_routes, flow_destinations, sources, own_prefixes, table, own_prefixes_again, done };

  struct EstablishedSession;
  struct Limit {
    std::string neighbor;
    session::Overflow overflow;
    const size_t* routes_after;
  };

  void add_sources();
  void add_neighbor(const session::Neighbor& neighbor, const std::optional<config::Neighbor>& entry,
                    std::vector<EstablishedSession>& sessions);
  void add_accepted_limits(const std::string& neighbor, rib::PeerId sender, const config::PrefixLimit& limit);
  void form_groups(net::Family family, std::span<const EstablishedSession> sessions);
  void note_starts();

  void begin_slice();
  void end_family();
  void fill(Slice& slice);
  void continue_slice(Slice& slice);
  void count_paths(const Slice& slice);
  void count_accepted(net::Family family, std::span<const PathKey> paths);
  void count_losses(const Slice& slice, size_t index);

  Live live_;
  std::string vrf_;
  std::shared_ptr<const config::Config> next_;
  bool has_new_rpki_;
  Overflows ended_;
  Forecast& forecast_;

  PlannedRib planned_;
  ExportForecast exports_;
  KernelForecast kernel_;
  std::map<rib::PeerId, NeighborForecast*> senders_;
  net::PerFamily<std::deque<ReceiverGroup>> groups_;
  std::vector<Limit> limits_;
  std::map<rib::PeerId, net::PerFamily<size_t>> accepted_after_;  // of the senders that have a limit on them

  Stage stage_ = Stage::host_routes;
  size_t family_index_ = 0;
  size_t cursor_ = 0;
  std::deque<Slice> own_slices_;
  std::optional<Slice> slice_;
  size_t next_group_ = 0;
  size_t next_prefix_ = 0;
};

}  // namespace peregrine::plan
