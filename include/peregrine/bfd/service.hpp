// BFD for the main loop. The sessions run on a thread of their own, which shares nothing with the RIB, so that no
// amount of routing work delays a packet or a timer.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

#include "peregrine/bfd/session.hpp"
#include "peregrine/net/address.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/transport/worker.hpp"

namespace peregrine::bfd {

struct Path {
  net::Address local;
  net::Address remote;
  uint32_t interface = 0;    // zero for multihop
  uint32_t shared_link = 0;  // if the neighbor is directly connected, so that it might use either port
  uint32_t vrf = 0;          // the index of its device

  // Packets are told apart without the shared link.
  auto operator<=>(const Path& other) const {
    return std::tie(vrf, local, remote, interface) <=> std::tie(other.vrf, other.local, other.remote, other.interface);
  }
  bool operator==(const Path& other) const { return std::is_eq(*this <=> other); }
};

class Engine;

class Service {
 public:
  // Follows one path for as long as it lives. Then the other side is told that this is no failure.
  class Monitor {
   public:
    // `on_failure` is told why. `on_change` follows any change of status. Neither may destroy the monitor.
    Monitor(Service& service, std::string neighbor, const Path& path, const Timers& timers,
            std::function<void(std::string_view)> on_failure, std::function<void()> on_change);
    Monitor(const Monitor&) = delete;
    Monitor& operator=(const Monitor&) = delete;
    ~Monitor();

    void configure(const Timers& timers);
    void rename(const std::string& neighbor) { neighbor_ = neighbor; }
    const Path& path() const { return path_; }
    const Status& status() const { return status_; }

    // Why it has no sockets; empty if it has.
    const std::string& error() const { return error_; }
    // Empty if it is up.
    std::string why_down() const;

   private:
    friend Service;
    void update(const Status& status, const std::string& error);

    Service& service_;
    uint64_t id_;
    std::string neighbor_;  // for the log
    Path path_;
    Status status_;
    std::string error_;
    bool has_been_up_ = false;
    std::function<void(std::string_view)> on_failure_;
    std::function<void()> on_change_;
    transport::Timer complaint_timer_;
  };

  explicit Service(transport::Loop& loop);
  ~Service();

  // For each monitor that has no sockets, a line that says why. It waits until those that are new have tried.
  std::vector<std::string> errors();

  // Taking over must come before any monitor, and handing over the sessions suspends them until resume().
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);
  void hand_over_sessions(net::SnapshotWriter& out);
  void take_over_sessions(net::SnapshotReader& in);
  void resume();

 private:
  Engine& engine();
  void start();
  void suspend();

  transport::Loop& main_loop_;
  transport::Inbox inbox_;
  std::map<uint64_t, Monitor*> monitors_;
  uint64_t monitors_made_ = 0;
  std::map<Path, Status> inherited_;
  bool is_suspended_ = false;
  transport::Loop loop_;
  std::unique_ptr<Engine> engine_;
  std::optional<transport::Worker> worker_;  // from the first monitor on
};

}  // namespace peregrine::bfd
