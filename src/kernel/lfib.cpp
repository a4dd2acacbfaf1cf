#include "peregrine/kernel/lfib.hpp"

#include <linux/rtnetlink.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

#include <boost/json/value.hpp>
#include <spdlog/spdlog.h>

namespace peregrine::kernel {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view labels_section = "labels";
constexpr size_t labels_per_step = 1024;
constexpr net::Duration label_linger = 5s;
constexpr net::Duration label_scan_delay = 100ms;  // also the pace of a fight with another program
// The kernel does not tell when it gains MPLS, or room for more labels.
constexpr net::Duration label_poll_interval = 1s;
constexpr net::Duration longest_label_retry_delay = 1min;

// Unlike an IPv6 route, a label can have an IPv4 gateway.
std::vector<rib::Gateway> with_ipv4_unmapped(std::vector<rib::Gateway> gateways) {
  for (rib::Gateway& gateway : gateways) {
    gateway.address = gateway.address.unmapped();
  }
  std::ranges::sort(gateways);
  return gateways;
}

}  // namespace

struct Lfib::Netlink {
  Netlink(transport::Loop& loop, std::function<bool()> read)
      : reader(loop, notifications.number(), transport::Lane::input, std::move(read)) {
    notifications.ignore(agent.port());
    if (!notifications.set_membership(RTNLGRP_MPLS_ROUTE, true)) {
      transport::throw_system_error("cannot follow the kernel's labels");
    }
  }

  Agent agent;  // these two are for the other thread
  Socket dumper;
  Socket notifications;
  transport::SocketReader reader;
};

Lfib::Lfib(transport::Loop& loop, state::StateFile& state, std::function<void()> on_change)
    : loop_(loop),
      state_(state),
      on_change_(std::move(on_change)),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      timer_(loop, [this] { on_timer(); }),
      background_(loop) {}

Lfib::~Lfib() = default;

void Lfib::restore() {
  state_.restore(labels_section, [this](std::string_view use, const boost::json::object& value, state::Lifetime) {
    const auto label = value.at("label").to_number<net::Label>();
    if (label < net::first_unreserved_label || label > net::max_label || !bound_.insert(label).second) {
      throw net::InvalidValue("it is no label that we can have given");
    }
    Binding& binding = find_or_add(use);
    binding.label = label;
    last_given_ = std::max(last_given_, label);
    release(binding);
  });
}

void Lfib::configure(const config::Mpls& config) {
  if (std::exchange(config_, config) != config) {
    mark_all();
  }
}

Lfib::Binding& Lfib::find_or_add(std::string_view use) {
  auto& [key, binding] = *bindings_.try_emplace(std::string(use)).first;
  binding.use = key;
  needs_scan_ |= !has_scanned_ && !background_.is_busy();
  task_.wake();
  return binding;
}

const Lfib::Binding& Lfib::bind(const std::string& use, std::vector<rib::Gateway> gateways) {
  Binding& binding = find_or_add(use);
  gateways = with_ipv4_unmapped(std::move(gateways));
  if (binding.label == 0 || binding.released_at != net::never || binding.gateways != gateways) {
    binding.released_at = net::never;
    binding.gateways = std::move(gateways);
    mark(binding);
  }
  return binding;
}

void Lfib::release(const Binding& binding) {
  const net::Time now = net::Clock::now();
  Binding& own = bindings_.at(released_.emplace_back(now, binding.use).second);
  own.released_at = now;
  without_label_.erase(&own);
  refused_.erase(&own);
  task_.wake();
}

void Lfib::hold(bool holds) {
  if (std::exchange(is_held_, holds) && !holds) {
    mark_all();
  }
}

void Lfib::set_read_only(bool is_read_only) {
  if (std::exchange(is_read_only_, is_read_only) && !is_read_only) {
    mark_all();
  }
}

void Lfib::remove_all(std::function<void()> done) {
  is_leaving_ = true;
  on_left_ = std::move(done);
  task_.wake();
}

void Lfib::mark(Binding& binding) {
  if (!std::exchange(binding.is_dirty, true)) {
    dirty_.push_back(&binding);
  }
  task_.wake();
}

void Lfib::mark_all() {
  is_full_ = false;
  for (auto& [use, binding] : bindings_) {
    mark(binding);
  }
}

void Lfib::set_usable(Binding& binding, bool is_usable) {
  changes_.has_answers = true;
  changes_.has_losses |= std::exchange(binding.is_usable, is_usable) && !is_usable;
}

bool Lfib::step() {
  if (is_frozen_ || background_.is_busy()) {
    return false;
  }
  if (needs_scan_) {
    scan();
    return false;
  }
  const net::Time now = net::Clock::now();
  if (is_leaving_) {
    for (auto entry = kernel_.ours.begin(); entry != kernel_.ours.end() && writes_.size() < labels_per_step; ++entry) {
      if (bound_.contains(entry->first) ||
          (entry->first >= config_.first_label && entry->first <= config_.last_label)) {
        writes_.push_back({entry->first, {}, nullptr});
      }
    }
    if (writes_.empty() && on_left_) {
      std::exchange(on_left_, nullptr)();
    }
    send();
    return false;
  }
  if (dirty_.empty() && !is_held_) {
    collect(now - label_linger);
  }
  for (size_t count = 0; count < labels_per_step && !dirty_.empty(); ++count, dirty_.pop_front()) {
    review(*dirty_.front());
  }
  send();
  report();
  if (!without_label_.empty() || !refused_.empty() || !released_.empty() || !unbound_.empty()) {
    timer_.expire_by(now + label_poll_interval);
  }
  if (changes_.has_answers || !has_work()) {
    on_change_();
  }
  return !dirty_.empty();
}

void Lfib::on_timer() {
  const net::Time now = net::Clock::now();
  if (now >= scan_at_ || (!without_label_.empty() && read_platform_labels() != kernel_.platform_labels)) {
    needs_scan_ = true;
  } else {
    timer_.expire_by(scan_at_);
  }
  if (now >= retry_at_) {
    retry_at_ = net::never;
    std::ranges::for_each(refused_, [this](Binding* binding) { mark(*binding); });
  }
  task_.wake();
}

// Labels of others that we do not know of show when the kernel refuses ours.
bool Lfib::read_notifications() {
  const auto [error, datagram] = netlink_->notifications.receive();
  bool is_in_doubt = error == ENOBUFS;
  for_each_message(datagram, [&](const nlmsghdr& message) {
    const auto route = parse_label_route(message);
    is_in_doubt |= route && (bound_.contains(route->label) || kernel_.ours.contains(route->label) || is_full_);
  });
  if (is_in_doubt) {
    scan_at_ = std::min(scan_at_, net::Clock::now() + label_scan_delay);
    timer_.expire_by(scan_at_);
  }
  return error == 0 || error == ENOBUFS;
}

bool Lfib::open() {
  try {
    if (!netlink_) {
      netlink_ = std::make_unique<Netlink>(loop_, [this] { return read_notifications(); });
    }
  } catch (const std::system_error& error) {
    take(LabelDump{.error = error.what()});
  }
  return netlink_ != nullptr;
}

void Lfib::scan() {
  needs_scan_ = false;
  scan_at_ = net::never;
  if (open()) {
    background_.start([&dumper = netlink_->dumper] { return dump_labels(dumper); },
                      [this](LabelDump dump) { take(std::move(dump)); });
  }
}

void Lfib::take(LabelDump dump) {
  kernel_ = std::move(dump);
  const net::Time now = net::Clock::now();
  if (!kernel_.error.empty()) {
    kernel_.platform_labels = 0;  // so that none is trusted
    scan_at_ = now + label_poll_interval;
    timer_.expire_by(scan_at_);
  }
  // Only at the start, so as not to fight with another daemon that has been given the same labels.
  if (!std::exchange(has_scanned_, true)) {
    for (const auto& [label, gateways] : kernel_.ours) {
      if (!bound_.contains(label) && fits(label)) {
        unbound_.emplace_back(now, label);
      }
    }
  }
  mark_all();
  task_.wake();
}

void Lfib::review(Binding& binding) {
  binding.is_dirty = false;
  if (binding.released_at != net::never) {
    binding.is_usable &= kernel_.ours.contains(binding.label);
    return;
  }
  if (!find_label(binding)) {
    without_label_.insert(&binding);
    refused_.erase(&binding);
    set_usable(binding, false);
    return;
  }
  without_label_.erase(&binding);
  const auto installed = kernel_.ours.find(binding.label);
  const bool is_installed = installed != kernel_.ours.end();
  if (is_read_only_ || (is_installed ? is_held_ || installed->second == binding.gateways : binding.gateways.empty())) {
    refused_.erase(&binding);
    set_usable(binding, is_installed && !binding.gateways.empty());
    return;
  }
  if (!is_installed || binding.gateways.empty()) {
    set_usable(binding, false);
  }
  binding.is_unanswered = true;
  writes_.push_back({binding.label, binding.gateways, &binding});
}

bool Lfib::fits(net::Label label) const {
  return label >= config_.first_label && label <= config_.last_label && label < kernel_.platform_labels.value_or(0);
}

// A label that the kernel has no room for is kept until there is another, since the room may come back.
bool Lfib::find_label(Binding& binding) {
  if (fits(binding.label) && !kernel_.others.contains(binding.label)) {
    return true;
  }
  const auto label = free_label();
  if (label) {
    give_up_label(binding);
    binding.label = *label;
    bound_.insert(*label);
    state_.put(labels_section, binding.use, {{"label", *label}}, state::Lifetime::until_stop);
  }
  return label.has_value();
}

// They are given in turn, so that one that was freed means nothing else for as long as can be.
std::optional<net::Label> Lfib::free_label() {
  const uint32_t end = std::min(config_.last_label + 1, kernel_.platform_labels.value_or(0));
  for (uint32_t count = config_.first_label; count < end && !is_full_; ++count) {
    last_given_ = fits(last_given_ + 1) ? last_given_ + 1 : config_.first_label;
    if (!bound_.contains(last_given_) && !kernel_.ours.contains(last_given_) && !kernel_.others.contains(last_given_)) {
      return last_given_;
    }
  }
  is_full_ = true;
  return std::nullopt;
}

void Lfib::give_up_label(Binding& binding) {
  set_usable(binding, false);
  bound_.erase(binding.label);
  if (kernel_.ours.contains(binding.label)) {
    unbound_.emplace_back(net::Clock::now(), binding.label);
  }
}

void Lfib::collect(net::Time released_before) {
  size_t count = 0;
  for (; count < labels_per_step && !released_.empty() && released_.front().first <= released_before; ++count) {
    const auto found = bindings_.find(released_.front().second);
    if (found != bindings_.end() && found->second.released_at == released_.front().first) {
      if (const net::Label label = found->second.label; bound_.erase(label) > 0) {
        unbound_.emplace_front(released_before, label);
        state_.erase(labels_section, found->first);
      }
      bindings_.erase(found);
    }
    released_.pop_front();
  }
  for (; writes_.size() < labels_per_step && !unbound_.empty() && unbound_.front().first <= released_before; ++count) {
    if (const net::Label label = unbound_.front().second; kernel_.ours.contains(label) && !bound_.contains(label)) {
      writes_.push_back({label, {}, nullptr});
    }
    unbound_.pop_front();
  }
  if (count > 0) {
    is_full_ = false;
    task_.wake();
  }
}

void Lfib::send() {
  if (writes_.empty()) {
    return;
  }
  uint32_t sequence = 0;
  for (const Write& write : writes_) {
    const Verb making = kernel_.ours.contains(write.label) ? Verb::replace : Verb::add;
    requests_.put_label(write.gateways.empty() ? Verb::remove : making, write.label, write.gateways, ++sequence);
  }
  background_.start([&agent = netlink_->agent, requests = requests_.take()] { return agent.write(requests); },
                    [this](const WriteResult& result) { take(result); });
}

void Lfib::take(const WriteResult& result) {
  const Refusal unknown{.reason = result.error};
  std::vector<const Refusal*> refusals(writes_.size() + 1, result.error.empty() ? nullptr : &unknown);
  for (const Refusal& refusal : result.refusals) {
    refusals.at(refusal.sequence) = &refusal;
  }
  needs_scan_ |= !result.error.empty() && !is_leaving_;
  size_t sequence = 0;
  for (Write& write : std::exchange(writes_, {})) {
    const Refusal* refusal = refusals[++sequence];
    const bool removes = write.gateways.empty();
    if (write.binding != nullptr) {
      write.binding->is_unanswered = false;
      refused_.erase(write.binding);
      set_usable(*write.binding, !removes && refusal == nullptr);
    }
    if (removes) {
      kernel_.ours.erase(write.label);
      is_full_ = false;
    } else if (refusal != nullptr) {
      take_refusal(write, *refusal);
    } else {
      kernel_.ours[write.label] = std::move(write.gateways);
    }
  }
  if (!is_full_) {
    std::ranges::for_each(without_label_, [this](Binding* binding) { mark(*binding); });
  }
  if (refused_.empty()) {
    retry_delay_ = {};
  }
  task_.wake();
}

void Lfib::take_refusal(const Write& write, const Refusal& refusal) {
  if (refusal.error == EEXIST) {
    kernel_.others.insert(write.label);
    mark(*write.binding);
    return;
  }
  needs_scan_ |= refused_.empty() && read_platform_labels() != kernel_.platform_labels;
  write.binding->refusal = refusal.reason;
  if (write.binding->released_at == net::never) {
    refused_.insert(write.binding);
  }
  if (retry_at_ == net::never) {
    retry_delay_ = std::clamp(2 * retry_delay_, label_poll_interval, longest_label_retry_delay);
    retry_at_ = net::Clock::now() + retry_delay_;
  }
}

std::string Lfib::why_no_label() const {
  if (!kernel_.error.empty()) {
    return kernel_.error;
  }
  if (!kernel_.platform_labels) {
    return "the kernel has no MPLS; load the modules mpls_router and mpls_iptunnel, and set net.mpls.platform_labels";
  }
  if (*kernel_.platform_labels <= config_.last_label) {
    return fmt::format("no label from {} up is free, since net.mpls.platform_labels is {}; raise it",
                       config_.first_label, *kernel_.platform_labels);
  }
  return fmt::format("no label from {} to {} is free; widen mpls.labels", config_.first_label, config_.last_label);
}

std::string Lfib::problem() const {
  if (!without_label_.empty()) {
    return why_no_label();
  }
  return refused_.empty() ? "" : "the kernel refused a label: " + (*refused_.begin())->refusal;
}

std::string Lfib::why_unusable(const Binding& binding) const {
  if (binding.is_usable) {
    return {};
  }
  if (has_scanned_ && (!fits(binding.label) || kernel_.others.contains(binding.label)) && !binding.is_pending()) {
    return why_no_label();
  }
  if (binding.gateways.empty()) {
    return "its traffic has nowhere to go";
  }
  return binding.is_pending() ? "it has not been written yet" : "the kernel refused it: " + binding.refusal;
}

void Lfib::report() {
  const std::string now = problem();
  if (std::exchange(reported_, now) == now || now.empty()) {
    return;
  }
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::warn("routes that need a label of ours are not advertised: {}{}", now, *dropped);
  }
}

}  // namespace peregrine::kernel
