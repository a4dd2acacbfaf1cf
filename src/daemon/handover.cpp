// The daemon into a snapshot and out of it: which parts go, in which order, and what work comes in between.
#include "peregrine/advertise/handover.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/config/handover.hpp"
#include "peregrine/daemon/daemon.hpp"
#include "peregrine/daemon/logging.hpp"
#include "peregrine/transport/inheritance.hpp"

namespace peregrine::daemon {
namespace {

// For the kernel to answer what has been asked of it. After that, the successor sends what differs.
constexpr std::chrono::seconds patience_for_kernel{2};

// Leaked routes that are otherwise equal are ranked by it.
std::vector<std::string> vrfs_by_instance(const rib::Vrfs& vrfs) {
  std::vector<std::string> names;
  for (const auto& [name, vrf] : vrfs.all()) {
    names.push_back(name);
  }
  std::ranges::sort(names, {}, [&](const std::string& name) { return vrfs.instance_of(name); });
  return names;
}

}  // namespace

std::string_view Daemon::why_busy() const {
  const std::array<std::pair<bool, std::string_view>, 6> all{{
      {reloader_.is_busy(), "a reload is under way"},
      {loader_.is_loading(), "an MRT file is being loaded"},
      {dumper_.is_dumping(), "an MRT dump is being written"},
      {kernel_.is_moving(), "our routes in the kernel are moving to another table or metric"},
      {server_ && server_->has_open_batch(), "a client is in the middle of a batch"},
      {routing_.has_rules_to_step(), "a change of rules is being applied"},
  }};
  const auto* found = std::ranges::find(all, true, [](const auto& each) { return each.first; });
  return found != all.end() ? found->second : "";
}

std::function<void(net::SnapshotWriter&)> Daemon::plan_preparation() {
  prepared_ = {config_.source, reloader_.fallback_source(), validator_.cache_data()};
  return [prepared = prepared_, port = kernel_.port(),
          vrfs = vrfs_by_instance(routing_.rib().vrfs())](net::SnapshotWriter& out) {
    out(port);
    out.begin("configuration");
    config::hand_over(out, *prepared.source);
    out(prepared.fallback != nullptr);
    if (prepared.fallback) {
      config::hand_over(out, *prepared.fallback);
    }
    out(vrfs);
    rtr::Validator::hand_over(out, prepared.caches, {});
  };
}

bool Daemon::is_preparation_valid() const {
  return prepared_.source == config_.source && prepared_.fallback == reloader_.fallback_source();
}

Daemon::Daemon(const std::filesystem::path& config_path, privsep::Confinement confinement, Predecessor& predecessor)
    : Daemon(config_path, confinement, predecessor.netlink_port()) {
  net::SnapshotReader& in = predecessor.in();
  control::UpgradeResult& result = upgrader_.begin_succession();
  result.earlier_version = predecessor.version();
  outward_.hold(true);
  routing_.pipeline().hold(true);

  in.begin("configuration");
  std::unique_ptr<config::Config> file = predecessor.take_file();
  config::Config config = config::take_over(in, file->rpki.loaded);
  if (in.read<bool>()) {
    reloader_.set_fallback(config::take_over(in, file->rpki.loaded));
  }
  if (!has_same_text(config, *std::exchange(file, nullptr))) {
    result.warnings.emplace_back("the configuration file has changed since it was last applied; 'reload' applies it");
  }
  configure_logging(config.log);
  for (const std::string& name : in.read<std::vector<std::string>>()) {
    in.require(config.vrfs.contains(name));
    routing_.rib().add_vrf(name);
  }
  validator_.take_over(in);
  rtr::Validator::State rpki = validator_.plan(config.rpki).compute();
  kernel_.start(config, std::nullopt);
  predecessor.tell(privsep::Progress::prepared);

  const auto paused_at = in.read<net::Time>();
  if (validator_.take_over(in)) {
    rpki = validator_.plan(config.rpki).compute();
  }
  take_over(in, std::move(config), rpki, result);
  predecessor.tell(privsep::Progress::ready, fmt::format("{} sessions, {} routes, {} changed", result.sessions,
                                                         result.routes, result.changed_routes));
  do {
    speaker_.take_over_last_word(in);
    predecessor.tell(privsep::Progress::armed);
  } while (!predecessor.has_handed_over());
  result.pause = net::Clock::now() - paused_at;
}

void Daemon::pause(const std::function<void()>& tend) {
  outward_.hold(true);
  own_routes_.finish_batches();
  // An answer may wait for a write of the state file, which it asks for only once it is looked at.
  for (int round = 0; round < 2 && server_; ++round) {
    server_->finish_replies();
    state_.flush([this] { keep_alive(); });
  }
  if (server_) {
    server_->finish_replies();
  }
  loop_.run_until([&, limit = net::Clock::now() + patience_for_kernel](bool is_idle) {
    tend();
    const advertise::Pipeline& pipeline = routing_.pipeline();
    return is_idle && (pipeline.is_deferring() || net::Clock::now() >= limit ||
                       (!pipeline.is_awaiting() && (!flowspec_.error().empty() || flowspec_.is_converged())));
  });
}

void Daemon::hand_over(net::SnapshotWriter& out, net::Time paused_at) {
  out(paused_at);
  rtr::Validator::hand_over(out, validator_.cache_data(), prepared_.caches);
  out.begin("daemon");
  out(services_.started, routing_.rib().arrival_clock().own_time(services_.started));
  reloader_.hand_over(out);
  transport::hand_over_descriptors(out);
  state_.hand_over(out);
  speaker_.hand_over_setting(out);
  bgmp_.hand_over(out);

  advertise::Handover handover(routing_.pipeline(), out);
  kernel_.hand_over(out);
  flowspec_.hand_over(out);
  vtep_.hand_over(out);
  own_routes_.hand_over(out);
  if (server_) {
    server_->hand_over(out);
  }
  speaker_.hand_over(handover);
  loader_.hand_over(handover);
  handover.write_routes();
  handover.write_exports();
}

void Daemon::take_over(net::SnapshotReader& in, config::Config config, const rtr::Validator::State& rpki,
                       control::UpgradeResult& result) {
  in.begin("daemon");
  in(services_.started);
  routing_.rib().arrival_clock() = {services_.started, in.read<net::WallTime>()};
  reloader_.take_over(in);
  transport::take_over_descriptors(in);
  claim_control_socket(config.control);
  state_.take_over(in, config.control.state_path());
  speaker_.take_over_setting(in);
  bgmp_.take_over(in);
  added_neighbors_.restore();
  labeler_.lfib().restore();
  vtep_.restore();
  apply(std::move(config), &rpki);
  routing_.rib().journal().set_capacity(0);  // none of this is news

  advertise::Pipeline& pipeline = routing_.pipeline();
  advertise::Takeover takeover(pipeline, in);
  kernel_.take_over(in);
  flowspec_.take_over(in);
  vtep_.take_over(in);
  own_routes_.take_over(in);
  if (server_) {
    server_->take_over(in);
  }
  speaker_.take_over(takeover);
  loader_.take_over(takeover);

  // The rules are put in place while there are no routes to import again. The VTEP must have every route before it
  // decides where a host is, and all that follows from the routes must be there before they are compared.
  const auto has_read_all = [this](bool is_idle) { return is_idle && !labeler_.has_work() && !vtep_.is_reading(); };
  loop_.run_until(std::identity());
  takeover.read_routes();
  loop_.run_until(has_read_all);
  if (!speaker_.deferral().is_on()) {
    pipeline.defer(false);
    loop_.run_until([&](bool is_idle) { return is_idle && !pipeline.is_awaiting(); });
  }
  takeover.read_exports();

  routing_.rib().journal().set_capacity(size_t{config_.history.megabytes} << 20);
  result.sessions =
      std::ranges::count_if(speaker_.neighbors(), [](const auto& each) { return each.second.session() != nullptr; });
  result.routes = takeover.route_count();
  result.changed_routes = takeover.difference_count();
}

void Daemon::begin_as_successor() {
  const control::UpgradeResult& result = *upgrader_.latest();
  spdlog::info("upgraded from {} to {}, with {} session(s) and {} route(s); {} go out otherwise than before",
               result.earlier_version, PEREGRINE_VERSION, result.sessions, result.routes, result.changed_routes);
  routing_.pipeline().hold(false);
  go_on();
  flowspec_.go_on();
  upgrader_.await_parent();
}

void Daemon::keep_alive() {
  speaker_.keep_alive();
  supervisor_.tell_alive();
}

void Daemon::go_on() {
  outward_.hold(false);
  speaker_.go_on();
}

void Daemon::forget_predecessor() {
  speaker_.bfd_errors();  // by then BFD has taken its sockets
  transport::close_inherited_descriptors();
  kernel_.forget_predecessor();
}

}  // namespace peregrine::daemon
