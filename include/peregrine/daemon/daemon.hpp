// Connects the parts, gives them their configuration, and answers signals.
#pragma once

#include "peregrine/bgmp/service.hpp"
#include "peregrine/bmp/station.hpp"
#include "peregrine/control/read_only_socket.hpp"
#include "peregrine/control/server.hpp"
#include "peregrine/control/socket_claim.hpp"
#include "peregrine/daemon/added_neighbor_store.hpp"
#include "peregrine/daemon/reloader.hpp"
#include "peregrine/daemon/run_marker.hpp"
#include "peregrine/daemon/supervisor.hpp"
#include "peregrine/evpn/vtep.hpp"
#include "peregrine/http/server.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "peregrine/kernel/labeler.hpp"
#include "peregrine/mrt/dumper.hpp"
#include "peregrine/mrt/loader.hpp"
#include "peregrine/mrt/message_log.hpp"
#include "peregrine/nftables/enforcer.hpp"
#include "peregrine/plan/planner.hpp"
#include "peregrine/session/own_routes.hpp"
#include "peregrine/session/speaker.hpp"
#include "peregrine/state/state_file.hpp"

namespace peregrine::daemon {

class Daemon {
 public:
  // Throws if the configuration is invalid, or it cannot have its sockets.
  explicit Daemon(const std::filesystem::path& config_path);

  // Returns once a signal has stopped it and the neighbors have been told.
  void run();

 private:
  // Returns warnings.
  std::vector<std::string> apply(config::Config config, const rtr::Validator::State* rpki);
  plan::Live live_in(rib::InstanceId instance);
  void configure_aggregates(const config::Config& config);
  void add_vrfs(const config::Config& config);
  void remove_vrfs(const config::Config& config);
  void on_signal(int number);
  void finish_stopping();

  transport::Loop loop_;
  transport::Signals signals_;
  config::Config config_;
  transport::Closer closer_;
  state::StateFile state_;
  AddedNeighborStore added_neighbors_{state_};
  session::Routing routing_;
  session::OwnRoutes own_routes_{loop_, routing_.pipeline(), state_};
  session::OwnMemberships own_memberships_{routing_.rib()};
  mrt::Loader loader_;
  rtr::Validator validator_;
  kernel::Kernel kernel_;
  nftables::Enforcer flowspec_{loop_, routing_.pipeline(), kernel_.host().interfaces()};
  kernel::Labeler labeler_;
  session::Speaker speaker_;
  evpn::Vtep vtep_{loop_, routing_.pipeline(), speaker_, kernel_.host().interfaces(), state_};
  bgmp::Service bgmp_;
  bmp::Stations stations_;
  mrt::Dumper dumper_;
  mrt::MessageLog message_log_;
  plan::Planner planner_;
  Supervisor supervisor_;
  RunMarker marker_;
  Reloader reloader_;
  control::Services services_;
  http::Server http_;
  std::unique_ptr<control::SocketClaim> claim_;
  std::optional<control::Server> server_;
  control::ReadOnlySocket read_only_socket_;
};

}  // namespace peregrine::daemon
