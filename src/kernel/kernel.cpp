#include "peregrine/kernel/kernel.hpp"

#include <algorithm>
#include <fstream>
#include <utility>

#include <spdlog/spdlog.h>

namespace peregrine::kernel {

namespace {

using namespace std::chrono_literals;

// The kernel's thread never waits for work, and little is queued ahead of an urgent change.
constexpr size_t most_writes_under_way = 4;

constexpr net::Duration scan_delay = 20ms;  // one event is often several notifications
constexpr net::Duration routine_scan_interval = 10min;
constexpr net::Duration first_retry_delay = 200ms;
constexpr net::Duration longest_retry_delay = 1min;

// These are in Documentation/networking/ip-sysctl.rst, which has ignore_routes_with_linkdown only for IPv4.
bool is_sysctl_on(const std::string& name, bool otherwise) {
  int value = 0;
  return std::ifstream("/proc/sys/net/" + name) >> value ? value != 0 : otherwise;
}

}  // namespace

Kernel::Kernel(transport::Loop& loop, advertise::Pipeline& pipeline, std::function<void()> on_interfaces)
    : pipeline_(pipeline),
      on_interfaces_(std::move(on_interfaces)),
      host_(pipeline.rib().pool()),
      monitor_(loop, host_, *this, agent_.port()),
      fib_(pipeline.rib(), pipeline.resolver(), host_),
      redistributor_(pipeline.rib(), host_),
      igp_(loop, host_, pipeline.rib().next_hops(), [this] { wake(); }),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      timer_(loop, [this] { wake(); }),
      inbox_(loop) {
  pipeline_.resolver().set_host(&host_);
}

Kernel::~Kernel() {
  pipeline_.resolver().set_host(nullptr);
}

bool Kernel::start(const config::Config& config, const std::optional<TableAndMetric>& left_at) {
  config_ = config.kernel;
  table_and_metric_ = left_at ? left_at : wanted_table_and_metric();
  monitor_.set_buffer_size(config_.netlink_buffer);
  monitor_.begin_scan(table_and_metric_);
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

void Kernel::configure(const config::Config& config) {
  config_ = config.kernel;
  pipeline_.resolver().configure({config_.resolve_next_hops, config_.resolve_via_default, config_.ecmp});
  redistributor_.configure(config_, config.router.public_asn());
  redistributor_.step();
  igp_.configure(config_);
  review_sources();
  fib_.set_local_asn(config.router.public_asn());
  monitor_.set_buffer_size(config_.netlink_buffer);
  if (has_scanned_table_) {
    configure_fib();
  }
  retry_delay_ = {};
  fib_.installed().retry();
  wake();
}

void Kernel::configure_fib() {
  fib_.configure(config_, wanted_table_and_metric() == table_and_metric_ ? table_and_metric_ : std::nullopt,
                 has_objects_);
}

void Kernel::remove_all(std::function<void()> done) {
  is_leaving_ = true;
  on_left_ = std::move(done);
  if (has_scanned_table_) {
    configure_fib();
  }
  // The record is in doubt, and there will be no later scan.
  catch_up();
  if (table_and_metric_ && scan_due_ < net::Clock::now() + longest_retry_delay + 1s) {
    scan_due_ = rest_until_ = {};
  }
  wake();
}

std::optional<TableAndMetric> Kernel::wanted_table_and_metric() const {
  return config_.install && !is_leaving_
             ? std::optional(TableAndMetric{config_.table, config_.metric, config_.protocol})
             : std::nullopt;
}

Kernel::Counters Kernel::counters() const {
  Counters counters = counters_;
  counters.overruns = monitor_.overruns();
  counters.foreign_changes = interference_.changes();
  return counters;
}

bool Kernel::may_write() const {
  return !is_frozen_ && (is_leaving_ || !pipeline_.is_deferring());
}

bool Kernel::is_converged() {
  catch_up();
  const bool is_scan_due = scan_due_ <= net::Clock::now() + longest_retry_delay;
  return writes_under_way_ == 0 && scan_began_ == net::never && wanted_table_and_metric() == table_and_metric_ &&
         (has_scanned_table_ || !table_and_metric_) && !is_scan_due && !host_.has_changes() &&
         !redistributor_.has_work() && !pipeline_.resolver().has_work() && !fib_.gather_work();
}

bool Kernel::step() {
  pass_on_changes();
  if (const auto lost = pipeline_.resolver().take_lost()) {
    if (const auto dropped = loss_log_limit_.admit(net::Clock::now())) {
      spdlog::warn("next hop {} has become unreachable; 'next-hops' shows all{}", lost->address.to_string(), *dropped);
    }
  }
  const bool has_more_changes = redistributor_.step() || host_.has_changes();

  const bool must_look_first = table_and_metric_ && !has_scanned_table_;
  if (scan_began_ == net::never) {
    const net::Time due = must_look_first && may_write() ? rest_until_ : std::max(scan_due_, rest_until_);
    if (net::Clock::now() >= due) {
      begin_scan();
    } else {
      timer_.expire_by(due);
    }
  }
  const bool may_go_on = !must_look_first && may_write() && writes_under_way_ < most_writes_under_way;
  return (may_go_on && write()) || has_more_changes;
}

void Kernel::pass_on_changes() {
  if (!host_.has_changes()) {
    return;
  }
  const Host::Changes changes = host_.take_changes();
  rib::Resolver& resolver = pipeline_.resolver();
  bool may_lift_refusals = !changes.links.empty();
  for (const net::Prefix& prefix : changes.prefixes) {
    resolver.note_host_route(prefix);
    redistributor_.update(prefix);
    fib_.note_host_route(prefix);
    may_lift_refusals |= fib_.installed().refused_gateways().has_gateway_in(prefix);
  }
  for (const net::Address& address : changes.addresses) {
    resolver.note_host_route(net::Prefix::of(address));
  }
  for (const uint32_t index : changes.links) {
    resolver.note_interface(index);
  }
  if (may_lift_refusals) {
    fib_.installed().retry();
  }
  if (!changes.links.empty()) {
    review_sources();
    on_interfaces_();
  }
  igp_.wake();
}

void Kernel::review_sources() {
  std::vector<std::string> missing;
  for (const net::Address& source : config_.preferred_source) {
    if (config_.install && host_.interfaces().holders_of(source).empty()) {
      missing.push_back(fmt::format("kernel.preferred-source {} is not an address of this host", source.to_string()));
      if (std::ranges::count(missing_sources_, missing.back()) == 0) {
        warn(missing.back());
      }
    }
  }
  missing_sources_ = std::move(missing);
}

std::vector<std::string> Kernel::advice() const {
  std::vector<std::string> lines = missing_sources_;
  std::ranges::copy(igp_.warnings(), std::back_inserter(lines));
  return lines;
}

// True if it has done something.
bool Kernel::write() {
  if (const net::Time now = net::Clock::now(); fib_.installs() && now - compat_mode_read_at_ > 1s) {
    compat_mode_read_at_ = now;
    fib_.set_compat_mode(is_sysctl_on("ipv4/nexthop_compat_mode", true));
  }
  if (!fib_.gather_work()) {
    const bool is_idle = writes_under_way_ == 0 && scan_began_ == net::never;
    if (is_idle && on_left_) {
      std::exchange(on_left_, nullptr)();
    } else if (is_idle && !is_leaving_ &&
               (wanted_table_and_metric() != table_and_metric_ || (table_and_metric_ && !fib_.installs()))) {
      table_and_metric_ = wanted_table_and_metric();
      has_scanned_table_ = false;
      ask_for_scan(0s);
    }
    return false;
  }
  if (net::Buffer requests = fib_.step(); !requests.empty()) {
    ++writes_under_way_;
    for_each_message(requests, [this](const nlmsghdr& request) {
      ++counters_.requests;
      monitor_.note_request(request);
    });
    agent_loop_.post([this, requests = std::move(requests)] {
      inbox_.post([this, result = agent_.write(requests)] { take(result); });
    });
  }
  if (const auto prefix = fib_.take_shadowed()) {
    if (const std::string why = why_shadowed(*prefix); !why.empty()) {
      warn(fmt::format("traffic to {} does not follow BGP: {}", prefix->to_string(), why));
    }
  }
  return true;
}

std::string Kernel::why_shadowed(const net::Prefix& prefix) const {
  const Host::Conflicts conflicts = host_.conflicts_with(prefix, table_and_metric_.value_or(TableAndMetric()));
  if (const net::Interface* link = host_.interfaces().find(conflicts.dead_link)) {
    const std::string version = prefix.address().is_v4() ? "ipv4" : "ipv6";
    const auto is_ignored = [&](const std::string& name) {
      return is_sysctl_on(fmt::format("{}/conf/{}/ignore_routes_with_linkdown", version, name), false);
    };
    // IPv6 reads only the interface's own value (ip6_ignore_linkdown in include/net/addrconf.h), which setting `all`
    // overwrites (addrconf_fixup_linkdown in net/ipv6/addrconf.c).
    if (!is_ignored(link->names.front()) && !(prefix.address().is_v4() && is_ignored("all"))) {
      return fmt::format(
          "the kernel still uses a route over {}, which has no carrier; set "
          "net.{}.conf.all.ignore_routes_with_linkdown "
          "to 1",
          host_.interfaces().name_of(link->index), version);
    }
  }
  return conflicts.lower_metric
             ? fmt::format("the kernel prefers another program's route, with metric {}", *conflicts.lower_metric)
             : "";
}

void Kernel::take(const WriteResult& result) {
  --writes_under_way_;
  const Refusal* new_refusal = fib_.installed().take_answer(result);
  wake();
  if (result.refusals.empty() && result.error.empty()) {
    return;
  }
  counters_.refusals += std::max<size_t>(result.refusals.size(), 1);
  if (new_refusal != nullptr || !result.error.empty()) {
    counters_.last_error =
        new_refusal != nullptr ? fmt::format("cannot {}: {}", new_refusal->attempt, new_refusal->reason) : result.error;
    warn(counters_.last_error);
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
  if (fib_.installed().targets().note_link_down(index)) {
    on_events_lost();
  }
}

void Kernel::on_replaced(uint32_t port, const net::Prefix& prefix) {
  const net::Family family = unicast_family(prefix.version());
  if (const auto id = pipeline_.rib().table(family).find(prefix);
      id && fib_.installed()[family].installed.contains(*id)) {
    on_interference(port, prefix);
  }
}

void Kernel::on_interference(uint32_t port, const std::optional<net::Prefix>& prefix) {
  if (port == 0) {  // it has gone with its link or its address
    on_events_lost();
    return;
  }
  if (prefix) {
    fib_.installed().note_lost(*prefix);
  }
  const Interference::Round round = interference_.note_change(port, net::Clock::now());
  ask_for_scan(std::max(round.delay, scan_delay));
  if (round.is_new && worker_) {
    agent_loop_.post([this, port, round] {
      inbox_.post([this, round, program = program_with_port(port)] { report_interference(program, round.is_fight); });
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

void Kernel::begin_scan() {
  monitor_.begin_scan(table_and_metric_);
  scan_began_ = net::Clock::now();
  scan_due_ = retry_due_ > scan_began_ ? retry_due_ : net::never;
  has_first_chunk_ = false;
  is_learning_ = table_and_metric_ && (has_scanned_table_ || may_write());
  if (is_learning_ && !has_scanned_table_) {
    fib_.configure(config_, table_and_metric_, has_objects_);
  }
  request_dump(Part::links);
}

void Kernel::request_dump(Part part) {
  fib_.hold_ipv6(part == Part::ipv6_routes);
  agent_loop_.post([this, part] { inbox_.post([this, chunk = agent_.read_dump(part)] { take(chunk); }); });
}

// The answers to all writes from before the scan have come by its first chunk.
void Kernel::take(const DumpChunk& chunk) {
  if (!std::exchange(has_first_chunk_, true) && is_learning_) {
    fib_.installed().begin_scan();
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
  if (is_learning_) {
    fib_.installed().targets().repair(objects, host_.interfaces());
  }
}

void Kernel::on_dumped(const PrefixRoute& route) {
  has_found_routes_ = true;
  if (is_learning_) {
    fib_.installed().take_dumped(route);
  }
}

void Kernel::finish_scan(const Monitor::ScanResult& result) {
  const net::Time now = net::Clock::now();
  ++counters_.scans;
  interference_.note_repair();
  fib_.hold_ipv6(false);
  // Scans take at most half of the time, however restless the links are.
  const net::Time began = std::min(std::exchange(scan_began_, net::never), now);
  rest_until_ = now + (is_leaving_ || !has_scanned_table_ ? net::Clock::duration() : now - began);
  ask_for_scan(routine_scan_interval);
  if (result.error.empty()) {
    has_objects_ = result.has_objects;
  } else {
    counters_.last_error = "cannot read the kernel's routes: " + result.error;
    warn(counters_.last_error);
    rest_until_ = now + 1s;
    ask_for_scan(0s);
  }
  if (std::exchange(is_learning_, false)) {
    if (!fib_.installed().finish_scan(result.whole, result.gaps)) {
      on_events_lost();
    }
    has_scanned_table_ |= result.error.empty();
    configure_fib();
  }
  if (retry_due_ <= began) {
    retry_due_ = net::never;
    fib_.installed().retry();
  }
}

void Kernel::warn(const std::string& text) {
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::warn("kernel: {}{}", text, *dropped);
  }
}

}  // namespace peregrine::kernel
