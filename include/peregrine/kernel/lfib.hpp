// Our labels: gives one to each use, and keeps them in the kernel's MPLS table and in the state file.
//
// A label is usable only while the kernel has it. One that is no longer used stays for a few seconds, since neighbors
// go on sending it until they have had our UPDATEs. The kernel is left alone until there is a label.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <set>

#include "peregrine/kernel/agent.hpp"
#include "peregrine/kernel/label_routes.hpp"
#include "peregrine/kernel/requests.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/state/state_file.hpp"
#include "peregrine/transport/background.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::kernel {

class Lfib {
 public:
  struct Binding {
    std::string_view use;
    net::Label label = 0;                // zero while there is none to give
    std::vector<rib::Gateway> gateways;  // none while its traffic has nowhere to go
    net::Time released_at = net::never;
    std::string refusal;
    bool is_usable = false;
    bool is_dirty = false;
    bool is_unanswered = false;

    bool is_pending() const { return is_dirty || is_unanswered; }
  };
  using Bindings = std::map<std::string, Binding>;

  // What has happened to any of them.
  struct Changes {
    bool has_answers = false;  // some are no longer pending
    bool has_losses = false;   // some are no longer usable
  };

  Lfib(transport::Loop& loop, state::StateFile& state, std::function<void()> on_change);
  Lfib(const Lfib&) = delete;
  Lfib& operator=(const Lfib&) = delete;
  ~Lfib();

  // Takes over the labels of the daemon before this one.
  void restore();
  void configure(const config::Mpls& config);

  // The same use has the same label, also after a restart. The binding lasts at least until it is released.
  const Binding& bind(const std::string& use, std::vector<rib::Gateway> gateways);
  void release(const Binding& binding);
  bool has_in_kernel(net::Label label) const { return kernel_.ours.contains(label); }
  bool has_changes() const { return changes_.has_answers; }
  Changes take_changes() { return std::exchange(changes_, {}); }

  // RFC 4724 4.1: while this is on, the labels that the kernel has stay as they are.
  void hold(bool holds);

  // While it is held, it does not even add any. That is for a daemon that has not taken over yet.
  void set_read_only(bool is_read_only);
  // Each is for good. The first calls back once none of ours is left; the second leaves them as they are.
  void remove_all(std::function<void()> done);
  void freeze() { is_frozen_ = true; }

  bool has_work() const { return needs_scan_ || !dirty_.empty() || background_.is_busy(); }
  const Bindings& bindings() const { return bindings_; }
  std::optional<uint32_t> platform_labels() const { return kernel_.platform_labels; }
  // Why some labels cannot be had. Empty if all can.
  std::string problem() const;
  std::string why_unusable(const Binding& binding) const;

 private:
  struct Write {
    net::Label label;
    std::vector<rib::Gateway> gateways;  // none to remove it
    Binding* binding;                    // null if it has none
  };
  struct Netlink;

  Binding& find_or_add(std::string_view use);
  void mark(Binding& binding);
  void mark_all();
  void set_usable(Binding& binding, bool is_usable);
  bool step();
  bool open();
  bool read_notifications();
  void scan();
  void take(LabelDump dump);
  void review(Binding& binding);
  bool fits(net::Label label) const;
  bool find_label(Binding& binding);
  std::optional<net::Label> free_label();
  void give_up_label(Binding& binding);
  void collect(net::Time released_before);
  void send();
  void take(const WriteResult& result);
  void take_refusal(const Write& write, const Refusal& refusal);
  void on_timer();
  std::string why_no_label() const;
  void report();

  transport::Loop& loop_;
  state::StateFile& state_;
  std::function<void()> on_change_;
  config::Mpls config_;

  Bindings bindings_;
  std::set<net::Label> bound_;
  std::deque<Binding*> dirty_;
  std::set<Binding*> without_label_;
  std::set<Binding*> refused_;
  std::deque<std::pair<net::Time, std::string>> released_;  // some may have been bound again since
  std::deque<std::pair<net::Time, net::Label>> unbound_;    // ours in the kernel, with no binding
  net::Label last_given_ = 0;
  bool is_full_ = false;
  Changes changes_;

  LabelDump kernel_;  // as the last scan and the answers since have shown it
  Requests requests_;
  std::vector<Write> writes_;
  bool needs_scan_ = false;
  bool has_scanned_ = false;
  net::Time scan_at_ = net::never;
  net::Time retry_at_ = net::never;
  net::Duration retry_delay_{};
  bool is_held_ = false;
  bool is_read_only_ = false;
  bool is_frozen_ = false;
  bool is_leaving_ = false;
  std::function<void()> on_left_;
  std::string reported_;
  net::RateLimit log_limit_;

  std::unique_ptr<Netlink> netlink_;
  transport::Task task_;
  transport::Timer timer_;
  transport::Background background_;  // a scan or a batch of writes, never both
};

}  // namespace peregrine::kernel
