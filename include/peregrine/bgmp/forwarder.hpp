// Forwards multicast packets on a thread of its own, so that they and BGP do not delay each other.
#pragma once

#include <atomic>
#include <functional>
#include <list>

#include "peregrine/bgmp/forwarding.hpp"
#include "peregrine/bgmp/packet_socket.hpp"
#include "peregrine/transport/loop.hpp"
#include "peregrine/transport/socket_reader.hpp"
#include "peregrine/transport/worker.hpp"

namespace peregrine::bgmp {

class Forwarder {
 public:
  struct Rules {
    std::shared_ptr<const Forwarding> forwarding = std::make_shared<Forwarding>();
    std::shared_ptr<const LocalMembers> local_members = std::make_shared<LocalMembers>();
    std::set<Port> host_links;
    std::set<Port> peer_links;
  };
  using OnReport = std::function<void(Port link, Hosts::HostId host, const std::vector<GroupRecord>& records)>;

  // `on_report` is called on `loop`. Throws std::system_error.
  Forwarder(transport::Loop& loop, OnReport on_report);

  void set_rules(Rules rules);
  void send(Port port, net::Buffer packet);

  // Copies of packets.
  uint64_t forwarded() const { return forwarded_; }
  uint64_t unsent() const { return unsent_; }

 private:
  struct Tap {
    Tap(Forwarder& forwarder, net::IpVersion version);

    PacketSocket socket;
    transport::SocketReader reader;
  };

  bool read(const Tap& tap);
  void pass_on_report(const PacketSocket::Arrival& arrival);
  void forward(const Tap& tap, const PacketSocket::Arrival& arrival, const Packet& packet);

  OnReport on_report_;
  transport::Inbox inbox_;
  std::atomic<size_t> reports_waiting_ = 0;
  std::atomic<uint64_t> forwarded_ = 0;
  std::atomic<uint64_t> unsent_ = 0;

  // These belong to its thread.
  transport::Loop loop_;
  Rules rules_;
  std::list<Tap> taps_;
  std::optional<transport::Worker> worker_;
};

}  // namespace peregrine::bgmp
