#include "peregrine/bgmp/border_router.hpp"

#include <algorithm>
#include <system_error>

#include <spdlog/spdlog.h>

namespace peregrine::bgmp {

BorderRouter::BorderRouter(transport::Loop& loop, transport::Closer& closer, const session::RoutingView& routing,
                           const net::Interfaces& interfaces, config::Router router)
    : routing_(routing),
      router_(std::move(router)),
      tree_(
          router_.id,
          [this](const PeerOrInterior& neighbor, const Change& change) {
            if (const auto peer = peers_.find(neighbor); peer != peers_.end()) {
              peer->second.queue(change);
            }
          },
          hosts_),
      task_(loop, transport::Lane::work, [this] { return step(); }),
      timer_(loop, [this] { wake(); }),
      context_{loop, closer, interfaces, [this](const Peer& peer) { on_state(peer); },
               [this](const Peer& peer, std::span<const Change> changes) { return on_changes(peer, changes); }},
      feed_(routing.rib, peers_),
      forwarder_(std::make_unique<Forwarder>(
          loop, [this](Port link, Hosts::HostId host, const std::vector<GroupRecord>& records) {
            on_report(link, host, records);
          })) {}

// A peer that goes tells the rest.
BorderRouter::~BorderRouter() {
  peers_.clear();
}

void BorderRouter::configure(const config::Bgmp& config) {
  config_ = config;
  std::erase_if(peers_,
                [this](const auto& entry) { return std::ranges::count(config_.peers, entry.second.config()) == 0; });
  for (const config::BgmpPeer& peer : config_.peers) {
    peers_.try_emplace(peer.address, context_, router_, peer);
  }
  for (const std::string& name : config_.interfaces) {
    if (context_.interfaces.index_of(name) == 0) {
      spdlog::warn("BGMP: there is no interface {} yet", net::printable(name));
    }
  }
  feed_.revisit_all();
  find_host_links();
}

void BorderRouter::set_static_joins(const std::set<config::BgmpJoin>& static_joins) {
  static_joins_ = static_joins;
  note_change();
}

void BorderRouter::accept(transport::Descriptor socket) {
  const net::Address remote = remote_endpoint(socket).value_or(net::Endpoint()).address;
  if (const auto peer = peers_.find(remote); peer != peers_.end()) {
    peer->second.accept(std::move(socket));
  } else if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::info("closed a connection from {}, which is not a BGMP peer{}", remote.to_string(), *dropped);
  }
}

void BorderRouter::on_interfaces() {
  for (auto& [address, peer] : peers_) {
    peer.on_interfaces();
  }
  find_host_links();
}

// A link that has just come up, or got its address, has hosts that we have not heard of.
void BorderRouter::find_host_links() {
  host_links_.clear();
  for (const std::string& name : config_.interfaces) {
    host_links_.insert(context_.interfaces.index_of(name));
  }
  host_links_.erase(0);
  hosts_.keep_only(host_links_);
  startup_queries_left_ = robustness;
  query_due_ = std::min(query_due_, net::Clock::now() + std::chrono::milliseconds(100));
  note_change();
}

void BorderRouter::on_state(const Peer& peer) {
  const auto& place = peer.place();
  if (place) {
    tree_.add_peer(peer.config().address, *place);
  } else {
    tree_.remove_peer(peer.config().address);
  }
  if (place && host_links_.contains(place->port)) {
    spdlog::warn("BGMP peer {}: its link is among 'interfaces', which are for hosts only",
                 peer.config().address.to_string());
  }
  feed_.revisit_all();
  note_change();
}

bool BorderRouter::on_changes(const Peer& peer, std::span<const Change> changes) {
  note_change();
  return std::ranges::count_if(changes,
                               [&](const Change& change) { return !tree_.take(peer.config().address, change); }) == 0;
}

void BorderRouter::on_report(Port link, Hosts::HostId host, const std::vector<GroupRecord>& records) {
  const net::Time now = net::Clock::now();
  const net::Time expiry = now + robustness * config_.query_interval + response_time(config_.query_interval);
  for (const GroupRecord& record : records) {
    if (host_links_.contains(link) && !hosts_.take(link, host, record, expiry)) {
      if (const auto dropped = log_limit_.admit(now)) {
        spdlog::warn("BGMP: hosts have joined more groups and sources than are kept{}", *dropped);
      }
    }
  }
  note_change();
}

void BorderRouter::note_change() {
  has_changed_ = true;
  wake();
}

bool BorderRouter::step() {
  const net::Time now = net::Clock::now();
  if (!routing_.pipeline.is_deferring() && feed_.has_changes()) {
    has_changed_ = true;
    if (feed_.feed(tree_)) {
      return true;
    }
  }
  has_changed_ |= now >= hosts_.next_expiry();
  if (has_changed_ && now >= rest_until_) {
    settle(now);
  }
  if (now >= query_due_) {
    query();
  }
  timer_.expire_by(std::min(query_due_, has_changed_ ? rest_until_ : hosts_.next_expiry()));
  return false;
}

void BorderRouter::settle(net::Time now) {
  has_changed_ = false;
  std::vector<Hosts::StaticJoin> static_joins;
  for (const auto* joins : {&config_.joins, &static_joins_}) {
    for (const auto& [group, source, interface] : *joins) {
      static_joins.push_back(
          {group, source, interface.empty() ? interior_port : context_.interfaces.index_of(interface)});
    }
  }
  hosts_.set_static_joins(std::move(static_joins));
  local_members_ = hosts_.settle(tree_, now);
  if (const auto dropped = hosts_.refused() > 0 ? log_limit_.admit(now) : std::nullopt) {
    spdlog::warn("BGMP: {} joins of our own domain wait for room in the tree table{}", hosts_.refused(), *dropped);
  }
  Forwarder::Rules rules{tree_.settle(), local_members_, host_links_};
  for (const auto& [address, peer] : peers_) {
    if (const auto& place = peer.place(); place && place->port != interior_port) {
      rules.peer_links.insert(place->port);
    }
  }
  // Before the joins, so that the first packets find their way.
  forwarder_->set_rules(std::move(rules));
  for (auto& [address, peer] : peers_) {
    peer.flush();
  }
  // Each time goes through everything, so BGMP takes a tenth of the loop at most.
  rest_until_ = now + 10 * (net::Clock::now() - now);
}

// RFC 3376 8.6 and 8.7: the first few come sooner.
void BorderRouter::query() {
  startup_queries_left_ = std::max(startup_queries_left_ - 1, 0);
  query_due_ = net::Clock::now() + config_.query_interval / (startup_queries_left_ > 0 ? 4 : 1);
  for (const Port link : host_links_) {
    const net::Interface* interface = context_.interfaces.find(link);
    std::set<net::IpVersion> asked;
    if (interface != nullptr) {
      for (const net::InterfaceAddress& each : interface->addresses) {
        const net::Address& own = each.address;
        if ((own.is_v4() || own.is_v6_link_local()) && asked.insert(own.version).second) {
          forwarder_->send(link, general_query(own, config_.query_interval));
        }
      }
    }
  }
}

}  // namespace peregrine::bgmp
