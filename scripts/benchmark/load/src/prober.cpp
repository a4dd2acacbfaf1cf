#include "prober.hpp"

namespace load {

Prober::Prober(Peers& peers, AddressPlan plan, Seconds interval, Seconds first_after)
    : peers_(peers), plan_(plan), interval_(interval), next_after_(first_after) {}

void Prober::withdraw_if_due() {
  const auto now = Clock::now();
  if (now - started_ < next_after_) {
    return;
  }
  next_after_ = now - started_ + interval_;
  Bytes nlri;
  put32(nlri, plan_.nlri(withdrawn_));
  peers_.send(probe_feed, update_message(nlri, {}, {}));
  under_way_.push_back({.prefix = withdrawn_, .sent = now});
  ++withdrawn_;
}

void Prober::poll() {
  peers_.poll(std::chrono::milliseconds(1));
  const auto now = Clock::now();
  const std::span<const Listener> listeners = peers_.listeners();
  for (Withdrawal& withdrawal : under_way_) {
    while (withdrawal.reached < listeners.size() && !listeners[withdrawal.reached].holds(withdrawal.prefix)) {
      ++withdrawal.reached;
    }
    if (withdrawal.reached == listeners.size()) {
      delays_.emplace_back(now - withdrawal.sent);
    }
  }
  std::erase_if(under_way_, [&](const Withdrawal& withdrawal) { return withdrawal.reached == listeners.size(); });
}

void wait_for_probes(Peers& peers, uint32_t count) {
  for (const Listener& listener : peers.listeners()) {
    for (uint32_t prefix = 0; prefix < count; ++prefix) {
      while (!listener.holds(prefix)) {
        peers.poll();
      }
    }
  }
}

}  // namespace load
