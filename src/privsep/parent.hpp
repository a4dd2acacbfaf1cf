// The process that keeps the privileges. It passes signals on to the routing process and its news on to systemd, starts
// and crowns a successor, and ends when the routing process does, in the same way.
#pragma once

#include <optional>

#include "peregrine/privsep/broker.hpp"
#include "program.hpp"

namespace peregrine::privsep {

class Parent {
 public:
  Parent(Program program, const std::filesystem::path& config_path);

  // Neither returns. The second is for a parent that has just replaced itself, and takes the rest of its role.
  [[noreturn]] void run(pid_t child, transport::Channel notices);
  [[noreturn]] void resume(std::istream& role);

 private:
  struct Child {
    pid_t pid = 0;
    transport::Channel notices;
    std::shared_ptr<Broker::Client> client = std::make_shared<Broker::Client>();
  };

  [[noreturn]] void watch();
  void take_signal();
  void reap();
  void take_notice(Child& child);
  void start_successor(transport::Descriptor snapshot_channel);
  void drop_successor();
  void end_attempt();
  void hand_over();
  void replace_itself();
  std::string ask_witness() const;

  Program program_;
  Broker broker_;
  transport::Descriptor signals_;
  Child current_;

  // During an upgrade.
  Child successor_;
  pid_t predecessor_ = 0;
  net::Time predecessor_deadline_ = net::never;
  transport::Channel snapshot_channel_;  // the successor's end, on which we tell why it has ended
  std::optional<std::pair<uint64_t, uint64_t>> successor_file_;
  bool owes_hangup_ = false;
};

}  // namespace peregrine::privsep
