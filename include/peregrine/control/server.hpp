// The control socket: a line of JSON in, one or more lines of JSON out.
//
// An answer is produced only as fast as its client reads, and in short steps, so no client can delay routing or
// make the daemon hold more than a little of its output.
#pragma once

#include <list>
#include <memory>

#include "peregrine/control/command.hpp"
#include "peregrine/control/services.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/transport/closer.hpp"
#include "peregrine/transport/listener.hpp"

namespace peregrine::control {

class Server {
 public:
  Server(transport::Loop& loop, transport::Closer& closer, Services& services, Access access);
  ~Server();

  // In place of any socket before. Connected clients stay.
  void listen(transport::Descriptor socket);
  void drop_clients();

  bool has_open_batch() const;

  // An upgrade, while the loop is held. Clients stay connected, with what they hold and have asked.
  void finish_replies();
  void hand_over(net::SnapshotWriter& out);
  void take_over(net::SnapshotReader& in);

 private:
  class Client;

  void on_connection(transport::Descriptor socket);

  transport::Loop& loop_;
  transport::Closer& closer_;
  Services& services_;
  Access access_;
  std::list<std::unique_ptr<Client>> clients_;
  std::optional<transport::Listener> listener_;
};

}  // namespace peregrine::control
