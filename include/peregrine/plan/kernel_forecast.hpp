// Which of our routes and FlowSpec rules a reload would put into the kernel, or take out of it.
#pragma once

#include "peregrine/kernel/fib.hpp"
#include "peregrine/plan/forecast.hpp"
#include "peregrine/plan/slice.hpp"

namespace peregrine::plan {

class KernelForecast {
 public:
  KernelForecast(const kernel::Fib& fib, const rib::Rib& running, const config::Config& now, const rib::Rib& planned,
                 const config::Config& next);

  // For each prefix.
  size_t work() const { return next_kernel_.install ? next_kernel_.export_policy.weight() : 0; }

  // While the planned RIB still has the slice.
  void count(const Slice& slice, KernelChanges& changes);
  // Once all have been counted.
  void add_warnings(std::vector<std::string>& warnings) const;

 private:
  void count_rules(const Slice& slice, KernelChanges& changes);

  const kernel::Fib& fib_;
  const rib::Rib& running_;
  const rib::Rib& planned_;
  const config::Config& next_;
  const config::Kernel& next_kernel_;
  bool moves_;
  bool has_new_rules_;  // otherwise only the prefixes that differ need a look
  bool filters_now_;
  net::PerFamily<size_t> rules_of_neighbors_{};
};

}  // namespace peregrine::plan
