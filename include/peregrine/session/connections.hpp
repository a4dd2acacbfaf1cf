// Connecting and collisions: gives the events of a neighbor's connections to its state machine, and does what the
// machine says. It has no I/O and no clock.
#pragma once

#include <variant>

#include "peregrine/session/connection.hpp"
#include "peregrine/session/message_tap.hpp"
#include "peregrine/session/session.hpp"

namespace peregrine::session {

// Makes and owns the streams.
class Sockets {
 public:
  virtual ~Sockets() = default;
  // The stream of an attempt that is under way, or why none can be made.
  virtual std::variant<net::ByteStream*, std::string> connect() = 0;
  // If it lingers, what is queued is still written.
  virtual void close(net::ByteStream& stream, bool lingers) = 0;
};

class Connections {
 public:
  class Handler {
   public:
    virtual ~Handler() = default;
    virtual Session* session() const = 0;
    virtual FaultLog& faults() = 0;

    virtual void before_open() = 0;
    virtual void on_attempt_failed(const std::string& reason, net::Time now) = 0;
    virtual void on_up(Connection& connection, const fsm::Negotiated& negotiated, net::Time now) = 0;
    // An UPDATE or a ROUTE-REFRESH.
    virtual void on_message(fsm::ConnectionId id, const wire::Message& message, net::Time now) = 0;
    virtual void after_input() = 0;
    virtual void on_down(const fsm::action::SessionDown& down, net::Time now) = 0;
    virtual void after_actions() = 0;
  };

  // `router` and `neighbor` are read again for each new connection.
  Connections(const config::Router& router, const config::Neighbor& neighbor, Sockets& sockets, Handler& handler,
              MessageTap& tap, uint32_t jitter_seed);

  // Whoever gives the machine an event must call act().
  fsm::Machine& machine() { return machine_; }
  const fsm::Machine& machine() const { return machine_; }
  void act(net::Time now);
  Handler& handler() const { return handler_; }
  MessageTap& tap() const { return tap_; }

  // The stream is closed at once if the machine does not want it.
  void on_accepted(net::ByteStream& stream, net::Time now);
  void on_connected(net::ByteStream& stream, net::Time now);
  // Returns how much it has used.
  size_t on_input(net::ByteStream& stream, net::Bytes input, net::Time now);
  void on_written(net::ByteStream& stream, net::Time now);
  // `error` is empty if the neighbor has closed it in order.
  void on_closed(net::ByteStream& stream, const std::string& error, net::Time now);
  void on_address_lost(net::ByteStream& stream, const std::string& reason, net::Time now);

  // Out of turn, and only if the session is on that stream.
  void send_keepalive(const net::ByteStream& stream);

  void on_time(net::Time now);
  net::Time next_deadline() const;

  // For our own graceful restart.
  void leave(net::Time now);
  bool is_leaving() const { return is_leaving_; }

  // Of the session.
  net::Duration hold_time() const;

  // Sends the KEEPALIVEs that are due, and lets no other timer run out.
  void keep_alive(net::Time now);

  // The streams are their owner's to write and read. Taking over returns the established connection, or null.
  using PutStream = std::function<void(const net::ByteStream&)>;
  using GetStream = std::function<net::ByteStream&()>;
  void hand_over(net::SnapshotWriter& out, const PutStream& put_stream) const;
  Connection* take_over(net::SnapshotReader& in, const GetStream& get_stream);

 private:
  void perform(const fsm::action::Connect& connect, net::Time now);
  void perform(const fsm::action::SendOpen& send, net::Time now);
  void perform(const fsm::action::SendKeepalive& send, net::Time now);
  void perform(const fsm::action::Close& close, net::Time now);
  void perform(const fsm::action::SessionUp& up, net::Time now);
  void perform(const fsm::action::SessionDown& down, net::Time now);

  void add(fsm::ConnectionId id, net::ByteStream& stream);
  void note_ends(fsm::ConnectionId id, std::string_view verb, const net::ByteStream& stream) const;
  Connection& with_id(fsm::ConnectionId id) const;
  const std::shared_ptr<Connection>& on(const net::ByteStream& stream) const;

  const config::Router& router_;
  const config::Neighbor& neighbor_;
  Sockets& sockets_;
  Handler& handler_;
  MessageTap& tap_;
  fsm::Machine machine_;
  std::vector<std::shared_ptr<Connection>> connections_;  // shared, since one may be closed by what it is reading
  bool is_leaving_ = false;
};

}  // namespace peregrine::session
