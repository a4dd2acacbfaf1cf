// The main loop's side of the kernel: it passes the host's changes on, and decides when to write and when to scan.
#pragma once

#include <functional>
#include <map>
#include <set>

#include "peregrine/kernel/igp.hpp"
#include "peregrine/kernel/instance.hpp"
#include "peregrine/kernel/interference.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/net/snapshot.hpp"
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

  // `on_interfaces` follows any change of them, for whoever has no use for a watch. In an upgrade, what the old
  // process writes from its netlink port is no interference, until forget_predecessor().
  Kernel(transport::Loop& loop, advertise::Pipeline& pipeline, std::function<void()> on_interfaces,
         std::optional<uint32_t> predecessor_port = {});
  Kernel(const Kernel&) = delete;
  Kernel& operator=(const Kernel&) = delete;
  ~Kernel() override = default;

  // Reads the kernel before it returns, and returns whether routes of ours were there. Throws std::runtime_error.
  // `left_at` is where the daemon before this one installed those of the default instance, if that is known.
  bool start(const config::Config& config, const std::optional<TableAndMetric>& left_at);
  void configure(const config::Config& config);
  // Gives each VRF of the RIB its device. It is called whenever the links change, and must be after a VRF is added.
  void follow_devices();

  // For when the Loc-RIB may have changed.
  void wake() { task_.wake(); }
  // Brings the interfaces up to this moment.
  void catch_up() { monitor_.catch_up(); }

  // Each is for good. The first calls back once none of ours is left; the second leaves them as they are.
  void remove_all(std::function<void()> done);
  void freeze() { is_frozen_ = true; }

  const Host& host() const { return host_; }
  // It must be the default instance, or have been a VRF's.
  const Instance& instance(rib::InstanceId id = rib::default_instance) const { return instances_.at(id); }
  // These are the default instance's.
  const Fib& fib() const { return default_.fib(); }
  const config::Kernel& config() const { return default_.config(); }
  std::optional<TableAndMetric> wanted_table_and_metric() const { return default_.wanted_place(); }
  Counters counters() const;
  // What is amiss between the configuration and the host.
  std::vector<std::string> advice(rib::InstanceId id = rib::default_instance) const;
  size_t writes_under_way() const { return writes_under_way_; }
  // Whether all that is wanted has been asked for and answered, and no scan is due.
  bool is_converged();

  uint32_t port() const { return agent_.port(); }
  void forget_predecessor() { monitor_.ignore_only(port()); }

  // Whether routes are still in a table, or at a metric, that the configuration no longer names.
  bool is_moving() const;

  // The costs that IGP daemons have told. Taking over follows the first configure().
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  void on_change() override { wake(); }
  void on_events_lost() override;
  void on_link_down(uint32_t index) override;
  void on_interference(uint32_t port, const PrefixRoute* route) override;
  void on_replaced(uint32_t port, const PrefixRoute& route) override;
  void on_dumped(const std::vector<Object>& objects) override;
  void on_dumped(const PrefixRoute& route) override;

  bool may_write() const;
  bool step();
  void pass_on_changes();
  void follow_links(const std::set<uint32_t>& links);
  void on_vrf_change(const rib::Vrf& vrf, rib::Vrfs::Change change);
  void read_links();
  void configure(Instance& instance, const config::Kernel& config, net::Asn local_asn);
  void review_sources(Instance& instance);
  void queue(const Instance& instance);
  Instance* instance_in(uint32_t table);
  bool write();
  bool write(Instance& instance);
  void move(Instance& instance);
  void set_place(Instance& instance, const std::optional<TableAndMetric>& place);
  void take(Instance& instance, const WriteResult& result);
  void begin_monitor_scan();
  void ask_for_scan(net::Duration delay);
  void begin_scan();
  void request_dump(Part part);
  void take(const DumpChunk& chunk);
  void finish_scan(const Monitor::ScanResult& result);
  void report_interference(const std::string& program, bool is_fight);
  void warn(const std::string& text, rib::InstanceId instance = rib::default_instance);

  advertise::Pipeline& pipeline_;
  std::function<void()> on_interfaces_;
  Host host_;
  Agent agent_;  // only for its own thread, once that runs
  Monitor monitor_;
  std::map<rib::InstanceId, Instance> instances_;
  Instance& default_;
  std::map<uint32_t, Instance*> instances_by_table_;  // where their routes are
  std::set<rib::InstanceId> waiting_for_table_;       // which another is still leaving
  rib::ActiveVrfs vrfs_to_write_;
  rib::InstanceQueue vrfs_to_redistribute_;
  rib::Vrfs::Watch vrf_watch_;
  std::weak_ptr<const policy::Rpki> rpki_;
  Igp igp_;
  Interference interference_;
  Counters counters_;
  net::RateLimit log_limit_;
  net::RateLimit loss_log_limit_;

  bool has_found_routes_ = false;
  bool is_dumping_ipv6_ = false;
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
