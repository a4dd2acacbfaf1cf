// The main loop's side of the kernel's routing tables: it feeds the resolver, redistributes and installs.
//
// Linux drops notifications when it has many, and sends none for routes that go with a link or an address. So all
// of those, and any refusal, lead to a scan of everything, against which the record of what is installed is corrected.
#pragma once

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/kernel/fib.hpp"
#include "peregrine/kernel/redistributor.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/transport/worker.hpp"

namespace peregrine::kernel {

class Agent;

class Kernel {
 public:
  struct Counters {
    uint64_t scans = 0;
    uint64_t overruns = 0;
    uint64_t refusals = 0;
    std::string last_error;
  };

  Kernel(transport::Loop& loop, advertise::Pipeline& pipeline,
         std::function<void(const transport::Interfaces&)> on_interfaces);
  ~Kernel();

  // Reads the kernel before it returns, and returns whether routes of ours were there. Throws std::runtime_error.
  // `left_at` is where the daemon before this one installed them, if that is known.
  bool start(const config::Config& config, const std::optional<Place>& left_at);
  void configure(const config::Config& config);

  // For when the Loc-RIB may have changed.
  void wake() { task_.wake(); }

  // Each is for good. The first calls back once none of ours is left; the second leaves them as they are.
  void remove_all(std::function<void()> done);
  void freeze() { is_frozen_ = true; }

  const Fib& fib() const { return fib_; }
  std::optional<Place> wanted_place() const;
  const config::Kernel& config() const { return config_; }
  const transport::Interfaces& interfaces() const { return interfaces_; }
  const Counters& counters() const { return counters_; }
  size_t writes_under_way() const { return writes_under_way_; }
  bool uses_objects() const { return has_objects_ && config_.nexthop_objects; }

  // Whether all that is wanted has been asked for and answered, and no scan is due.
  bool is_converged();

 private:
  bool may_write() const;
  bool step();
  void move_to(const std::optional<Place>& place);
  void ask_for_scan(net::Duration delay);
  void begin_scan();
  void take(const News& news);
  void take(const WriteResult& result);
  void take(const ScanResult& result);
  void report(const std::string& error);

  advertise::Pipeline& pipeline_;
  std::function<void(const transport::Interfaces&)> on_interfaces_;
  config::Kernel config_;
  Fib fib_;
  Redistributor redistributor_;
  transport::Interfaces interfaces_;
  Counters counters_;
  net::RateLimit log_limit_;

  std::optional<Place> place_;  // where ours are, which lags behind the configuration until they have been removed
  bool knows_place_ = false;    // a scan has told the FIB what is there
  bool is_learning_ = false;    // the scan under way is passed on to the FIB
  bool has_objects_ = false;
  bool is_frozen_ = false;
  bool is_leaving_ = false;
  std::function<void()> on_left_;
  size_t writes_under_way_ = 0;
  size_t leftovers_ = 0;

  net::Time scan_due_ = net::never;
  net::Time scan_began_ = net::never;
  net::Time rest_until_;
  net::Time last_refusal_;
  net::Duration retry_delay_{};

  transport::Task task_;
  transport::Timer timer_;
  transport::Inbox inbox_;
  transport::Loop agent_loop_;
  std::unique_ptr<Agent> agent_;
  bool has_thread_ = false;
  std::optional<transport::Worker> worker_;
};

}  // namespace peregrine::kernel
