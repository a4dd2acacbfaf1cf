#include "peregrine/kernel/kernel.hpp"

#include <spdlog/spdlog.h>

#include "agent.hpp"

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

Kernel::Kernel(transport::Loop& loop, advertise::Pipeline& pipeline,
               std::function<void(const transport::Interfaces&)> on_interfaces)
    : pipeline_(pipeline),
      on_interfaces_(std::move(on_interfaces)),
      fib_(pipeline.rib(), pipeline.resolver()),
      redistributor_(pipeline.rib(), pipeline.resolver()),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      timer_(loop, [this] { wake(); }),
      inbox_(loop),
      agent_(std::make_unique<Agent>(agent_loop_, [this](News news) {
        has_thread_ ? inbox_.post([this, news = std::move(news)] { take(news); }) : take(news);
      })) {}

Kernel::~Kernel() = default;

bool Kernel::start(const config::Config& config, const std::optional<Place>& left_at) {
  config_ = config.kernel;
  place_ = left_at ? left_at : wanted_place();
  agent_->set_buffer_size(config_.netlink_buffer);
  agent_->begin_scan(place_);
  while (agent_->scan_step()) {
  }
  if (!counters_.last_error.empty()) {
    throw std::runtime_error(counters_.last_error);
  }
  has_thread_ = true;
  worker_.emplace(agent_loop_, "peregrine-fib");
  return leftovers_ > 0;
}

void Kernel::configure(const config::Config& config) {
  config_ = config.kernel;
  pipeline_.resolver().configure({config_.resolve_next_hops, config_.resolve_via_default});
  redistributor_.configure(config_.redistribute, config.router.public_asn());
  fib_.set_local_asn(config.router.public_asn());
  agent_->set_buffer_size(config_.netlink_buffer);
  if (knows_place_) {
    fib_.configure(config_, wanted_place() == place_ ? place_ : std::nullopt, has_objects_);
  }
  retry_delay_ = {};
  wake();
}

void Kernel::remove_all(std::function<void()> done) {
  is_leaving_ = true;
  on_left_ = std::move(done);
  if (knows_place_) {
    fib_.configure(config_, std::nullopt, has_objects_);
  }
  // The record is in doubt, and there will be no later scan.
  if (place_ && scan_due_ < net::Clock::now() + longest_retry_delay + 1s) {
    scan_due_ = rest_until_ = {};
  }
  wake();
}

std::optional<Place> Kernel::wanted_place() const {
  return config_.install && !is_leaving_ ? std::optional(Place{config_.table, config_.metric}) : std::nullopt;
}

bool Kernel::may_write() const {
  return !is_frozen_ && (is_leaving_ || !pipeline_.is_deferring());
}

bool Kernel::is_converged() {
  return writes_under_way_ == 0 && scan_began_ == net::never && wanted_place() == place_ && (knows_place_ || !place_) &&
         scan_due_ > net::Clock::now() + longest_retry_delay && !fib_.gather_work();
}

bool Kernel::step() {
  const net::Time now = net::Clock::now();
  const bool is_scanning = scan_began_ != net::never;
  const bool must_look_first = place_ && !knows_place_;
  if (!is_scanning &&
      ((must_look_first && may_write() && now >= rest_until_) || now >= std::max(scan_due_, rest_until_))) {
    begin_scan();
    return true;
  }
  if (!is_scanning) {
    timer_.expire_by(must_look_first && may_write() ? rest_until_ : std::max(scan_due_, rest_until_));
  }
  if (must_look_first || !may_write() || writes_under_way_ == most_writes_under_way) {
    return false;
  }
  if (fib_.gather_work()) {
    if (net::Buffer requests = fib_.step(); !requests.empty()) {
      ++writes_under_way_;
      agent_loop_.post([this, requests = std::move(requests)] { agent_->write(requests); });
    }
    return true;
  }
  if (writes_under_way_ == 0 && !is_scanning) {
    if (on_left_) {
      std::exchange(on_left_, nullptr)();
    } else if (!is_leaving_ && (wanted_place() != place_ || (place_ && !fib_.installs()))) {
      move_to(wanted_place());
    }
  }
  return false;
}

void Kernel::move_to(const std::optional<Place>& place) {
  place_ = place;
  knows_place_ = false;
  ask_for_scan(0s);
}

void Kernel::ask_for_scan(net::Duration delay) {
  scan_due_ = std::min(scan_due_, net::Clock::now() + delay);
  wake();
}

void Kernel::begin_scan() {
  scan_began_ = net::Clock::now();
  scan_due_ = net::never;
  is_learning_ = place_ && (knows_place_ || may_write());
  if (is_learning_) {
    if (!knows_place_) {
      fib_.configure(config_, place_, has_objects_);
    }
    fib_.begin_scan();
  }
  agent_loop_.post([this, place = place_] { agent_->begin_scan(place); });
}

void Kernel::take(const News& news) {
  for (const auto& [prefix, route] : news.host_routes) {
    pipeline_.resolver().set_host_route(prefix, route);
    redistributor_.update(prefix);
    fib_.note_host_route(prefix);
  }
  if (news.interfaces && *news.interfaces != interfaces_) {
    interfaces_ = *news.interfaces;
    std::set<uint32_t> live;
    for (const auto& [index, interface] : interfaces_) {
      if (interface.is_up) {
        live.insert(index);
      }
    }
    pipeline_.resolver().set_live_interfaces(std::move(live));
    on_interfaces_(interfaces_);
    if (retry_delay_ > 0s) {  // what was refused may have been waiting for this
      ask_for_scan(scan_delay);
    }
  }
  leftovers_ += has_thread_ ? 0 : news.sightings.size();
  if (knows_place_ || is_learning_) {
    std::ranges::for_each(news.sightings, [this](const Sighting& sighting) { fib_.take(sighting); });
  }
  counters_.overruns += news.was_overrun ? 1 : 0;
  if (news.scan) {
    take(*news.scan);
  }
  if (news.write) {
    take(*news.write);
  }
  if (news.needs_scan) {
    ask_for_scan(scan_delay);
  }
  wake();
}

void Kernel::take(const WriteResult& result) {
  --writes_under_way_;
  if (result.refusals == 0) {
    return;
  }
  counters_.refusals += result.refusals;
  report(result.first_refusal);
  const net::Time now = net::Clock::now();
  if (scan_due_ > now + longest_retry_delay) {
    const bool is_repeated = now - std::exchange(last_refusal_, now) < 2 * longest_retry_delay;
    retry_delay_ = std::clamp(is_repeated ? 2 * retry_delay_ : 0s, first_retry_delay, longest_retry_delay);
    ask_for_scan(retry_delay_);
  }
}

void Kernel::take(const ScanResult& result) {
  const net::Time now = net::Clock::now();
  ++counters_.scans;
  // Scans take at most half of the time, however restless the links are.
  const net::Time began = std::min(std::exchange(scan_began_, net::never), now);
  rest_until_ = now + (is_leaving_ || !knows_place_ ? net::Clock::duration() : now - began);
  ask_for_scan(routine_scan_interval);
  if (std::exchange(is_learning_, false)) {
    fib_.finish_scan(result);
    knows_place_ |= result.error.empty();
    fib_.configure(config_, wanted_place() == place_ ? place_ : std::nullopt, has_objects_);
  }
  if (result.error.empty()) {
    has_objects_ = result.has_objects;
  } else {
    report("cannot read the kernel's routes: " + result.error);
    rest_until_ = now + 1s;
    ask_for_scan(0s);
  }
}

void Kernel::report(const std::string& error) {
  counters_.last_error = error;
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::warn("kernel: {}{}", error, *dropped);
  }
}

}  // namespace peregrine::kernel
