// One configured BGMP peer: its state machine, on sockets and a timer.
#pragma once

#include <array>
#include <memory>

#include "peregrine/bgmp/machine.hpp"
#include "peregrine/bgmp/topology.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/net/interfaces.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/transport/closer.hpp"
#include "peregrine/transport/stream.hpp"

namespace peregrine::bgmp {

class Peer : Machine::Host, transport::Stream::Handler {
 public:
  // What all peers share. None of the callbacks may act on a peer at once.
  struct Context {
    transport::Loop& loop;
    transport::Closer& closer;
    const net::Interfaces& interfaces;
    std::function<void(const Peer&)> on_state;
    // False if any was ignored.
    std::function<bool(const Peer&, std::span<const Change>)> on_changes;
  };

  Peer(const Context& context, const config::Router& router, config::BgmpPeer config);
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  // It is sent a Cease.
  ~Peer() override { machine_.stop(); }

  void accept(transport::Descriptor socket);
  // Its session ends with its link.
  void on_interfaces();
  // Both do nothing unless it is up.
  void queue(const Change& change);
  void flush();

  const config::BgmpPeer& config() const { return config_; }
  bool is_internal() const { return is_internal_; }
  fsm::State state() const { return machine_.state(); }
  const std::string& last_error() const { return machine_.last_error(); }
  net::Time last_change() const { return last_change_; }
  // Nothing unless it is up, and we know a link that packets can reach it on.
  const std::optional<Topology::Peer>& place() const { return place_; }

  static transport::TcpOptions tcp_options(const config::BgmpPeer& config, const config::Router& router);

 private:
  std::optional<std::string> connect() override;
  void send(Side side, net::Buffer messages) override;
  void close(Side side) override;
  void on_up(Side side, const net::Address& identifier) override;
  void on_down(const std::string& reason) override;
  void on_changes(std::span<const Change> changes) override;
  void on_error(const std::string& words) override;

  void on_connected(transport::Stream& stream) override;
  size_t on_input(transport::Stream& stream, net::Bytes input) override;
  void on_written(transport::Stream& /*stream*/) override {}
  void on_closed(transport::Stream& stream, int error) override;

  void on_timer();
  void add_stream(Side side, transport::Descriptor socket, transport::Stream::Start start);
  Side side_of(const transport::Stream& stream) const;
  std::unique_ptr<transport::Stream>& stream_on(Side side) { return streams_[static_cast<size_t>(side)]; }

  const Context& context_;
  config::BgmpPeer config_;
  bool is_internal_;
  transport::TcpOptions tcp_options_;
  Machine machine_;
  bool has_started_ = false;
  transport::Timer timer_;
  std::array<std::unique_ptr<transport::Stream>, 2> streams_;
  std::optional<Topology::Peer> place_;
  std::vector<Change> waiting_;
  net::Time last_change_ = net::Clock::now();
  net::RateLimit log_limit_;
};

}  // namespace peregrine::bgmp
