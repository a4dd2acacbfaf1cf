// BFD for the main loop. The sessions run on a thread of their own, which shares nothing with the RIB, so that no
// amount of routing work delays a packet or a timer.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "peregrine/bfd/session.hpp"
#include "peregrine/net/address.hpp"
#include "peregrine/transport/worker.hpp"

namespace peregrine::bfd {

struct Path {
  net::Address local;
  net::Address remote;
  uint32_t interface = 0;  // zero for multihop

  auto operator<=>(const Path&) const = default;
};

class Engine;

class Service {
 public:
  // Follows one path for as long as it lives. Then the other side is told that this is no failure.
  class Monitor {
   public:
    // `on_failure` is told why. It must not destroy the monitor.
    Monitor(Service& service, std::string neighbor, const Path& path, const Timers& timers,
            std::function<void(std::string_view)> on_failure);
    Monitor(const Monitor&) = delete;
    Monitor& operator=(const Monitor&) = delete;
    ~Monitor();

    void configure(const Timers& timers);
    void rename(const std::string& neighbor) { neighbor_ = neighbor; }
    const Path& path() const { return path_; }
    const Status& status() const { return status_; }

    // Why it has no sockets; empty if it has.
    const std::string& error() const { return error_; }

   private:
    friend Service;
    void update(const Status& status, const std::string& error);

    Service& service_;
    uint64_t id_;
    std::string neighbor_;  // for the log
    Path path_;
    Status status_;
    std::string error_;
    std::function<void(std::string_view)> on_failure_;
  };

  explicit Service(transport::Loop& loop);
  ~Service();

 private:
  void start();

  transport::Inbox inbox_;
  std::map<uint64_t, Monitor*> monitors_;
  uint64_t monitors_made_ = 0;
  transport::Loop loop_;
  std::unique_ptr<Engine> engine_;
  std::optional<transport::Worker> worker_;  // from the first monitor on
};

}  // namespace peregrine::bfd
