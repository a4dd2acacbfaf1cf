#include "peregrine/bgmp/service.hpp"

#include <algorithm>

namespace peregrine::bgmp {

Service::Service(transport::Loop& loop, transport::Closer& closer, const session::RoutingView& routing,
                 const net::Interfaces& interfaces)
    : loop_(loop),
      closer_(closer),
      routing_(routing),
      interfaces_(interfaces),
      listeners_(loop, [this](transport::Descriptor socket) {
        if (router_) {
          router_->accept(std::move(socket));
        }
      }) {}

void Service::prepare(const config::Config& config) {
  session::Listeners::Plan plan;
  std::unique_ptr<BorderRouter> next;
  if (config.bgmp) {
    plan = {config.bgmp->endpoints(), !config.bgmp->listen};
    for (const config::BgmpPeer& peer : config.bgmp->peers) {
      plan.protections[net::Prefix::of(peer.address)] = Peer::tcp_options(peer, config.router);
    }
    if (!router_ || router_->router().id != config.router.id || router_->router().asn != config.router.asn) {
      next = std::make_unique<BorderRouter>(loop_, closer_, routing_, interfaces_, config.router);
    }
  }
  listeners_.configure(std::move(plan));
  next_router_ = std::move(next);
}

void Service::configure(const config::Config& config) {
  config_ = config.bgmp;
  if (!config_ || next_router_) {
    router_ = std::move(next_router_);
  }
  if (config_) {
    router_->configure(*config_);
    router_->set_static_joins(static_joins_);
  }
}

void Service::close() {
  listeners_.close();
  router_.reset();
}

void Service::on_interfaces() {
  if (router_) {
    router_->on_interfaces();
  }
}

void Service::wake() {
  if (router_) {
    router_->wake();
  }
}

void Service::join(const config::BgmpJoin& static_join) {
  router();
  static_join.check(config_.value_or(config::Bgmp()).interfaces);
  static_joins_.insert(static_join);
  router_->set_static_joins(static_joins_);
}

void Service::leave(const config::BgmpJoin& static_join) {
  router();
  if (static_joins_.erase(static_join) == 0) {
    throw net::InvalidValue(config_ && config_->joins.contains(static_join)
                                ? "that is joined by the configuration; remove it there"
                                : "that was not joined by command, with this source and interface");
  }
  router_->set_static_joins(static_joins_);
}

const BorderRouter& Service::router() const {
  if (!router_) {
    throw net::InvalidValue("BGMP is off, since the configuration has no 'bgmp'");
  }
  return *router_;
}

void Service::hand_over(net::SnapshotWriter& out) const {
  out.begin("BGMP");
  out(static_joins_.size());
  for (const config::BgmpJoin& each : static_joins_) {
    out(each.group, each.source, each.interface);
  }
}

void Service::take_over(net::SnapshotReader& in) {
  in.begin("BGMP");
  for (auto left = in.read<size_t>(); left > 0; --left) {
    config::BgmpJoin each;
    in(each.group, each.source, each.interface);
    static_joins_.insert(each);
  }
}

}  // namespace peregrine::bgmp
