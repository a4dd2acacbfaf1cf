// One routing instance's dealings with the kernel, without I/O: its routes out, the host's routes in, and where in the
// kernel its routes are. `Kernel` decides when it writes and when it is scanned.
#pragma once

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/kernel/fib.hpp"
#include "peregrine/kernel/monitor.hpp"
#include "peregrine/kernel/redistributor.hpp"

namespace peregrine::kernel {

// Below /proc/sys/net.
bool is_sysctl_on(const std::string& name, bool otherwise);

class Instance {
 public:
  Instance(advertise::Pipeline& pipeline, const HostTable& host, rib::InstanceId id);
  Instance(const Instance&) = delete;
  Instance& operator=(const Instance&) = delete;
  ~Instance();

  rib::InstanceId id() const { return fib_.instance(); }
  const config::Kernel& config() const { return config_; }
  const HostTable& host() const { return host_; }
  const Fib& fib() const { return fib_; }
  bool uses_objects() const { return has_objects_ && config_.nexthop_objects; }
  // A line for each preferred source that the host lacks.
  const std::vector<std::string>& missing_sources() const { return missing_sources_; }
  // Why the kernel does not use our route to a prefix. Empty if it does.
  std::string why_shadowed(const net::Prefix& prefix) const;
  std::optional<TableAndMetric> wanted_place() const;

 private:
  friend class Kernel;

  void configure(const config::Kernel& config, net::Asn local_asn);
  void configure_fib();
  // Returns the lines that are new.
  std::vector<std::string> review_sources();
  void pass_on(const HostTable::TableChanges& changes);

  // Nothing is written until a scan has told the FIB what is there.
  bool must_look_first() const { return place_ && !has_scanned_table_; }
  bool must_move() const { return !is_leaving_ && (wanted_place() != place_ || (place_ && !fib_.installs())); }
  bool is_converged();
  void begin_scan(bool may_write);
  // False if another scan is needed.
  bool finish_scan(const Monitor::ScanResult& result);

  rib::Resolver& resolver_;
  const HostTable& host_;
  config::Kernel config_;
  Fib fib_;
  Redistributor redistributor_;
  std::vector<std::string> missing_sources_;

  std::optional<TableAndMetric> place_;  // it lags behind the wanted one until our routes have been removed
  bool has_scanned_table_ = false;
  bool is_learning_ = false;  // the scan under way is passed on to the FIB
  bool has_objects_ = false;
  bool is_leaving_ = false;
  size_t writes_under_way_ = 0;
};

}  // namespace peregrine::kernel
