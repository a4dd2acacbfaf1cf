// BGMP for the daemon. Unless it is configured, it has no socket, no thread and no state.
#pragma once

#include <memory>
#include <set>

#include "peregrine/bgmp/border_router.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/session/listeners.hpp"

namespace peregrine::bgmp {

class Service {
 public:
  Service(transport::Loop& loop, transport::Closer& closer, const session::RoutingView& routing,
          const net::Interfaces& interfaces);

  // All that can fail, ahead of configure(). Throws std::system_error, with nothing changed.
  void prepare(const config::Config& config);
  void configure(const config::Config& config);
  void close();

  void on_interfaces();
  void wake();

  // By command. Both throw InvalidValue.
  void join(const config::BgmpJoin& static_join);
  void leave(const config::BgmpJoin& static_join);

  // Throws InvalidValue if BGMP is off.
  const BorderRouter& router() const;

  // The joins of commands. Taking over must come before the first configure().
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  transport::Loop& loop_;
  transport::Closer& closer_;
  session::RoutingView routing_;
  const net::Interfaces& interfaces_;
  session::Listeners listeners_;
  std::set<config::BgmpJoin> static_joins_;  // they outlast any configuration
  std::optional<config::Bgmp> config_;
  std::unique_ptr<BorderRouter> router_;
  std::unique_ptr<BorderRouter> next_router_;
};

}  // namespace peregrine::bgmp
