#include "peregrine/kernel/kernel.hpp"

#include <algorithm>
#include <utility>

#include <spdlog/spdlog.h>

#include "peregrine/config/vrf.hpp"
#include "peregrine/kernel/vrf_devices.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::kernel {

namespace {

using namespace std::chrono_literals;

// The kernel's thread never waits for work, and little is queued ahead of an urgent change.
constexpr size_t most_writes_under_way = 4;

constexpr net::Duration scan_delay = 20ms;  // one event is often several notifications
constexpr net::Duration routine_scan_interval = 10min;
constexpr net::Duration first_retry_delay = 200ms;
constexpr net::Duration longest_retry_delay = 1min;

}  // namespace

Kernel::Kernel(transport::Loop& loop, advertise::Pipeline& pipeline, std::function<void()> on_interfaces,
               std::optional<uint32_t> predecessor_port)
    : pipeline_(pipeline),
      on_interfaces_(std::move(on_interfaces)),
      host_(pipeline.rib().pool()),
      monitor_(loop, host_, *this, agent_.port(), predecessor_port),
      default_(instances_.try_emplace(rib::default_instance, pipeline, host_, rib::default_instance).first->second),
      vrfs_to_write_(pipeline.rib()),
      vrf_watch_(pipeline.rib().vrfs(), std::bind_front(&Kernel::on_vrf_change, this)),
      igp_(loop, host_, pipeline.rib().next_hops(), [this] { wake(); }),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      timer_(loop, [this] { wake(); }),
      inbox_(loop) {}

bool Kernel::start(const config::Config& config, const std::optional<TableAndMetric>& left_at) {
  monitor_.set_buffer_size(config.kernel.netlink_buffer);
  host_.set_default_vrf(config.kernel.table, vrf_of_process());
  if (!config.vrfs.empty()) {
    read_links();
    follow_devices();
  }
  for (auto& [id, instance] : instances_) {
    instance.config_ = sections_of(config, pipeline_.rib().vrfs().name_of(id)).kernel;
    set_place(instance, left_at && id == rib::default_instance ? left_at : instance.wanted_place());
  }
  begin_monitor_scan();
  for (std::optional part = Part::links; part;) {
    const DumpChunk chunk = agent_.read_dump(*part);
    part = Monitor::part_after(chunk);
    if (const auto result = monitor_.take(chunk)) {
      finish_scan(*result);
    }
  }
  if (!counters_.last_error.empty()) {
    throw std::runtime_error(counters_.last_error);
  }
  while (host_.has_changes()) {
    host_.take_changes();  // nobody has read it yet
  }
  worker_.emplace(agent_loop_, "peregrine-fib");
  return has_found_routes_;
}

// The scan must know the VRFs' tables before it begins. It also makes good whatever goes wrong here.
void Kernel::read_links() {
  for (bool is_last = false; !is_last;) {
    const DumpChunk chunk = agent_.read_dump(Part::links);
    for_each_message(chunk.messages, [this](const nlmsghdr& message) {
      if (const auto event = parse_event(message)) {
        host_.apply(*event);
      }
    });
    is_last = chunk.is_last;
  }
}

void Kernel::configure(const config::Config& config) {
  if (config.kernel.table != default_.config().table) {
    host_.set_default_vrf(config.kernel.table, vrf_of_process());
    ask_for_scan(0s);
  }
  configure(default_, config.kernel, config.router.public_asn());
  default_.redistributor_.step();
  for (const auto& [name, vrf] : config.vrfs) {
    configure(instances_.at(pipeline_.rib().vrfs().instance_of(name)), vrf->kernel, config.router.public_asn());
  }
  igp_.configure(config.kernel);
  monitor_.set_buffer_size(config.kernel.netlink_buffer);
  retry_delay_ = {};
}

void Kernel::configure(Instance& instance, const config::Kernel& config, net::Asn local_asn) {
  instance.configure(config, local_asn);
  // With the change of rules, so that End-of-RIB does not overtake the routes of a small table.
  if (instance.id() != rib::default_instance && instance.redistributor_.step()) {
    vrfs_to_redistribute_.add(instance.id());
  }
  review_sources(instance);
  queue(instance);
}

void Kernel::queue(const Instance& instance) {
  if (instance.id() != rib::default_instance) {
    vrfs_to_write_.add(instance.id());
  }
  wake();
}

void Kernel::follow_devices() {
  rib::Vrfs& vrfs = pipeline_.rib().vrfs();
  auto devices = find_devices(vrfs, host_.interfaces());
  std::erase_if(devices, [](const auto& each) { return each.second == *each.first; });
  const auto moves = [](const rib::Vrf& vrf, const rib::VrfDevice& now) {
    return now.device != vrf.device || now.table != vrf.table;
  };
  for (const auto& [vrf, now] : devices) {
    if (moves(*vrf, now)) {
      host_.set_device(vrf->instance, 0, 0);  // first for all, since two may have swapped names
    }
  }
  for (const auto& [vrf, now] : devices) {
    if (moves(*vrf, now)) {
      host_.set_device(vrf->instance, now.device, now.table);
      ask_for_scan(scan_delay);
    }
    if (now.is_up) {
      spdlog::info("VRF {}: up, with table {}", vrf->name, now.table);
    } else {
      spdlog::warn("VRF {}: {}", vrf->name, now.problem);
    }
    vrfs.set_device(vrf->instance, now);
  }
}

// An instance outlasts its VRF, to take its routes out of the kernel and to serve the next.
void Kernel::on_vrf_change(const rib::Vrf& vrf, rib::Vrfs::Change change) {
  rib::Rib& rib = pipeline_.rib();
  const HostTable& table = host_.add_vrf(vrf.instance, rib.pool(vrf.instance));
  Instance& instance = instances_.try_emplace(vrf.instance, pipeline_, table, vrf.instance).first->second;
  if (change == rib::Vrfs::Change::removed) {
    host_.set_device(vrf.instance, 0, 0);
    instance.configure({}, 0);
  }
  instance.configure_fib();
  for (const auto& [key, id] : rib.next_hops().of(vrf.instance)) {
    rib.next_hops().outdate(id);
  }
  rib.wake();
  queue(instance);
}

void Kernel::remove_all(std::function<void()> done) {
  is_leaving_ = true;
  on_left_ = std::move(done);
  for (auto& [id, instance] : instances_) {
    instance.is_leaving_ = true;
    instance.configure_fib();
    queue(instance);
  }
  // The record is in doubt, and there will be no later scan.
  catch_up();
  if (!instances_by_table_.empty() && scan_due_ < net::Clock::now() + longest_retry_delay + 1s) {
    scan_due_ = rest_until_ = {};
  }
  wake();
}

Kernel::Counters Kernel::counters() const {
  Counters counters = counters_;
  counters.overruns = monitor_.overruns();
  counters.foreign_changes = interference_.changes();
  return counters;
}

bool Kernel::is_moving() const {
  return std::ranges::any_of(instances_by_table_,
                             [](const auto& each) { return each.second->wanted_place() != each.second->place_; });
}

void Kernel::hand_over(net::SnapshotWriter& out) const {
  out.begin("IGP costs");
  out(host_.igp_costs());
}

void Kernel::take_over(net::SnapshotReader& in) {
  in.begin("IGP costs");
  for (auto& [daemon, costs] : in.read<std::map<IgpDaemon, IgpCosts>>()) {
    host_.set_igp_costs(daemon, std::move(costs));
  }
  wake();
}

bool Kernel::may_write() const {
  return !is_frozen_ && (is_leaving_ || !pipeline_.is_deferring());
}

bool Kernel::is_converged() {
  catch_up();
  const bool is_scan_due = scan_due_ <= net::Clock::now() + longest_retry_delay;
  return writes_under_way_ == 0 && scan_began_ == net::never && !is_scan_due && !host_.has_changes() &&
         !pipeline_.resolver().has_work() &&
         std::ranges::all_of(instances_, [](auto& each) { return each.second.is_converged(); });
}

bool Kernel::step() {
  pass_on_changes();
  if (const auto lost = pipeline_.resolver().take_lost(); lost && !is_leaving_ && !is_frozen_) {
    if (const auto dropped = loss_log_limit_.admit(net::Clock::now())) {
      const std::string& vrf = pipeline_.rib().vrfs().name_of(lost->instance);
      spdlog::warn("next hop {}{} has become unreachable; 'next-hops{}' shows all{}", lost->address.to_string(),
                   vrf.empty() ? "" : " in VRF " + vrf, vrf.empty() ? "" : " --vrf " + vrf, *dropped);
    }
  }
  const bool has_more_in_vrfs =
      vrfs_to_redistribute_.step(rib::InstanceQueue::turns_per_step,
                                 [this](rib::InstanceId id) { return instances_.at(id).redistributor_.step(); });
  const bool has_more_changes = default_.redistributor_.step() || has_more_in_vrfs || host_.has_changes();

  if (scan_began_ == net::never) {
    const net::Time due = default_.must_look_first() && may_write() ? rest_until_ : std::max(scan_due_, rest_until_);
    if (net::Clock::now() >= due) {
      begin_scan();
    } else {
      timer_.expire_by(due);
    }
  }
  return (may_write() && writes_under_way_ < most_writes_under_way && write()) || has_more_changes;
}

void Kernel::pass_on_changes() {
  if (!host_.has_changes()) {
    return;
  }
  const Host::Changes changes = host_.take_changes();
  default_.pass_on(changes);
  for (const auto& [id, of_vrf] : changes.vrfs) {
    instances_.at(id).pass_on(of_vrf);
    vrfs_to_write_.add(id);
  }
  if (!changes.links.empty()) {
    follow_links(changes.links);
  }
  igp_.wake();
}

void Kernel::follow_links(const std::set<uint32_t>& links) {
  bool concerns_vrfs = false;
  for (const uint32_t index : links) {
    pipeline_.resolver().note_interface(index);
    const net::Interface* link = host_.interfaces().find(index);
    concerns_vrfs |= link == nullptr || link->is_vrf || pipeline_.rib().vrfs().find(link->names.front()) != nullptr;
  }
  if (concerns_vrfs) {
    follow_devices();
  }
  for (auto& [id, instance] : instances_) {
    instance.fib_.installed().retry();
    if (instance.fib_.installed().has_refusals()) {
      queue(instance);
    }
    review_sources(instance);
  }
  on_interfaces_();
}

void Kernel::review_sources(Instance& instance) {
  for (const std::string& line : instance.review_sources()) {
    warn(line, instance.id());
  }
}

std::vector<std::string> Kernel::advice(rib::InstanceId id) const {
  std::vector<std::string> lines = instance(id).missing_sources();
  if (id == rib::default_instance) {
    std::ranges::copy(igp_.warnings(), std::back_inserter(lines));
  }
  return lines;
}

// True if there may be more to do.
bool Kernel::write() {
  if (const net::Time now = net::Clock::now(); fib().installs() && now - compat_mode_read_at_ > 1s) {
    compat_mode_read_at_ = now;
    default_.fib_.set_compat_mode(is_sysctl_on("ipv4/nexthop_compat_mode", true));
  }
  if (instances_.size() > 1 && rpki_.lock() != pipeline_.rib().rpki()) {
    rpki_ = pipeline_.rib().rpki();
    std::ranges::for_each(instances_, [this](const auto& each) { queue(each.second); });
  }
  const bool has_written = write(default_);
  const bool has_more = vrfs_to_write_.step(rib::InstanceQueue::turns_per_step, [this](rib::InstanceId id) {
    const auto entry = instances_.find(id);
    return entry != instances_.end() && write(entry->second);
  });
  if (on_left_ && !has_written && !has_more && writes_under_way_ == 0 && scan_began_ == net::never &&
      std::ranges::none_of(instances_, [](const auto& each) { return each.second.must_look_first(); })) {
    std::exchange(on_left_, nullptr)();
  }
  return has_written || has_more;
}

// True if it has done something. Otherwise an answer or the end of a scan has it called again.
bool Kernel::write(Instance& instance) {
  Fib& fib = instance.fib_;
  fib.hold_ipv6(is_dumping_ipv6_);
  if (instance.must_look_first()) {
    if (scan_began_ == net::never && scan_due_ > net::Clock::now()) {
      ask_for_scan(0s);
    }
    return false;
  }
  if (!fib.gather_work()) {
    if (instance.writes_under_way_ == 0 && scan_began_ == net::never && instance.must_move()) {
      move(instance);
    }
    return false;
  }
  if (net::Buffer requests = fib.step(); !requests.empty()) {
    ++writes_under_way_;
    ++instance.writes_under_way_;
    for_each_message(requests, [this](const nlmsghdr& request) {
      ++counters_.requests;
      monitor_.note_request(request);
    });
    agent_loop_.post([this, &instance, requests = std::move(requests)] {
      inbox_.post([this, &instance, result = agent_.write(requests)] { take(instance, result); });
    });
  }
  if (const auto prefix = fib.take_shadowed()) {
    if (const std::string why = instance.why_shadowed(*prefix); !why.empty()) {
      warn(fmt::format("traffic to {} does not follow BGP: {}", prefix->to_string(), why), instance.id());
    }
  }
  return true;
}

// Its routes have left their old place. A table has the routes of one instance at a time.
void Kernel::move(Instance& instance) {
  if (instance.place_) {
    set_place(instance, std::nullopt);
    for (const rib::InstanceId id : std::exchange(waiting_for_table_, {})) {
      queue(instances_.at(id));
    }
    ask_for_scan(0s);
  }
  const std::optional<TableAndMetric> wanted = instance.wanted_place();
  if (wanted && instances_by_table_.contains(wanted->table)) {
    waiting_for_table_.insert(instance.id());
  } else {
    set_place(instance, wanted);
    ask_for_scan(0s);
  }
}

void Kernel::set_place(Instance& instance, const std::optional<TableAndMetric>& place) {
  if (instance.place_) {
    instances_by_table_.erase(instance.place_->table);
  }
  instance.place_ = place && instances_by_table_.emplace(place->table, &instance).second ? place : std::nullopt;
  instance.has_scanned_table_ = false;
}

Instance* Kernel::instance_in(uint32_t table) {
  const auto entry = instances_by_table_.find(table);
  return entry != instances_by_table_.end() ? entry->second : nullptr;
}

void Kernel::take(Instance& instance, const WriteResult& result) {
  --instance.writes_under_way_;
  --writes_under_way_;
  const Refusal* new_refusal = instance.fib_.installed().take_answer(result);
  queue(instance);
  if (result.refusals.empty() && result.error.empty()) {
    return;
  }
  counters_.refusals += std::max<size_t>(result.refusals.size(), 1);
  if (new_refusal != nullptr || !result.error.empty()) {
    counters_.last_error =
        new_refusal != nullptr ? fmt::format("cannot {}: {}", new_refusal->attempt, new_refusal->reason) : result.error;
    warn(counters_.last_error, instance.id());
  }
  if (const net::Time now = net::Clock::now(); retry_due_ == net::never) {
    const bool is_repeated = now - std::exchange(last_refusal_, now) < 2 * longest_retry_delay;
    retry_delay_ = std::clamp(is_repeated ? 2 * retry_delay_ : 0s, first_retry_delay, longest_retry_delay);
    retry_due_ = now + retry_delay_;
    ask_for_scan(retry_delay_);
  }
}

void Kernel::on_events_lost() {
  ask_for_scan(scan_delay);
}

void Kernel::on_link_down(uint32_t index) {
  for (const auto& [table, instance] : instances_by_table_) {
    if (instance->fib_.installed().targets().note_link_down(index)) {
      on_events_lost();
    }
  }
}

void Kernel::on_replaced(uint32_t port, const PrefixRoute& route) {
  const Instance* instance = instance_in(route.route.table);
  const net::Family family = unicast_family(route.prefix.version());
  if (instance == nullptr) {
    return;
  }
  if (const auto id = pipeline_.rib().table({instance->id(), family}).find(route.prefix);
      id && instance->fib().installed()[family].installed.contains(*id)) {
    on_interference(port, &route);
  }
}

void Kernel::on_interference(uint32_t port, const PrefixRoute* route) {
  if (port == 0) {  // it has gone with its link or its address
    on_events_lost();
    return;
  }
  if (Instance* instance = route != nullptr ? instance_in(route->route.table) : nullptr) {
    instance->fib_.installed().note_lost(route->prefix);
  }
  const Interference::Round round = interference_.note_change(port, net::Clock::now());
  ask_for_scan(std::max(round.delay, scan_delay));
  if (round.is_new && worker_) {
    agent_loop_.post([this, port, round] {
      inbox_.post([this, round, program = transport::privileged::find_netlink_owner(port)] {
        report_interference(program, round.is_fight);
      });
    });
  }
}

void Kernel::report_interference(const std::string& program, bool is_fight) {
  if (!is_fight) {
    warn(fmt::format("{} has changed routes of ours; they will be put right", program));
    return;
  }
  counters_.rival = program;
  counters_.last_error = fmt::format(
      "{} keeps changing our routes; give one of the two another kernel.table, kernel.metric or kernel.protocol",
      program);
  spdlog::error("kernel: {}", counters_.last_error);
}

void Kernel::ask_for_scan(net::Duration delay) {
  scan_due_ = std::min(scan_due_, net::Clock::now() + delay);
  wake();
}

void Kernel::begin_monitor_scan() {
  std::map<uint32_t, TableAndMetric> places;
  for (const auto& [table, instance] : instances_by_table_) {
    places[table] = instance->place_.value_or(TableAndMetric());
  }
  monitor_.begin_scan(default_.place_, std::move(places));
}

void Kernel::begin_scan() {
  begin_monitor_scan();
  scan_began_ = net::Clock::now();
  scan_due_ = retry_due_ > scan_began_ ? retry_due_ : net::never;
  has_first_chunk_ = false;
  for (const auto& [table, instance] : instances_by_table_) {
    instance->begin_scan(may_write());
  }
  request_dump(Part::links);
}

void Kernel::request_dump(Part part) {
  is_dumping_ipv6_ = part == Part::ipv6_routes;
  default_.fib_.hold_ipv6(is_dumping_ipv6_);
  agent_loop_.post([this, part] { inbox_.post([this, chunk = agent_.read_dump(part)] { take(chunk); }); });
}

// The answers to all writes from before the scan have come by its first chunk.
void Kernel::take(const DumpChunk& chunk) {
  if (!std::exchange(has_first_chunk_, true)) {
    for (const auto& [table, instance] : instances_by_table_) {
      if (instance->is_learning_) {
        instance->fib_.installed().begin_scan();
      }
    }
  }
  if (const auto next = Monitor::part_after(chunk)) {
    request_dump(*next);
  }
  if (const auto result = monitor_.take(chunk)) {
    finish_scan(*result);
  }
  wake();
}

void Kernel::on_dumped(const std::vector<Object>& objects) {
  if (default_.is_learning_) {
    default_.fib_.installed().targets().repair(objects, host_.interfaces());
  }
}

void Kernel::on_dumped(const PrefixRoute& route) {
  has_found_routes_ = true;
  if (Instance* instance = instance_in(route.route.table); instance != nullptr && instance->is_learning_) {
    instance->fib_.installed().take_dumped(route);
  }
}

void Kernel::finish_scan(const Monitor::ScanResult& result) {
  const net::Time now = net::Clock::now();
  ++counters_.scans;
  interference_.note_repair();
  is_dumping_ipv6_ = false;
  // Scans take at most half of the time, however restless the links are.
  const net::Time began = std::min(std::exchange(scan_began_, net::never), now);
  rest_until_ = now + (is_leaving_ || (!default_.has_scanned_table_ && instances_.size() == 1) ? net::Clock::duration()
                                                                                               : now - began);
  ask_for_scan(routine_scan_interval);
  if (!result.error.empty()) {
    counters_.last_error = "cannot read the kernel's routes: " + result.error;
    warn(counters_.last_error);
    rest_until_ = now + 1s;
    ask_for_scan(0s);
  }
  const bool retries = retry_due_ <= began;
  retry_due_ = retries ? net::never : retry_due_;
  for (auto& [id, instance] : instances_) {
    instance.fib_.hold_ipv6(false);
    if (!instance.finish_scan(result)) {
      on_events_lost();
    }
    if (retries) {
      instance.fib_.installed().retry();
    }
    queue(instance);
  }
}

void Kernel::warn(const std::string& text, rib::InstanceId instance) {
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    const std::string& vrf = pipeline_.rib().vrfs().name_of(instance);
    spdlog::warn("kernel: {}{}{}", vrf.empty() ? "" : "VRF " + vrf + ": ", text, *dropped);
  }
}

}  // namespace peregrine::kernel
