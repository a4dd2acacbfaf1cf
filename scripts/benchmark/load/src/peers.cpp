#include "peers.hpp"

#include <unistd.h>

#include <system_error>

namespace load {

constexpr std::chrono::seconds keepalive_time{600};  // well within the hold time

Peers::Peers(const Workload& workload, Seconds timeout) : events_(workload.neighbors.size()), timeout_(timeout) {
  listeners_.reserve(workload.neighbors.size());  // the peers point into it
  for (uint32_t number = 0; number < workload.neighbors.size(); ++number) {
    const Neighbor& neighbor = workload.neighbors[number];
    const uint32_t remote_address = neighbor.is_customer ? link_address(number) : daemon_address;
    Peer& peer = peers_.emplace_back();
    peer.session = std::make_unique<Session>(number, workload.safi, remote_address, timeout);
    watch(number, EPOLL_CTL_ADD);
    if (neighbor.table) {
      const auto customer = neighbor.is_customer ? std::optional(number) : std::nullopt;
      peer.listener = &listeners_.emplace_back(workload.plan, workload.tables[*neighbor.table], customer);
    }
  }
  restart_timeout();
  next_keepalive_ = started_ + keepalive_time;
}

Peers::~Peers() {
  close(epoll_);
}

void Peers::queue(uint32_t peer, View messages) {
  peers_[peer].session->queue(messages);
  watch(peer, EPOLL_CTL_MOD);
}

void Peers::send(uint32_t peer, View messages) {
  peers_[peer].session->queue(messages);
  peers_[peer].session->write();
  watch(peer, EPOLL_CTL_MOD);
}

void Peers::poll(std::chrono::milliseconds longest_wait) {
  if (Clock::now() > started_ + timeout_) {
    throw std::runtime_error("out of time, with " + std::to_string(wrong_routes()) + " routes wrong or missing");
  }
  send_keepalives();
  const int ready =
      epoll_wait(epoll_, events_.data(), static_cast<int>(events_.size()), static_cast<int>(longest_wait.count()));
  for (const epoll_event& event : std::span(events_).first(std::max(ready, 0))) {
    const Peer& peer = peers_[event.data.u32];
    if ((event.events & EPOLLOUT) != 0) {
      peer.session->write();
      if (!peer.session->has_output()) {
        watch(event.data.u32, EPOLL_CTL_MOD);
      }
    }
    if ((event.events & ~EPOLLOUT) != 0) {
      const View messages = peer.session->read();
      if (peer.listener != nullptr) {
        peer.listener->receive(messages);
      }
    }
  }
}

void Peers::poll_for(Seconds duration) {
  for (const auto end = Clock::now() + duration; Clock::now() < end;) {
    poll();
  }
}

bool Peers::has_converged() const {
  return std::ranges::all_of(listeners_, [](const Listener& listener) { return listener.wrong_routes() == 0; }) &&
         std::ranges::none_of(peers_, [](const Peer& peer) { return peer.session->has_output(); });
}

void Peers::watch(uint32_t peer, int operation) {
  const Session& session = *peers_[peer].session;
  epoll_event event{.events = session.has_output() ? EPOLLIN | EPOLLOUT : uint32_t{EPOLLIN}, .data = {.u32 = peer}};
  if (epoll_ctl(epoll_, operation, session.descriptor(), &event) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot watch a neighbor's socket");
  }
}

void Peers::send_keepalives() {
  if (Clock::now() < next_keepalive_) {
    return;
  }
  next_keepalive_ = Clock::now() + keepalive_time;
  for (uint32_t peer = 0; peer < peers_.size(); ++peer) {
    if (peers_[peer].session->is_open()) {
      queue(peer, keepalive_message());
    }
  }
}

int64_t Peers::wrong_routes() const {
  int64_t total = 0;
  for (const Listener& listener : listeners_) {
    total += listener.wrong_routes();
  }
  return total;
}

}  // namespace load
