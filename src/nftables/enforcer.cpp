#include "peregrine/nftables/enforcer.hpp"

#include <linux/netlink.h>

#include <future>

#include <spdlog/spdlog.h>

#include "counter_reader.hpp"
#include "exemptions.hpp"
#include "installer.hpp"
#include "peregrine/config/vrf.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::nftables {
namespace {

using namespace std::chrono_literals;

constexpr size_t rules_per_step = 256;
constexpr uint32_t loopback_index = 1;
constexpr net::Duration retry_interval = 5s;
// So that a fight with another program costs little.
constexpr net::Duration least_time_between_repairs = 1s;

}  // namespace

struct Enforcer::Thread {
  explicit Thread(TableMonitor::Handler on_damage) : installer(loop, std::move(on_damage)) {}

  transport::Loop loop;
  Installer installer;
  transport::Worker worker{loop, "nftables"};
};

Enforcer::Followed::Followed(Enforcer& enforcer, net::Family its_family)
    : family(its_family), list(facts(family).version, [this, &enforcer](ListedRule& rule) {
        if (rule.is_within_limit) {
          follower.dirty.insert(rule.id);
        } else {
          enforcer.put(rule, nullptr);
        }
      }) {}

Enforcer::Enforcer(transport::Loop& loop, advertise::Pipeline& pipeline, const net::Interfaces& interfaces)
    : pipeline_(pipeline),
      interfaces_(interfaces),
      vrf_watch_(pipeline.rib().vrfs(), [this](const rib::Vrf&, rib::Vrfs::Change) { review_all(); }),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      timer_(loop, [this] { on_timer(); }),
      inbox_(loop) {
  for (const net::Family family : net::flowspec_families) {
    tables_.emplace_back(*this, family);
  }
}

Enforcer::~Enforcer() = default;

Enforcer::Thread& Enforcer::thread() {
  if (!thread_) {
    thread_ = std::make_unique<Thread>(
        [this](const std::string& program) { inbox_.post([this, program] { on_damage(program); }); });
  }
  return *thread_;
}

const Enforcer::Followed& Enforcer::followed(net::Family family) const {
  return tables_[static_cast<size_t>(facts(family).version)];
}

void Enforcer::configure(const config::Config& config) {
  config_ = config.flowspec;
  move_marker(config.control.socket);
  if (!config_.install) {
    stop();
    return;
  }
  vrfs_by_target_.clear();
  for (const auto& [name, vrf] : config.vrfs) {
    for (const net::RouteTarget& target : vrf->import_targets) {
      vrfs_by_target_.emplace(target.value, name);
    }
  }
  exemptions_ = session_exemptions(config);
  must_review_interfaces_ = true;
  if (!is_running_) {
    start();
  }
  for (Followed& table : tables_) {
    table.list.set_limit(config_.max_rules);
  }
  replace_after_ = {};
  review_all();
}

// By it a daemon that installs nothing knows of a table that the one before it has left, without asking the kernel,
// which would load nftables.
void Enforcer::move_marker(const std::filesystem::path& control_socket) {
  if (is_running_) {
    transport::privileged::remove(marker_);
  }
  marker_ = marker_beside(control_socket);
  if (config_.install) {
    transport::privileged::remove(marker_);  // so that no link is followed
    transport::privileged::create(marker_, DEFFILEMODE);
  }
}

void Enforcer::start() {
  is_running_ = true;
  must_replace_ = true;
  for (Followed& table : tables_) {
    table.follower.follow(pipeline_.rib(), table.family, rib::Follower::Interest::best_paths);
    table.follower.dirty.fill(pipeline_.rib().table(table.family).id_limit());
  }
  timer_.expire_by(net::Clock::now() + retry_interval);
}

void Enforcer::stop() {
  const bool was_marked = transport::privileged::remove(marker_);
  if (!std::exchange(is_running_, false) && !was_marked) {
    return;
  }
  for (Followed& table : tables_) {
    table.follower.stop();
    table.list.clear();
  }
  changes_.clear();
  error_.clear();
  thread().loop.post([&installer = thread().installer] {
    if (const std::string error = installer.remove_all(); !error.empty()) {
      spdlog::error("flowspec: {}", error);
    }
  });
}

void Enforcer::shut_down(bool to_restart) {
  if (to_restart) {
    is_running_ = false;
  } else {
    stop();
  }
}

void Enforcer::wake() {
  if (is_running_) {
    task_.wake();
  }
}

void Enforcer::on_interfaces() {
  must_review_interfaces_ = true;
  wake();
}

// What was refused is then tried again.
void Enforcer::review_all() {
  for (Followed& table : tables_) {
    table.follower.dirty.insert_all(table.follower.kept);
  }
  wake();
}

// A job waits for the end of a pass, so that what arrives together takes effect together.
bool Enforcer::step() {
  if (!is_running_) {
    return false;
  }
  for (; table_in_pass_ < tables_.size(); ++table_in_pass_) {
    Followed& table = tables_[table_in_pass_];
    table.follower.poll();
    const bool has_ended = table.follower.step(rules_per_step, [&](rib::PrefixId id) {
      review(table, id);
      return size_t{1};
    });
    if (!has_ended) {
      return true;
    }
  }
  table_in_pass_ = 0;
  const bool has_more = has_dirty_rules();
  if (jobs_done_ < jobs_sent_ || pipeline_.is_deferring()) {
    return has_more;
  }
  if (std::exchange(must_review_interfaces_, false)) {
    review_interfaces();
  }
  if (must_replace_ && net::Clock::now() < replace_after_) {
    timer_.expire_by(replace_after_);
  } else if (has_job()) {
    send_job();
  }
  return has_more;
}

bool Enforcer::has_dirty_rules() {
  return std::ranges::any_of(tables_, [](Followed& table) { return table.follower.poll(); });
}

void Enforcer::review(Followed& table, rib::PrefixId id) {
  const rib::Rib& rib = pipeline_.rib();
  const rib::Path* best = rib.table(table.family).best(id);
  const bool is_listed = table.follower.kept.contains(id);
  if (best == nullptr && !is_listed) {
    return;
  }
  const net::Bytes key = rib.table(table.family).key(id);
  ListedRule& rule = is_listed ? *table.list.find(key) : table.list.insert(key, id);
  table.follower.kept.set(id, best != nullptr);
  if (best == nullptr) {
    put(rule, nullptr);
    table.list.erase(key);
    return;
  }
  rule.actions = wire::FlowActions::read(rib.attributes()[best->attributes].bytes());
  const bool was_refused = std::exchange(rule.obstacle, std::nullopt) == RuleState::refused;
  const uint32_t redirect_table = find_redirect_table(rule);
  // So that no neighbor can crowd out the operator's rules, or fill the limit with some that do nothing.
  table.list.set_counts(key, !rule.obstacle && !rib.sources()[best->source].is_local());
  if (!rule.is_within_limit || rule.obstacle) {
    put(rule, nullptr);
  } else if (!rule.filter || was_refused || rule.filter->actions != rule.actions ||
             rule.filter->redirect_table != redirect_table) {
    put(rule, Filter::make(key, facts(table.family).version, rule.actions, redirect_table));
  }
}

// Zero if it needs none, or has an obstacle, which is then set.
uint32_t Enforcer::find_redirect_table(ListedRule& rule) const {
  const wire::FlowActions& actions = rule.actions;
  if (actions.discards()) {
    return 0;
  }
  if (actions.redirect_to_ip) {
    rule.obstacle = RuleState::unsupported;
    rule.reason = "a redirect to an address is not supported";
    return 0;
  }
  if (!actions.redirect && !actions.redirect_ipv6) {
    return 0;
  }
  rule.reason = "no VRF imports the target of its redirect";
  const auto [first, end] = vrfs_by_target_.equal_range(actions.redirect.value_or(0));
  for (const auto& [target, name] : std::ranges::subrange(first, end)) {
    const rib::Vrf* vrf = pipeline_.rib().vrfs().find(name);
    if (vrf != nullptr && vrf->table != 0) {
      rule.reason.clear();
      return vrf->table;
    }
    rule.reason = fmt::format("it redirects to the VRF {}: {}", name, vrf != nullptr ? vrf->problem : "it has gone");
  }
  rule.obstacle = RuleState::no_vrf;
  return 0;
}

void Enforcer::put(ListedRule& rule, SharedFilter filter) {
  // A job that replaces all is made from the lists, however long it has to wait.
  if (!must_replace_ && (filter || rule.filter)) {
    const Change change{filter ? filter : rule.filter, !filter};
    changes_.insert_or_assign(change.filter->name, change);
  }
  rule.filter = std::move(filter);
  rule.job = jobs_sent_ + 1;
}

// The host's own traffic is not filtered, and addresses mean something else in a VRF.
void Enforcer::review_interfaces() {
  exemptions_.interfaces = {loopback_index};
  for (const auto& [index, interface] : interfaces_.all()) {
    if (interface.vrf != 0) {
      exemptions_.interfaces.insert(index);
    }
  }
  for (const std::string& name : config_.exempt_interfaces) {
    if (const uint32_t index = interfaces_.index_of(name); index != 0) {
      exemptions_.interfaces.insert(index);
    }
  }
  has_new_exemptions_ = exemptions_ != sent_exemptions_;
}

bool Enforcer::has_job() const {
  return must_replace_ || !changes_.empty() || has_new_exemptions_;
}

void Enforcer::send_job() {
  Job job{std::exchange(must_replace_, false), exemptions_};
  if (std::exchange(has_new_exemptions_, false)) {
    sent_exemptions_ = exemptions_;
  }
  ++jobs_sent_;
  if (job.replaces_all) {
    for (Followed& table : tables_) {
      for (auto& [key, rule] : table.list.all()) {
        if (rule.filter) {
          rule.obstacle.reset();
          rule.job = jobs_sent_;
          job.changes.push_back({rule.filter});
        }
      }
    }
  } else {
    for (auto& entry : changes_) {
      job.changes.push_back(std::move(entry.second));
    }
  }
  changes_ = {};
  thread().loop.post([this, &installer = thread().installer, job = std::move(job)]() mutable {
    inbox_.post([this, outcome = installer.run(std::move(job))] { take(outcome); });
  });
}

void Enforcer::take(const Outcome& outcome) {
  ++jobs_done_;
  if (!is_running_) {
    return;
  }
  if (outcome.error.empty()) {
    ++writes_;
  } else {
    must_replace_ = true;
    replace_after_ = net::Clock::now() + retry_interval;
  }
  if (std::exchange(error_, outcome.error) != error_) {
    if (error_.empty()) {
      spdlog::info("flowspec: the rules can be installed now");
    } else {
      spdlog::error("flowspec: cannot install the rules: {}", error_);
    }
  }
  for (const auto& [filter, reason] : outcome.refusals) {
    ListedRule* rule = tables_[static_cast<size_t>(filter->rule.version)].list.find(filter->key);
    if (rule != nullptr && rule->filter == filter) {
      rule->obstacle = RuleState::refused;
      rule->reason = reason;
    }
    if (const auto note = log_limit_.admit(net::Clock::now())) {
      spdlog::warn("flowspec: '{}' is not installed: {}{}", filter->rule.to_string(), reason, *note);
    }
  }
  wake();
}

void Enforcer::on_damage(const std::string& program) {
  if (!is_running_) {
    return;
  }
  const net::Time now = net::Clock::now();
  foreign_changes_ += program.empty() ? 0 : 1;
  if (const auto note = log_limit_.admit(now)) {
    spdlog::warn("flowspec: {} has changed the table inet {}; writing it again{}",
                 program.empty() ? "notifications were lost, and it may be that another program" : program, table_name,
                 *note);
  }
  must_replace_ = true;
  replace_after_ = std::max(now, std::min(replace_after_, now) + least_time_between_repairs);
  wake();
}

void Enforcer::on_timer() {
  if (!is_running_) {
    return;
  }
  if (!must_replace_ && jobs_done_ == jobs_sent_) {
    thread().loop.post([&installer = thread().installer] { installer.restore_policy_rules(); });
  }
  timer_.expire_by(net::Clock::now() + retry_interval);
  wake();
}

RuleState Enforcer::state_of(const ListedRule& rule) const {
  if (!rule.is_within_limit) {
    return RuleState::over_limit;
  }
  const bool is_there = rule.filter && rule.job <= jobs_done_ && !must_replace_;
  return rule.obstacle.value_or(is_there ? RuleState::installed : RuleState::pending);
}

RuleStatus Enforcer::status_of(const ListedRule& rule) {
  RuleStatus status{state_of(rule), rule.reason};
  if (status.state == RuleState::over_limit) {
    status.reason = fmt::format("flowspec.max-rules is {}, and that many of the neighbors' rules come before it",
                                config_.max_rules);
  } else if (status.state == RuleState::pending) {
    status.reason = pipeline_.is_deferring() ? "route selection is deferred" : "it is waiting to be written";
    status.reason = error_.empty() ? status.reason : error_;
  } else if (status.state == RuleState::installed) {
    try {
      if (!counter_socket_) {
        counter_socket_ = std::make_unique<kernel::Socket>(NETLINK_NETFILTER);
      }
    } catch (const std::system_error&) {
      return {status.state, {}, rule.filter->name};
    }
    return {status.state, {}, rule.filter->name, read_counters(*counter_socket_, *rule.filter)};
  }
  return status;
}

Enforcer::StateCounts Enforcer::count_by_state(net::Family family) const {
  StateCounts counts{};
  for (const auto& entry : rules(family)) {
    ++counts[static_cast<size_t>(state_of(entry.second))];
  }
  return counts;
}

bool Enforcer::is_converged() {
  return !is_running_ || (jobs_done_ == jobs_sent_ && !has_job() && !must_review_interfaces_ && !has_dirty_rules());
}

std::filesystem::path Enforcer::marker_beside(const std::filesystem::path& control_socket) {
  return control_socket.string() + ".flowspec";
}

void Enforcer::hand_over(net::SnapshotWriter& out) {
  std::optional<Legacy> legacy;
  if (is_running_ && thread_ && jobs_done_ == jobs_sent_) {
    const auto promise = std::make_shared<std::promise<std::optional<Legacy>>>();
    auto future = promise->get_future();
    thread_->loop.post([promise, &installer = thread_->installer] { promise->set_value(installer.legacy()); });
    legacy = future.get();
  }
  out.begin("filters");
  out(legacy.has_value());
  if (legacy) {
    out(legacy->digest, legacy->last_set, legacy->handles);
  }
}

void Enforcer::take_over(net::SnapshotReader& in) {
  in.begin("filters");
  if (Legacy legacy; in.read<bool>()) {
    in(legacy.digest, legacy.last_set, legacy.handles);
    thread().loop.post([&installer = thread().installer, legacy = std::move(legacy)] { installer.inherit(legacy); });
  }
}

void Enforcer::go_on() {
  while (step()) {
  }
}

}  // namespace peregrine::nftables
