// Withdraws one probe prefix after another, and times each until the last listener has lost it.
//
// They go out at a fixed interval, whether or not the earlier ones have arrived. Otherwise a long stall would be one
// sample among many quick ones, and would not show in the median.
#pragma once

#include "peers.hpp"

namespace load {

class Prober {
 public:
  Prober(Peers& peers, AddressPlan plan, Seconds interval, Seconds first_after);

  void withdraw_if_due();

  // Polls the neighbors for a moment, and notes the withdrawals that have reached them all.
  void poll();

  uint32_t withdrawn() const { return withdrawn_; }
  bool is_waiting() const { return !under_way_.empty(); }
  const std::vector<Seconds>& delays() const { return delays_; }

 private:
  struct Withdrawal {
    uint32_t prefix = 0;
    Clock::time_point sent;
    size_t reached = 0;  // the listeners before this one have it
  };

  Peers& peers_;
  AddressPlan plan_;
  Seconds interval_;
  Clock::time_point started_ = Clock::now();
  Seconds next_after_;
  uint32_t withdrawn_ = 0;
  std::vector<Withdrawal> under_way_;
  std::vector<Seconds> delays_;
};

// Polls until every listener holds the first `count` probes.
void wait_for_probes(Peers& peers, uint32_t count);

}  // namespace load
