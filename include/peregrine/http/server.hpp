// The read-only HTTP listener: one request a connection, answered only as fast as its client reads, and in short steps.
//
// All visitors together are one task of the background lane, and take turns in it. So however many there are, routing
// goes first. Only monitoring systems do not wait.
#pragma once

#include <deque>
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
  enum class Place : uint8_t { regular, spare, none };
  class Connection;

  void listen(const std::vector<net::Endpoint>& endpoints);
  void on_connection(transport::Descriptor socket);
  bool serve_next_visitor();

  transport::Loop& loop_;
  transport::Closer& closer_;
  control::Services& services_;
  config::Http config_{.listen = {}};
  net::Time configured_at_;
  std::unique_ptr<LoopDelay> delay_;
  transport::Task visitors_task_;
  std::deque<Connection*> visitors_;  // that wait for their turn
  std::list<std::unique_ptr<Connection>> connections_;
  std::map<net::Endpoint, transport::Listener> listeners_;
};

}  // namespace peregrine::http
