// What the host's interfaces mean for a neighbor: whether its path is still there, our next hops, and BFD.
#include <spdlog/spdlog.h>

#include "peregrine/session/neighbor.hpp"
#include "peregrine/transport/datagram.hpp"

namespace peregrine::session {

using namespace std::chrono_literals;

// A link-local address may be on every interface, and then the name tells which is meant.
void Neighbor::watch_host(const std::optional<net::Address>& local) {
  const auto on_change = [this] { review_host_by(net::Clock::now()); };
  if (!config_.interface.empty()) {
    watch_.emplace(context_.interfaces, config_.interface, on_change);
  } else if (local) {
    watch_.emplace(context_.interfaces, *local, on_change);
  }
}

void Neighbor::review_host_by(net::Time deadline) {
  review_host_at_ = std::min(review_host_at_, deadline);
  timer_.expire_by(deadline);
}

uint32_t Neighbor::scope() const {
  return config_.interface.empty() ? 0 : context_.interfaces.index_of(config_.interface);
}

void Neighbor::review_host() {
  review_host_at_ = net::never;
  if (const SessionParameters* parameters = session_ ? &session_->parameters() : stale_routes_.parameters()) {
    if (const std::string why = why_path_is_lost(*parameters); !why.empty()) {
      lose_path(why, std::nullopt);
    }
  }
  if (session_) {
    follow_link();
  }
  const bool was_held_back = std::exchange(is_held_back_, false);
  const bool has_lost_attempt = !session_ && close_stranded_connections();
  update_bfd();
  if (!session_ && (was_held_back || has_lost_attempt || context_.interfaces.is_up(scope()))) {
    machine_.connect_now(net::Clock::now());
  }
  if (config_.range && is_unused()) {
    context_.on_change(*this);
  }
}

// The kernel keeps a connection whose address has gone, and it would hold up the next attempt for minutes.
bool Neighbor::close_stranded_connections() {
  bool has_closed = false;
  for (const auto& [id, stream] : streams_) {
    if (const auto local = transport::local_endpoint(stream->socket()); local && transport::is_address_gone(*local)) {
      machine_.on_address_lost(id, fmt::format("our address {} was removed", local->address.to_string()),
                               net::Clock::now());
      has_closed = true;
    }
  }
  return has_closed;
}

// Empty if it is not.
std::string Neighbor::why_path_is_lost(const SessionParameters& parameters) const {
  const net::Interfaces& interfaces = context_.interfaces;
  const Link& link = parameters.link;
  if (link.interface == 0) {
    return {};
  }
  // The socket is bound to the interface's index, which one that is made again does not have.
  if (!config_.interface.empty() && scope() != link.interface) {
    return fmt::format("interface {} has gone", link.interface_name);
  }
  const net::Interface* interface = interfaces.find(link.interface);
  const bool depends_on_link = !parameters.is_internal() && link.is_direct && config_.multihop == 1;
  if (depends_on_link && !interfaces.is_up(link.interface)) {
    return fmt::format("interface {} is down", link.interface_name);
  }
  if (interface != nullptr && interface->has_address(link.local_address)) {
    return {};
  }
  // Any other session waits for its address to come back, unless another has taken its place.
  const auto is_successor = [&](const net::InterfaceAddress& own) {
    return own.address.version == link.local_address.version && own.is_usable &&
           (link.local_address.is_v6_link_local() ? own.address.is_v6_link_local() : own.is_global);
  };
  const bool is_replaced = interface != nullptr && std::ranges::any_of(interface->addresses, is_successor) &&
                           interfaces.holders_of(link.local_address, scope()).empty() && !config_.local_address;
  return depends_on_link || is_replaced ? fmt::format("our address {} was removed", link.local_address.to_string())
                                        : "";
}

void Neighbor::follow_link() {
  Link link = Link::between(link_.local_address, address_, context_.interfaces, scope());
  link.local_port = link_.local_port;
  link.remote_port = link_.remote_port;
  if (link.interface == 0 && link_.interface != 0) {
    review_host_by(net::Clock::now() + 1s);  // no interface has our address, so the watch would not tell of a successor
  }
  if (link.interface == 0 || link == link_) {
    return;
  }
  if (link.next_hop_scope() != link_.next_hop_scope()) {
    machine_.reset({{wire::error::other_configuration_change, {}}, "the neighbor is now reached over another link"},
                   net::Clock::now());
    act();
    return;
  }
  link_ = std::move(link);
  context_.on_new_link(*this);
}

void Neighbor::lose_path(const std::string& reason, std::optional<wire::ErrorCode> to_send) {
  machine_.on_path_lost(reason, to_send, net::Clock::now());
  act();
  stale_routes_.clear(reason);
}

// Until a connection has shown the path, it is the one that a connection of ours would take.
std::optional<bfd::Path> Neighbor::bfd_path(const config::Bfd& wanted) const {
  const net::Interfaces& interfaces = context_.interfaces;
  if (address_.is_unspecified()) {
    return std::nullopt;
  }
  std::optional<net::Address> local = session_ ? link_.local_address : config_.local_address;
  if (!local && last_local_address_ && interfaces.is_own(*last_local_address_, scope())) {
    local = last_local_address_;
  }
  if (!local) {
    local = transport::source_address_for({address_, config_.port, scope()});
  }
  if (!local) {
    return std::nullopt;
  }
  const Link link = session_ ? link_ : Link::between(*local, address_, interfaces, scope());
  const bool is_multihop =
      wanted.multihop.value_or(!link.is_direct || uses_multihop_bfd_) && !address_.is_v6_link_local();
  return bfd::Path{*local, address_, is_multihop ? 0 : link.interface, link.is_direct ? link.interface : 0};
}

// RFC 5882 4.1: it does not wait for BGP, since the neighbor's BGP may be waiting for it.
void Neighbor::update_bfd() {
  if (!config_.bfd || machine_.is_stopped()) {
    bfd_.reset();
    return;
  }
  const config::Bfd& wanted = *config_.bfd;
  // BIRD takes an internal neighbor to be several hops away, even on its own link.
  if (bfd_ && !wanted.multihop && bfd_->status().hears_other_port) {
    uses_multihop_bfd_ = bfd_->path().interface != 0;
  }
  const bfd::Timers timers{wanted.transmit_interval, wanted.receive_interval, wanted.multiplier};
  if (const auto path = bfd_path(wanted); path && (!bfd_ || bfd_->path() != *path)) {
    if (path->interface != 0 && path->shared_link == 0) {
      spdlog::warn("neighbor {}: it is on no subnet of our local address, so BFD needs 'multihop: true'", name_);
    }
    bfd_ = std::make_unique<bfd::Service::Monitor>(
        context_.bfd, name_, *path, timers,
        [this](std::string_view why) { lose_path(std::string(why), wire::error::bfd_down); },
        [this] { review_host_by(net::Clock::now()); });
  }
  if (bfd_) {
    bfd_->configure(timers);
    bfd_->rename(name_);
  }
  if (!session_) {
    review_host_by(net::Clock::now() + 2s);  // the route to it may change
  }
}

// RFC 5882 4.1: a neighbor that has switched BFD off is not held to it.
bool Neighbor::awaits_bfd() const {
  const bool may_start =
      bfd_ && (bfd_->status().state == bfd::State::up || bfd_->status().remote_state == bfd::State::admin_down);
  return config_.bfd && config_.bfd->strict && !may_start;
}

// A caller from a range has BFD with us only while it is a neighbor.
bool Neighbor::is_expected_back() const {
  return config_.bfd && config_.bfd->strict &&
         (net::Clock::now() < expected_until_ || (bfd_ && bfd_->status().state == bfd::State::up));
}

}  // namespace peregrine::session
