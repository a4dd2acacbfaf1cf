// The listening sockets of the VRFs that have neighbors. Each is bound to its VRF's device, comes and goes with it, and
// has only that VRF's TCP MD5 and TCP-AO keys.
#pragma once

#include <map>

#include "peregrine/rib/vrfs.hpp"
#include "peregrine/session/listeners.hpp"

namespace peregrine::session {

class VrfListeners {
 public:
  VrfListeners(transport::Loop& loop, const rib::Vrfs& vrfs, Listeners& of_default,
               std::function<void(transport::Descriptor)> on_connection)
      : loop_(loop), vrfs_(vrfs), of_default_(of_default), on_connection_(std::move(on_connection)) {}

  // Neither throws: one VRF that cannot listen must not hold up the others.
  void configure(const config::Config& config);
  void follow_device(const std::string& vrf);
  void close();

  // Empty if it listens, or is not meant to.
  std::string error_of(std::string_view vrf) const;

 private:
  struct Entry {
    Listeners::Plan plan;
    std::unique_ptr<Listeners> listeners;  // null without a device
    std::string error;
  };

  void open(const std::string& vrf, Entry& entry);

  transport::Loop& loop_;
  const rib::Vrfs& vrfs_;
  Listeners& of_default_;
  std::function<void(transport::Descriptor)> on_connection_;
  config::Named<Entry> entries_;
};

}  // namespace peregrine::session
