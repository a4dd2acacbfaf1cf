// All neighbors of a workload, served by one thread with epoll.
#pragma once

#include <sys/epoll.h>

#include <memory>

#include "listener.hpp"
#include "session.hpp"
#include "workload.hpp"

namespace load {

class Peers {
 public:
  // Brings every session up. The timeout holds for that, and again from each restart_timeout().
  Peers(const Workload& workload, Seconds timeout);
  Peers(const Peers&) = delete;
  Peers& operator=(const Peers&) = delete;
  ~Peers();

  std::span<Listener> listeners() { return listeners_; }

  // Leaves the writing to the next poll.
  void queue(uint32_t peer, View messages);
  // Writes at once, as far as the socket lets it.
  void send(uint32_t peer, View messages);
  void disconnect(uint32_t peer) { peers_[peer].session->close(); }

  // Writes to and reads from each socket that is ready, once. Throws if a session is lost or the time is up.
  void poll(std::chrono::milliseconds longest_wait = std::chrono::milliseconds(50));
  void poll_for(Seconds duration);

  // Everything is sent, and each listener holds what it wants.
  bool has_converged() const;

  void restart_timeout() { started_ = Clock::now(); }

 private:
  struct Peer {
    std::unique_ptr<Session> session;
    Listener* listener = nullptr;
  };

  void watch(uint32_t peer, int operation);
  void send_keepalives();
  int64_t wrong_routes() const;

  int epoll_ = epoll_create1(0);
  std::vector<Peer> peers_;
  std::vector<Listener> listeners_;
  std::vector<epoll_event> events_;
  Seconds timeout_;
  Clock::time_point started_;
  Clock::time_point next_keepalive_;
};

}  // namespace load
