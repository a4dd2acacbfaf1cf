#include "peregrine/daemon/daemon.hpp"

#include <csignal>
#include <cstring>

#include <spdlog/spdlog.h>

#include "peregrine/config/vrf.hpp"
#include "peregrine/daemon/logging.hpp"
#include "peregrine/privsep/grants.hpp"
#include "peregrine/session/leak_settings.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::daemon {

Daemon::Daemon(const std::filesystem::path& config_path, privsep::Confinement confinement,
               std::optional<uint32_t> predecessor_port)
    : signals_(outward_, privsep::daemon_signals(), [this](int number) { on_signal(number); }),
      closer_(outward_),
      state_(outward_),
      routing_(loop_),
      loader_(outward_, routing_.rib()),
      validator_(outward_, closer_, routing_.pipeline()),
      kernel_(
          loop_, routing_.pipeline(),
          [this] {
            bgmp_.on_interfaces();
            flowspec_.on_interfaces();
          },
          predecessor_port),
      labeler_(loop_, routing_.pipeline(), state_),
      speaker_(outward_, closer_, routing_, kernel_.host().interfaces(), state_, [this] { kernel_.catch_up(); }),
      bgmp_(outward_, closer_, routing_.view(), kernel_.host().interfaces()),
      stations_(outward_, closer_, routing_.view(), speaker_),
      dumper_(outward_, routing_.rib()),
      message_log_(outward_, speaker_),
      planner_(outward_, std::bind_front(&Daemon::live_in, this), validator_),
      supervisor_(outward_),
      reloader_(
          outward_, config_path, config_, routing_.pipeline(), validator_,
          [this](config::Config config, const rtr::Validator::State* rpki) { return apply(std::move(config), rpki); }),
      services_{config_,
                loop_,
                routing_.rib(),
                routing_.advertiser(),
                speaker_,
                own_routes_,
                loader_,
                validator_,
                kernel_,
                reloader_,
                planner_,
                stations_,
                dumper_,
                message_log_,
                bgmp_,
                state_,
                flowspec_,
                labeler_.lfib(),
                routing_.pipeline().leaker(),
                vtep_,
                upgrader_,
                confinement},
      http_(outward_, closer_, services_),
      server_(std::in_place, outward_, closer_, services_, control::Access::full),
      read_only_socket_(outward_, closer_, services_) {
  routing_.set_after_step([this] {
    kernel_.wake();
    flowspec_.wake();
    labeler_.wake();
    vtep_.wake();
    stations_.wake();
    bgmp_.wake();
  });
}

Daemon::Daemon(const std::filesystem::path& config_path, privsep::Confinement confinement)
    : Daemon(config_path, confinement, std::nullopt) {
  config::Config config = config::load(config_path);
  configure_logging(config.log);
  transport::privileged::ask_for(privsep::Grants(config).lines());
  claim_control_socket(config.control);  // before anything is touched, so that a second daemon does nothing else
  state_.open(config.control.state_path());
  config = carry_over_or_suspend(std::move(config), added_neighbors_.restore());
  for (const std::string& warning : config.warnings) {
    spdlog::warn("{}", warning);
  }

  labeler_.lfib().restore();
  vtep_.restore();
  ask_to_remove_leftovers(config);
  transport::privileged::seal();
  add_vrfs(config);
  const bool found_routes = kernel_.start(config, RunMarker::table_and_metric_left(config.control.socket));
  if (config.restarts_gracefully() && (found_routes || RunMarker::was_left(config.control.socket))) {
    speaker_.defer_selection(config, session::SessionRecord::read(config.control.socket));
  }
  // With no routes yet, this need not be a change of the pipeline.
  const rtr::Validator::State rpki = validator_.plan(config.rpki).compute();
  apply(std::move(config), &rpki);
}

void Daemon::claim_control_socket(const config::Control& control) {
  claim_ = std::make_unique<control::SocketClaim>(control.socket, std::chrono::seconds(1));
  if (server_) {
    server_->listen(claim_->take_listening_socket());
  }
  config_.control = control;
}

// The daemon before this one may have had another configuration.
void Daemon::ask_to_remove_leftovers(const config::Config& config) {
  privsep::Grants grants;
  if (const auto place = RunMarker::table_and_metric_left(config.control.socket)) {
    grants.allow_routes(*place);
  }
  for (const auto& [use, binding] : labeler_.lfib().bindings()) {
    if (binding.label < config.mpls.first_label || binding.label > config.mpls.last_label) {
      grants.allow_labels(binding.label, binding.label);
    }
  }
  if (vtep_.has_leftovers()) {
    grants.allow_neighbor_entries();
  }
  if (transport::privileged::link_status(nftables::Enforcer::marker_beside(config.control.socket))) {
    grants.allow_filters();
  }
  transport::privileged::ask_for(grants.lines());
}

void Daemon::run() {
  if (upgrader_.latest()) {
    begin_as_successor();
  } else {
    spdlog::info("peregrined {} started: AS {}, router ID {}, {} neighbor(s)", PEREGRINE_VERSION, config_.router.asn,
                 config_.router.id.to_string(), config_.neighbors.size());
    Supervisor::tell_ready();
  }
  if (!services_.confinement.has_seccomp) {
    spdlog::warn("the routing process has no seccomp filter, since this kernel or container allows none");
  }
  for (loop_.run(); upgrader_.wants_pause(); loop_.run()) {
    upgrader_.hand_over();
  }
  state_.finish();
}

// All that can fail comes first.
std::vector<std::string> Daemon::apply(config::Config config, const rtr::Validator::State* rpki) {
  if (!server_) {
    throw std::runtime_error("the daemon is stopping");
  }
  if (const std::string_view why = loader_.why_refused(config.router); !why.empty()) {
    throw std::runtime_error(std::string(why));
  }
  const bool moves_socket = config.control.socket != config_.control.socket;
  auto claim = moves_socket ? std::make_unique<control::SocketClaim>(config.control.socket) : nullptr;
  http_.configure(config.http);
  kernel_.catch_up();  // an interface may have been made just now, for this configuration
  try {
    read_only_socket_.prepare(config.control.read_only_socket);
    bgmp_.prepare(config);
    speaker_.listen(config);
  } catch (const std::runtime_error&) {
    read_only_socket_.abandon();
    http_.configure(config_.http);
    bgmp_.prepare(config_);
    throw;
  }

  add_vrfs(config);
  kernel_.follow_devices();
  speaker_.configure(config);
  if (claim && server_) {
    server_->listen(claim->take_listening_socket());
    claim_ = std::move(claim);
  }
  read_only_socket_.commit();
  state_.open(config.control.state_path());
  configure_logging(config.log);
  routing_.rib().journal().set_capacity(size_t{config.history.megabytes} << 20);
  bgmp_.configure(config);
  stations_.configure(config);
  dumper_.configure(config);
  message_log_.configure(config.mrt.log);
  kernel_.configure(config);
  flowspec_.configure(config);
  marker_.put(config.control.socket, kernel_.wanted_table_and_metric());
  loader_.set_router(config.router.public_asn(), config.router.id.v4_bits());
  own_routes_.reload(config);
  configure_aggregates(config);
  routing_.pipeline().leaker().configure(session::leak_settings(config, routing_.rib().vrfs()));
  own_memberships_.configure(config);
  labeler_.configure(config);
  vtep_.configure(config);
  remove_vrfs(config);
  if (rpki != nullptr) {
    validator_.configure(config.rpki, *rpki);
  }
  added_neighbors_.update(added_neighbors(config));
  config.rpki.loaded.data.reset();  // the validator follows the file from here on
  config.take_over_hits(config_);
  config_ = std::move(config);
  routing_.wake();
  return speaker_.bfd_errors();
}

plan::Live Daemon::live_in(rib::InstanceId instance) {
  const kernel::Instance& kernel = kernel_.instance(instance);
  return {config_, routing_.rib(), speaker_,     own_routes_.in(instance).originator(),
          loader_, kernel.host(),  kernel.fib(), vtep_};
}

void Daemon::configure_aggregates(const config::Config& config) {
  const auto configure = [&](const std::string& vrf) {
    const config::InstanceSections own = sections_of(config, vrf);
    rib::Aggregator& aggregator = routing_.pipeline().aggregator(routing_.rib().vrfs().instance_of(vrf));
    aggregator.configure(own.aggregates, config.router.public_asn(), own.router_id.v4_bits());
  };
  configure({});
  for (const auto& [name, vrf] : config.vrfs) {
    configure(name);
  }
}

void Daemon::add_vrfs(const config::Config& config) {
  for (const auto& [name, vrf] : config.vrfs) {
    if (routing_.rib().vrfs().find(name) == nullptr) {
      routing_.rib().add_vrf(name);
    }
  }
}

void Daemon::remove_vrfs(const config::Config& config) {
  for (const auto& [name, vrf] : config_.vrfs) {
    if (!config.vrfs.contains(name)) {
      routing_.pipeline().remove_vrf(routing_.rib().vrfs().instance_of(name));
    }
  }
}

void Daemon::on_signal(int number) {
  if (number == SIGHUP) {
    reloader_.request(std::nullopt);
    return;
  }
  if (!server_) {
    return;
  }
  const bool to_restart = number == SIGUSR2;
  spdlog::info("stopping on SIG{}{}", sigabbrev_np(number), to_restart ? ", to restart; the kernel's routes stay" : "");
  Supervisor::tell_stopping();
  upgrader_.shut_down();
  own_routes_.finish_batches();
  state_.shut_down(to_restart);
  server_.reset();
  read_only_socket_.close();
  http_.configure(std::nullopt);
  flowspec_.shut_down(to_restart);
  speaker_.shut_down(to_restart);
  stations_.close();
  bgmp_.close();
  if (to_restart) {
    kernel_.freeze();
    labeler_.lfib().freeze();
    vtep_.freeze();
    finish_stopping();
  } else {
    marker_.remove();
    kernel_.remove_all(
        [this] { labeler_.lfib().remove_all([this] { vtep_.remove_all([this] { finish_stopping(); }); }); });
  }
}

void Daemon::finish_stopping() {
  closer_.when_idle([this] { loop_.stop(); });
}

}  // namespace peregrine::daemon
