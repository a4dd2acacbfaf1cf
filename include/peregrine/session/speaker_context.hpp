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

  // The index of the neighbor's `interface`. Zero if it has none, or the host lacks it.
  uint32_t scope_of(const config::Neighbor& neighbor) const {
    return neighbor.interface.empty() ? 0 : interfaces.index_of(neighbor.interface);
  }
};

}  // namespace peregrine::session
