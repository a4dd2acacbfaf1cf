// The read-only HTTP listener: one request a connection, answered only as fast as its client reads, and in short steps.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <optional>

#include "peregrine/config/config.hpp"
#include "peregrine/control/services.hpp"
#include "peregrine/http/loop_delay.hpp"
#include "peregrine/transport/closer.hpp"
#include "peregrine/transport/listener.hpp"

namespace peregrine::http {

class Server {
 public:
  Server(transport::Loop& loop, transport::Closer& closer, control::Services& services);
  ~Server();

  // Throws std::system_error, after it has gone back to how it was.
  void configure(const std::optional<config::Http>& config);

 private:
  class Connection;

  void listen(const std::vector<net::Endpoint>& endpoints);
  void on_connection(transport::Descriptor socket);

  transport::Loop& loop_;
  transport::Closer& closer_;
  control::Services& services_;
  config::Http config_{.listen = {}};
  net::Time configured_at_;
  std::unique_ptr<LoopDelay> delay_;
  std::list<std::unique_ptr<Connection>> connections_;
  std::map<net::Endpoint, transport::Listener> listeners_;
};

}  // namespace peregrine::http
