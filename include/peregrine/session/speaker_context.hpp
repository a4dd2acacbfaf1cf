// What all neighbors of a speaker share.
#pragma once

#include "peregrine/bfd/service.hpp"
#include "peregrine/session/observer.hpp"
#include "peregrine/session/peering.hpp"
#include "peregrine/session/unknown_callers.hpp"
#include "peregrine/transport/closer.hpp"
#include "peregrine/transport/tcp_symptoms.hpp"

namespace peregrine::session {

struct SpeakerContext : PeeringContext {
  transport::Loop& loop;
  transport::Closer& closer;
  bfd::Service& bfd;
  const net::Interfaces& interfaces;
  std::function<void()> catch_up_with_host;
  std::function<void(const config::Neighbor&)> on_change;    // of its state; it must not act at once
  std::function<void(const config::Neighbor&)> on_new_link;  // asks for update_session()
  std::vector<Observer*> observers;
  UnknownCallers unknown_callers;
  std::unique_ptr<transport::Md5Drops> md5_drops = std::make_unique<transport::Md5Drops>(loop);

  // Null in the default instance.
  const rib::Vrf* vrf_of(const config::Neighbor& neighbor) const {
    return neighbor.vrf.empty() ? nullptr : pipeline.rib().vrfs().find(neighbor.vrf);
  }
  // The index of its VRF's device: zero in the default instance, and one that no device has while that is missing.
  uint32_t vrf_device_of(const config::Neighbor& neighbor) const {
    const rib::Vrf* vrf = vrf_of(neighbor);
    const uint32_t device = vrf != nullptr ? vrf->device : 0;
    return device == 0 && !neighbor.vrf.empty() ? UINT32_MAX : device;
  }
  // Why its VRF, or its interface's place in one, allows no session. Empty if they do.
  std::string vrf_problem_of(const config::Neighbor& neighbor) const;

  // The index of the neighbor's `interface`. Zero if it has none, or the host lacks it.
  uint32_t scope_of(const config::Neighbor& neighbor) const {
    return neighbor.interface.empty() ? 0 : interfaces.index_of(neighbor.interface);
  }
};

}  // namespace peregrine::session
