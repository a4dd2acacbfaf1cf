// Connects the parts of BGMP: peers, routes and hosts go into the tree, and what it makes of them to the forwarder.
#pragma once

#include <map>
#include <set>

#include "peregrine/bgmp/forwarder.hpp"
#include "peregrine/bgmp/route_feed.hpp"
#include "peregrine/net/interfaces.hpp"
#include "peregrine/session/routing.hpp"

namespace peregrine::bgmp {

class BorderRouter {
 public:
  // Throws std::system_error.
  BorderRouter(transport::Loop& loop, transport::Closer& closer, const session::RoutingView& routing,
               const net::Interfaces& interfaces, config::Router router);
  BorderRouter(const BorderRouter&) = delete;
  BorderRouter& operator=(const BorderRouter&) = delete;
  ~BorderRouter();

  // Peers that are as before stay connected.
  void configure(const config::Bgmp& config);
  void set_static_joins(const std::set<config::BgmpJoin>& static_joins);
  void accept(transport::Descriptor socket);
  void on_interfaces();
  // For when the RIB may have changed.
  void wake() { task_.wake(); }

  const config::Router& router() const { return router_; }
  const net::Interfaces& interfaces() const { return context_.interfaces; }
  const RouteFeed::Peers& peers() const { return peers_; }
  const Tree& tree() const { return tree_; }
  const Hosts& hosts() const { return hosts_; }
  const LocalMembers& local_members() const { return *local_members_; }
  const Forwarder& forwarder() const { return *forwarder_; }

 private:
  void on_state(const Peer& peer);
  void find_host_links();
  bool on_changes(const Peer& peer, std::span<const Change> changes);
  void on_report(Port link, Hosts::HostId host, const std::vector<GroupRecord>& records);
  void note_change();
  bool step();
  void settle(net::Time now);
  void query();

  session::RoutingView routing_;
  config::Router router_;
  config::Bgmp config_;
  std::set<config::BgmpJoin> static_joins_;
  std::set<Port> host_links_;

  Hosts hosts_;
  Tree tree_;
  std::shared_ptr<const LocalMembers> local_members_ = std::make_shared<LocalMembers>();
  bool has_changed_ = true;
  net::Time rest_until_;
  net::Time query_due_ = net::never;
  int startup_queries_left_ = 0;
  net::RateLimit log_limit_;

  transport::Task task_;
  transport::Timer timer_;
  Peer::Context context_;
  RouteFeed::Peers peers_;
  RouteFeed feed_;
  std::unique_ptr<Forwarder> forwarder_;
};

}  // namespace peregrine::bgmp
