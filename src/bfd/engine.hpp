// The sockets and timers of all BFD sessions, over one hop (RFC 5881) or several (RFC 5883). Only for their own thread.
#pragma once

#include <list>

#include "peregrine/bfd/service.hpp"
#include "peregrine/transport/datagram.hpp"
#include "peregrine/transport/socket_reader.hpp"

namespace peregrine::bfd {

class Engine {
 public:
  using Report = std::function<void(uint64_t id, const Status&, const std::string& error)>;

  Engine(transport::Loop& loop, Report report) : loop_(loop), report_(std::move(report)) {}

  // Starts a session, or changes its timers.
  void run(uint64_t id, const Path& path, const Timers& timers);
  void retire(uint64_t id, const Path& path);
  // Of those that have no sockets.
  std::map<uint64_t, std::string> errors() const;

  // While its thread does not run. A session that it has taken over goes on once run() names its path.
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);
  void forget_inherited() { inherited_.clear(); }

 private:
  // Where the packets of all sessions with one local address in one VRF arrive.
  struct Receiver {
    Receiver(Engine& engine, const net::Endpoint& endpoint, uint32_t its_vrf);

    net::Endpoint local;
    uint32_t vrf;
    transport::Descriptor socket;
    transport::SocketReader reader;
  };

  struct Entry {
    Entry(Engine& engine, uint64_t its_id, const Path& its_path, const Timers& timers);

    uint64_t id;
    Path path;
    Session session;
    transport::Timer timer;
    std::shared_ptr<Receiver> receiver;
    std::shared_ptr<Receiver> other_receiver;  // on the other port, until it is up
    bool has_tried_other_port = false;
    transport::Descriptor sender;
    uint16_t inherited_port = 0;
    std::string error;
    net::Time other_port_heard_until;
    net::Time low_ttl_heard_until;
    std::optional<Status> reported;
    net::Time retired_until = net::never;
  };

  struct Inherited {
    uint16_t source_port;
    Session session;
  };

  uint32_t unused_discriminator();
  std::shared_ptr<Receiver> receiver_at(const net::Endpoint& local, uint32_t vrf);
  bool open_sockets(Entry& entry);
  void listen_on_other_port(Entry& entry);
  transport::Descriptor open_sender(const Path& path, uint16_t port);
  bool read(const Receiver& receiver);
  void deliver(const Receiver& receiver, const transport::Datagram& datagram);
  void note_misdirected(const Receiver& receiver, const transport::Datagram& datagram, const Packet& packet);
  void on_timer(Entry& entry);
  void act(Entry& entry);

  transport::Loop& loop_;
  Report report_;
  std::map<std::pair<net::Endpoint, uint32_t>, std::weak_ptr<Receiver>> receivers_;
  std::map<Path, Entry> entries_;
  std::map<Path, Inherited> inherited_;
  std::mt19937 random_{std::random_device()()};
};

}  // namespace peregrine::bfd
