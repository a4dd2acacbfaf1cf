#include "peregrine/session/own_routes.hpp"

#include <utility>

#include <fmt/format.h>

#include "peregrine/config/vrf.hpp"

namespace peregrine::session {

OwnRoutes::OfInstance::OfInstance(OwnRoutes& all, rib::InstanceId instance)
    : originator(all.pipeline_.rib(), &all.pipeline_.conditions(instance), instance),
      announcer(all.loop_, originator, all.state_) {}

OwnRoutes::OwnRoutes(transport::Loop& loop, advertise::Pipeline& pipeline, state::StateFile& state)
    : loop_(loop), pipeline_(pipeline), state_(state) {
  instances_.try_emplace(rib::default_instance, *this, rib::default_instance);
}

size_t OwnRoutes::announcement_count() const {
  size_t count = 0;
  for (const auto& [id, instance] : instances_) {
    count += instance.originator.announcements().size();
  }
  return count;
}

void OwnRoutes::reload(const config::Config& config) {
  reload(rib::default_instance, config.originate);
  for (const auto& [name, vrf] : pipeline_.rib().vrfs().all()) {
    if (config.vrfs.contains(name)) {
      reload(vrf.instance, config.vrfs.at(name)->originate);
    } else if (const auto entry = instances_.find(vrf.instance); entry != instances_.end()) {
      entry->second.announcer.clear();
      entry->second.is_configured = false;
    }
  }
}

void OwnRoutes::reload(rib::InstanceId instance, std::span<const config::OriginatedRoute> routes) {
  OfInstance& own = instances_.try_emplace(instance, *this, instance).first->second;
  own.announcer.reload(routes);
  if (!std::exchange(own.is_configured, true)) {
    own.announcer.restore();
  }
}

HolderId OwnRoutes::new_holder() {
  constexpr size_t most_holders = 1024;  // each has a descriptor, and the neighbors need those too
  if (holder_count_ == most_holders) {
    throw net::InvalidValue(
        fmt::format("{} connections already hold routes; one can hold many, as with 'batch --hold'", most_holders));
  }
  ++holder_count_;
  return HolderId{++last_holder_};
}

void OwnRoutes::release(HolderId holder) {
  --holder_count_;
  for (auto& [id, instance] : instances_) {
    instance.announcer.release(holder);
  }
}

void OwnRoutes::finish_batches() {
  for (auto& [id, instance] : instances_) {
    instance.announcer.finish_batches();
  }
}

}  // namespace peregrine::session
