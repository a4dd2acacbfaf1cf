#include "peregrine/session/neighbor_bfd.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/transport/datagram.hpp"

namespace peregrine::session {

using namespace std::chrono_literals;

// Until a connection has shown the path, it is the one that a connection of ours would take.
std::optional<bfd::Path> NeighborBfd::path(const config::Bfd& wanted) const {
  const config::Neighbor& config = peering_.config();
  const net::Address& remote = peering_.address();
  if (remote.is_unspecified()) {
    return std::nullopt;
  }
  const bool is_established = peering_.session() != nullptr;
  const uint32_t scope = context_.scope_of(config);
  const uint32_t vrf = context_.vrf_device_of(config);
  std::optional<net::Address> local = is_established ? peering_.link().local_address : config.local_address;
  if (!local && last_local_address_ && context_.interfaces.is_own(*last_local_address_, scope, vrf)) {
    local = last_local_address_;
  }
  if (!local) {
    local = transport::source_address_for({remote, config.port, scope}, vrf);
  }
  if (!local) {
    return std::nullopt;
  }
  const Link link = is_established ? peering_.link() : Link::between(*local, remote, context_.interfaces, scope, vrf);
  const bool is_multihop = wanted.multihop.value_or(!link.is_direct || uses_multihop_) && !remote.is_v6_link_local();
  return bfd::Path{*local, remote, is_multihop ? 0 : link.interface, link.is_direct ? link.interface : 0, vrf};
}

// RFC 5882 4.1: it does not wait for BGP, since the neighbor's BGP may be waiting for it.
void NeighborBfd::update() {
  const std::optional<config::Bfd>& wanted = peering_.config().bfd;
  if (!wanted || peering_.connections().machine().is_stopped() || !context_.vrf_problem_of(peering_.config()).empty()) {
    monitor_.reset();
    return;
  }
  // BIRD takes an internal neighbor to be several hops away, even on its own link ("multihop" in its user's guide).
  if (monitor_ && !wanted->multihop && monitor_->status().hears_other_port) {
    uses_multihop_ = monitor_->path().interface != 0;
  }
  const bfd::Timers timers{wanted->transmit_interval, wanted->receive_interval, wanted->multiplier};
  if (const auto found = path(*wanted); found && (!monitor_ || monitor_->path() != *found)) {
    if (found->interface != 0 && found->shared_link == 0) {
      spdlog::warn("neighbor {}: it is on no subnet of our local address, so BFD needs 'multihop: true'",
                   peering_.name());
    }
    monitor_ = std::make_unique<bfd::Service::Monitor>(
        context_.bfd, peering_.name(), *found, timers,
        [this](std::string_view why) {
          peering_.lose_path(std::string(why), wire::error::bfd_down, net::Clock::now());
        },
        [this] { review_by_(net::Clock::now()); });
  }
  if (monitor_) {
    monitor_->configure(timers);
    monitor_->rename(peering_.name());
  }
  if (peering_.session() == nullptr) {
    review_by_(net::Clock::now() + 2s);  // the route to it may change
  }
}

// RFC 5882 4.1: a neighbor that has switched BFD off is not held to it.
bool NeighborBfd::holds_back_bgp() const {
  const std::optional<config::Bfd>& wanted = peering_.config().bfd;
  const bool may_start = monitor_ && (monitor_->status().state == bfd::State::up ||
                                      monitor_->status().remote_state == bfd::State::admin_down);
  return wanted && wanted->strict && !may_start;
}

void NeighborBfd::expect_back() {
  expected_until_ = net::Clock::now() + 30s;
  update();
}

bool NeighborBfd::is_expected_back() const {
  const std::optional<config::Bfd>& wanted = peering_.config().bfd;
  return wanted && wanted->strict &&
         (net::Clock::now() < expected_until_ || (monitor_ && monitor_->status().state == bfd::State::up));
}

}  // namespace peregrine::session
