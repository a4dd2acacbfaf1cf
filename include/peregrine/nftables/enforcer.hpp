// Has the kernel filter by the best FlowSpec rules of the default instance. This is the main loop's side: it follows
// the tables, and hands what has changed to another thread, one job at a time.
#pragma once

#include <deque>
#include <filesystem>
#include <unordered_map>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/net/interfaces.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/nftables/rule_list.hpp"
#include "peregrine/transport/worker.hpp"

namespace peregrine::kernel {
class Socket;
}

namespace peregrine::nftables {

struct RuleStatus {
  RuleState state{};
  std::string reason;  // unless it is installed
  std::string chain;
  std::optional<Counters> counters;
};

class Enforcer {
 public:
  using StateCounts = std::array<size_t, rule_state_names.size()>;

  Enforcer(transport::Loop& loop, advertise::Pipeline& pipeline, const net::Interfaces& interfaces);
  Enforcer(const Enforcer&) = delete;
  Enforcer& operator=(const Enforcer&) = delete;
  ~Enforcer();

  void configure(const config::Config& config);
  // For when the Loc-RIB may have changed.
  void wake();
  void on_interfaces();
  // For good. For a restart the table stays as it is; otherwise it is gone once this object is.
  void shut_down(bool to_restart);

  const config::Flowspec& config() const { return config_; }
  const RuleList::Rules& rules(net::Family family) const { return followed(family).list.all(); }
  RuleState state_of(const ListedRule& rule) const;
  RuleStatus status_of(const ListedRule& rule);
  StateCounts count_by_state(net::Family family) const;
  // Whether the kernel has answered all that is wanted.
  bool is_converged();
  // Why nothing can be installed. Empty if all is well.
  const std::string& error() const { return error_; }
  uint64_t writes() const { return writes_; }
  uint64_t foreign_changes() const { return foreign_changes_; }

  // A file that is there while a table of ours may be.
  static std::filesystem::path marker_beside(const std::filesystem::path& control_socket);

  // Taking over follows the first configure(). go_on() must come before any new rule, so that the table is kept.
  void hand_over(net::SnapshotWriter& out);
  void take_over(net::SnapshotReader& in);
  void go_on();

 private:
  struct Thread;

  struct Followed {
    Followed(Enforcer& enforcer, net::Family its_family);

    net::Family family;
    rib::Follower follower;  // it keeps the IDs of the listed rules
    RuleList list;
  };

  const Followed& followed(net::Family family) const;
  void start();
  void stop();
  void move_marker(const std::filesystem::path& control_socket);
  void review_all();
  bool step();
  bool has_dirty_rules();
  void review(Followed& table, rib::PrefixId id);
  uint32_t find_redirect_table(ListedRule& rule) const;
  void put(ListedRule& rule, SharedFilter filter);
  void review_interfaces();
  bool has_job() const;
  void send_job();
  void take(const Outcome& outcome);
  void on_damage(const std::string& program);
  void on_timer();
  Thread& thread();

  advertise::Pipeline& pipeline_;
  const net::Interfaces& interfaces_;
  config::Flowspec config_;
  std::filesystem::path marker_;
  std::multimap<uint64_t, std::string> vrfs_by_target_;
  std::deque<Followed> tables_;  // by IP version
  size_t table_in_pass_ = 0;
  bool is_running_ = false;

  Exemptions exemptions_;
  Exemptions sent_exemptions_;
  bool has_new_exemptions_ = false;
  bool must_review_interfaces_ = false;
  std::unordered_map<std::string, Change> changes_;  // for the next job, by name
  bool must_replace_ = true;
  net::Time replace_after_;
  uint64_t jobs_sent_ = 0;
  uint64_t jobs_done_ = 0;

  std::string error_;
  uint64_t writes_ = 0;
  uint64_t foreign_changes_ = 0;
  net::RateLimit log_limit_;
  std::unique_ptr<kernel::Socket> counter_socket_;

  rib::Vrfs::Watch vrf_watch_;
  transport::Task task_;
  transport::Timer timer_;
  transport::Inbox inbox_;
  std::unique_ptr<Thread> thread_;
};

}  // namespace peregrine::nftables
