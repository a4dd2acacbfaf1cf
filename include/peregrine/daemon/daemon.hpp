// Connects the parts, gives them their configuration, and answers signals.
#pragma once

#include "peregrine/bgmp/service.hpp"
#include "peregrine/bmp/station.hpp"
#include "peregrine/control/read_only_socket.hpp"
#include "peregrine/control/server.hpp"
#include "peregrine/control/socket_claim.hpp"
#include "peregrine/daemon/added_neighbor_store.hpp"
#include "peregrine/daemon/predecessor.hpp"
#include "peregrine/daemon/reloader.hpp"
#include "peregrine/daemon/run_marker.hpp"
#include "peregrine/daemon/supervisor.hpp"
#include "peregrine/daemon/upgrader.hpp"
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
#include "peregrine/transport/signals.hpp"

namespace peregrine::daemon {

class Daemon : Upgrader::Subject {
 public:
  // Throws if the configuration is invalid, or it cannot have its sockets.
  Daemon(const std::filesystem::path& config_path, privsep::Confinement confinement);

  // Returns once it is the daemon in place of the predecessor, and throws if it cannot be.
  Daemon(const std::filesystem::path& config_path, privsep::Confinement confinement, Predecessor& predecessor);

  // Returns once a signal has stopped it and the neighbors have been told.
  void run();

 private:
  // What a successor has been sent ahead of the pause.
  struct Preparation {
    std::shared_ptr<const config::Source> source;
    std::shared_ptr<const config::Source> fallback;
    std::vector<rtr::CacheData> caches;
  };

  // Only connects the parts.
  Daemon(const std::filesystem::path& config_path, privsep::Confinement confinement,
         std::optional<uint32_t> predecessor_port);

  void claim_control_socket(const config::Control& control);
  void ask_to_remove_leftovers(const config::Config& config);

  // Returns warnings.
  std::vector<std::string> apply(config::Config config, const rtr::Validator::State* rpki);
  plan::Live live_in(rib::InstanceId instance);
  void configure_aggregates(const config::Config& config);
  void add_vrfs(const config::Config& config);
  void remove_vrfs(const config::Config& config);
  void on_signal(int number);
  void finish_stopping();

  // These are in handover.cpp.
  std::string_view why_busy() const override;
  std::function<void(net::SnapshotWriter&)> plan_preparation() override;
  bool is_preparation_valid() const override;
  void pause(const std::function<void()>& tend) override;
  void hand_over(net::SnapshotWriter& out, net::Time paused_at) override;
  void hand_over_last_word(net::SnapshotWriter& out) override { speaker_.hand_over_last_word(out); }
  void keep_alive() override;
  void forget_preparation() override { prepared_ = {}; }
  void hand_over_bfd(net::SnapshotWriter& out) override { speaker_.hand_over_bfd(out); }
  void resume_bfd() override { speaker_.resume_bfd(); }
  bool has_signal_waiting() const override { return signals_.has_waiting(); }
  void go_on() override;
  void leave() override { message_log_.finish(); }
  void forget_predecessor() override;
  void take_over(net::SnapshotReader& in, config::Config config, const rtr::Validator::State& rpki,
                 control::UpgradeResult& result);
  void begin_as_successor();

  // An upgrade holds all that deals with the world outside, while the routes and what follows them come to rest.
  transport::Loop loop_;
  transport::Loop outward_{transport::Loop::GateInto{loop_}};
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
  Preparation prepared_;
  Upgrader upgrader_{outward_, *this};
  control::Services services_;
  http::Server http_;
  std::unique_ptr<control::SocketClaim> claim_;
  std::optional<control::Server> server_;
  control::ReadOnlySocket read_only_socket_;
};

}  // namespace peregrine::daemon
