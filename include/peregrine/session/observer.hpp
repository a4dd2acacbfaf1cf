// Follows the sessions from outside. In each call the neighbor has its session, and must not be acted on.
#pragma once

#include "peregrine/fsm/machine.hpp"
#include "peregrine/wire/message.hpp"

namespace peregrine::session {

class Neighbor;

class Observer {
 public:
  virtual ~Observer() = default;

  virtual void on_up(const Neighbor& neighbor) = 0;
  virtual void on_down(const Neighbor& neighbor, const fsm::action::SessionDown& down) = 0;

  // Once the session has its new parameters.
  virtual void on_parameters(const Neighbor& /*neighbor*/) {}

  // An UPDATE or a ROUTE-REFRESH, before it is looked at.
  virtual void on_message(const Neighbor& /*neighbor*/, const wire::Message& /*message*/) {}
};

}  // namespace peregrine::session
