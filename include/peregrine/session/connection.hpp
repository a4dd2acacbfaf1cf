// One TCP connection to a neighbor, and the version of BGP that is spoken on it. Behind it, everything is BGP-4.
#pragma once

#include <memory>

#include "peregrine/advertise/export_profile.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/fsm/machine.hpp"
#include "peregrine/net/byte_stream.hpp"
#include "peregrine/net/snapshot.hpp"

namespace peregrine::session {

class Connections;

class Connection {
 public:
  struct Context {
    Connections& connections;
    fsm::ConnectionId id;
    net::ByteStream& stream;
    const config::Router& router;
    const config::Neighbor& neighbor;
  };

  explicit Connection(const Context& context)
      : connections_(context.connections), id_(context.id), stream_(context.stream) {}
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  virtual ~Connection() = default;

  fsm::ConnectionId id() const { return id_; }
  net::ByteStream& stream() const { return stream_; }

  virtual void send_open(const wire::Open& open, net::Time now) = 0;
  virtual void send_keepalive() = 0;
  // Whole UPDATEs and ROUTE-REFRESHes.
  virtual void send_routes(net::PatchedSlice messages) = 0;
  // Before it is closed. False if there was nothing to say.
  virtual bool send_last(const std::optional<wire::Notification>& notification) = 0;

  // Passes the messages on to the state machine, and returns how many bytes it has used.
  virtual size_t on_input(net::Bytes input, net::Time now) = 0;

  // For a version that runs its own hold timer.
  virtual void on_time(net::Time /*now*/) {}
  virtual net::Time next_deadline() const { return net::never; }
  virtual std::optional<net::Duration> own_hold_time() const { return std::nullopt; }
  virtual void keep_alive(net::Time /*now*/) {}

  // For one with a state of its own.
  virtual void hand_over(net::SnapshotWriter& /*out*/) const {}
  virtual void take_over(net::SnapshotReader& /*in*/) {}

 protected:
  Connections& connections() const { return connections_; }

 private:
  Connections& connections_;
  fsm::ConnectionId id_;
  net::ByteStream& stream_;
};

// All that depends on a neighbor's `version`.
struct Version {
  std::shared_ptr<Connection> (*make_connection)(const Connection::Context& context);
  // Whether its OPEN, or what it makes of the neighbor's, depends on a key in which these differ.
  bool (*opens_differently)(const config::Neighbor& first, const config::Neighbor& second);
  decltype(advertise::ExportRestriction::why_refused) why_refused = nullptr;  // if it cannot carry every route
  bool has_own_hold_timer = false;
};

extern const Version version_1;
extern const Version version_4;

inline const Version& version_of(const config::Neighbor& neighbor) {
  return neighbor.version == 4 ? version_4 : version_1;
}

}  // namespace peregrine::session
