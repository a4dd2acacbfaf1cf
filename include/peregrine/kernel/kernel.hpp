// The main loop's side of the kernel: it passes the host's changes on, and decides when to write and when to scan.
#pragma once

#include <functional>
#include <memory>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/kernel/fib.hpp"
#include "peregrine/kernel/igp.hpp"
#include "peregrine/kernel/interference.hpp"
#include "peregrine/kernel/monitor.hpp"
#include "peregrine/kernel/redistributor.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/transport/worker.hpp"

namespace peregrine::kernel {

class Kernel : Monitor::Handler {
 public:
  struct Counters {
    uint64_t scans = 0;
    uint64_t overruns = 0;
    uint64_t requests = 0;
    uint64_t refusals = 0;
    uint64_t foreign_changes = 0;
    std::string last_error;
    std::string rival;  // the last program that fought over our routes
  };

  // `on_interfaces` follows any change of them, for whoever has no use for a watch.
  Kernel(transport::Loop& loop, advertise::Pipeline& pipeline, std::function<void()> on_interfaces);
  Kernel(const Kernel&) = delete;
  Kernel& operator=(const Kernel&) = delete;
  ~Kernel() override;

  // Reads the kernel before it returns, and returns whether routes of ours were there. Throws std::runtime_error.
  // `left_at` is where the daemon before this one installed them, if that is known.
  bool start(const config::Config& config, const std::optional<TableAndMetric>& left_at);
  void configure(const config::Config& config);

  // For when the Loc-RIB may have changed.
  void wake() { task_.wake(); }
  // Brings the interfaces up to this moment.
  void catch_up() { monitor_.catch_up(); }

  // Each is for good. The first calls back once none of ours is left; the second leaves them as they are.
  void remove_all(std::function<void()> done);
  void freeze() { is_frozen_ = true; }

  const Host& host() const { return host_; }
  const Fib& fib() const { return fib_; }
  std::optional<TableAndMetric> wanted_table_and_metric() const;
  const config::Kernel& config() const { return config_; }
  Counters counters() const;
  // What is amiss between the configuration and the host.
  std::vector<std::string> advice() const;
  size_t writes_under_way() const { return writes_under_way_; }
  bool uses_objects() const { return has_objects_ && config_.nexthop_objects; }
  // Whether all that is wanted has been asked for and answered, and no scan is due.
  bool is_converged();
  // Why the kernel does not use our route to a prefix. Empty if it does.
  std::string why_shadowed(const net::Prefix& prefix) const;

 private:
  void on_change() override { wake(); }
  void on_events_lost() override;
  void on_link_down(uint32_t index) override;
  void on_interference(uint32_t port, const std::optional<net::Prefix>& prefix) override;
  void on_replaced(uint32_t port, const net::Prefix& prefix) override;
  void on_dumped(const std::vector<Object>& objects) override;
  void on_dumped(const PrefixRoute& route) override;

  bool may_write() const;
  bool step();
  void pass_on_changes();
  void review_sources();
  bool write();
  void take(const WriteResult& result);
  void configure_fib();
  void ask_for_scan(net::Duration delay);
  void begin_scan();
  void request_dump(Part part);
  void take(const DumpChunk& chunk);
  void finish_scan(const Monitor::ScanResult& result);
  void report_interference(const std::string& program, bool is_fight);
  void warn(const std::string& text);

  advertise::Pipeline& pipeline_;
  std::function<void()> on_interfaces_;
  config::Kernel config_;
  Host host_;
  Agent agent_;  // only for its own thread, once that runs
  Monitor monitor_;
  Fib fib_;
  Redistributor redistributor_;
  Igp igp_;
  Interference interference_;
  Counters counters_;
  std::vector<std::string> missing_sources_;  // a line for each
  net::RateLimit log_limit_;
  net::RateLimit loss_log_limit_;

  std::optional<TableAndMetric>
      table_and_metric_;            // where ours are, which lags behind the configuration until they have been removed
  bool has_scanned_table_ = false;  // a scan has told the FIB what is there
  bool is_learning_ = false;        // the scan under way is passed on to the FIB
  bool has_found_routes_ = false;
  bool has_objects_ = false;
  bool is_frozen_ = false;
  bool is_leaving_ = false;
  std::function<void()> on_left_;
  size_t writes_under_way_ = 0;

  net::Time scan_due_ = net::never;
  net::Time scan_began_ = net::never;
  bool has_first_chunk_ = false;
  net::Time rest_until_;
  net::Time retry_due_ = net::never;  // the first scan that begins after this has what was refused tried again
  net::Time last_refusal_;
  net::Duration retry_delay_{};
  net::Time compat_mode_read_at_;

  transport::Task task_;
  transport::Timer timer_;
  transport::Inbox inbox_;
  transport::Loop agent_loop_;
  std::optional<transport::Worker> worker_;
};

}  // namespace peregrine::kernel
