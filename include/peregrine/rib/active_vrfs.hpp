// The VRFs in which something has happened, for a part that follows the tables of many. The RIB queues a VRF when its
// paths change or one of their next hops moves. It never queues the default instance, whose followers just poll.
#pragma once

#include "peregrine/rib/instance_queue.hpp"
#include "peregrine/rib/reader.hpp"
#include "peregrine/rib/reclaimable_ids.hpp"

namespace peregrine::rib {

class ActiveVrfs : public Detachable {
 public:
  explicit ActiveVrfs(Reader rib) : rib_(rib) { rib_.report_activity_to(*this); }
  ActiveVrfs(const ActiveVrfs&) = delete;
  ActiveVrfs& operator=(const ActiveVrfs&) = delete;
  ~ActiveVrfs() = default;

  // For work that its owner knows of.
  void add(InstanceId instance) { queue_.add(instance); }
  bool empty() const { return queue_.empty(); }

  // As InstanceQueue::step(). A VRF's changes are published before its turn.
  template <typename Turn>
  bool step(size_t most, Turn turn) {
    return queue_.step(most, [&](InstanceId instance) {
      for (const net::Family family : vrf_families) {
        rib_.publish_changes({instance, family});
      }
      return turn(instance);
    });
  }

 private:
  Reader rib_;
  InstanceQueue queue_;
};

}  // namespace peregrine::rib
