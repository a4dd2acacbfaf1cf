// The routes of `originate` and of commands, in every instance.
#pragma once

#include <map>

#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/session/announcer.hpp"

namespace peregrine::session {

class OwnRoutes {
 public:
  OwnRoutes(transport::Loop& loop, advertise::Pipeline& pipeline, state::StateFile& state);

  // Of the default instance, or of a VRF that has been configured. It outlasts the VRF, since a listing may be reading.
  Announcer& in(rib::InstanceId instance) { return instances_.at(instance).announcer; }
  size_t announcement_count() const;

  // The RIB must have the new VRFs, and still have those that go. An instance's first reload restores its
  // announcements.
  void reload(const config::Config& config);

  // A holder is the same in all instances. Throws InvalidValue if there are too many.
  HolderId new_holder();
  // Ends what it holds, in steps.
  void release(HolderId holder);

  // For when the daemon is about to stop.
  void finish_batches();

  // Those that connections hold, and who holds them.
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  struct OfInstance {
    OfInstance(OwnRoutes& all, rib::InstanceId instance);

    Originator originator;
    Announcer announcer;
    bool is_configured = false;
  };

  void reload(rib::InstanceId instance, std::span<const config::OriginatedRoute> routes);

  transport::Loop& loop_;
  advertise::Pipeline& pipeline_;
  state::StateFile& state_;
  std::map<rib::InstanceId, OfInstance> instances_;
  uint64_t last_holder_ = 0;
  size_t holder_count_ = 0;
};

}  // namespace peregrine::session
