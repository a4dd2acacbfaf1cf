// A router without I/O: the daemon's own peerings and pipeline, with wires for sockets and a fake clock.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/config/config.hpp"
#include "peregrine/session/originator.hpp"
#include "peregrine/session/peering.hpp"
#include "wire.hpp"

namespace peregrine::test {

struct RouterSetup {
  config::Router router;
  std::map<size_t, config::Neighbor> neighbors;  // by their numbers
  std::set<net::Prefix> originated;
  std::shared_ptr<const policy::Rpki> rpki;
};

inline net::Asn asn_of(size_t router) {
  return static_cast<net::Asn>(100 + router);
}
inline net::Address address_of(size_t router) {
  return net::Address::v4(static_cast<uint32_t>(0x0a000001 + router));
}

class Router {
 public:
  using Connect = std::function<Plug(size_t to)>;

  Router(RouterSetup setup, uint32_t seed, Connect connect, net::Time now);

  // Takes the other's place by way of a snapshot. That must not be reloading, and must be destroyed next.
  Router(RouterSetup setup, uint32_t seed, Router& predecessor);

  Router(const Router&) = delete;
  Router& operator=(const Router&) = delete;
  ~Router();

  void reload(const RouterSetup& setup);
  void accept(const Plug& plug, net::Time now);
  void reset(size_t neighbor, net::Time now);
  void stop();

  // Reads, runs its timers, and takes up to this many steps of work. True if it has done anything.
  bool run(net::Time now, size_t steps);

  size_t established() const;
  bool is_reloading() const { return reloads_ > 0; }

  // How many routes it has found to go out otherwise than its predecessor had sent them.
  size_t changed_routes() const { return changed_routes_; }
  rib::Rib& rib() { return pipeline_.rib(); }
  advertise::Advertiser& advertiser() { return pipeline_.advertiser(); }

 private:
  class Neighbor;

  Router(RouterSetup setup, uint32_t seed, Connect connect, net::Time now, bool starts);

  void settle();
  void originate();

  RouterSetup setup_;
  Connect connect_;
  advertise::Pipeline pipeline_;
  rib::RouteQueue queue_{pipeline_.rib()};
  session::PeeringContext context_{pipeline_, queue_};
  net::Time now_;
  size_t reloads_ = 0;
  size_t changed_routes_ = 0;
  std::optional<session::Originator> originator_;  // until it stops
  std::map<size_t, std::unique_ptr<Neighbor>> neighbors_;
};

}  // namespace peregrine::test
