// Carries out jobs in the kernel, on a thread of its own. A job is one transaction, unless the kernel refuses that.
#pragma once

#include "claim.hpp"
#include "ruleset.hpp"
#include "table_monitor.hpp"

namespace peregrine::nftables {

// What lets another process go on with our table.
struct Legacy {
  uint64_t digest = 0;  // of the transaction that would make it anew
  uint64_t last_set = 0;
  std::map<std::string, uint64_t> handles;
};

class Installer {
 public:
  // After `on_damage`, only a job that replaces all has any effect.
  Installer(transport::Loop& loop, TableMonitor::Handler on_damage)
      : loop_(loop), on_damage_(std::move(on_damage)), claim_(loop) {}

  Outcome run(Job job);
  // Nothing reports when a policy rule is removed, as network managers do with those that they do not know.
  void restore_policy_rules();
  // Returns what went wrong. Another daemon's table is left alone.
  std::string remove_all();

  // If the first job would make just the table that is there, it writes nothing.
  std::optional<Legacy> legacy() const;
  void inherit(Legacy legacy) { inherited_ = std::move(legacy); }

 private:
  struct Sockets {
    Sockets(transport::Loop& loop, TableMonitor::Handler on_change);

    kernel::Socket writer;
    TableMonitor monitor;
    PolicyRules policy_rules;
    size_t largest_batch = 0;
  };

  struct Answer {
    std::vector<uint64_t> handles;  // by change
    std::map<size_t, int> refused;  // the errno, by change
    int error = 0;                  // one that is not of a single change
    bool is_fatal = false;          // fewer changes would fare no better

    bool is_success() const { return error == 0 && refused.empty(); }
  };

  std::string open();
  void add_policy_rules(std::vector<Change>& changes, Outcome& outcome);
  void commit(const Exemptions& exemptions, std::vector<Change> changes, Outcome& outcome);
  Answer send(net::Bytes batch, size_t change_count);
  void refuse(std::vector<Change>& changes, const std::map<size_t, int>& errors, std::string_view what,
              Outcome& outcome) const;
  bool adopt(const Job& job);
  bool has_base_rules();
  void on_foreign_change(const std::string& program);

  transport::Loop& loop_;
  TableMonitor::Handler on_damage_;
  Claim claim_;
  std::unique_ptr<Sockets> sockets_;
  Ruleset ruleset_;
  std::optional<Legacy> inherited_;
  bool is_damaged_ = false;
  bool inherits_counts_ = false;
  uint64_t last_set_ = 0;
};

}  // namespace peregrine::nftables
