// The configured VRFs: for each name its instance in the RIB, and the Linux device and table that it has now.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <string>
#include <vector>

#include "peregrine/rib/table_id.hpp"

namespace peregrine::rib {

struct VrfDevice {
  uint32_t device = 0;  // its index; zero while there is none that can be used
  uint32_t table = 0;   // the same
  bool is_up = false;
  std::string problem;  // why it is not up

  bool operator==(const VrfDevice&) const = default;
};

struct Vrf : VrfDevice {
  std::string name;
  InstanceId instance{};
};

class Vrfs {
 public:
  enum class Change : uint8_t { added, device, removed };
  using Callback = std::function<void(const Vrf&, Change)>;

  // The callback follows the change. It must neither change a VRF, nor make or destroy a watch.
  class Watch {
   public:
    Watch(const Vrfs& vrfs, Callback on_change)
        : watchers_(vrfs.watchers_), entry_(watchers_.insert(watchers_.end(), std::move(on_change))) {}
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch() { watchers_.erase(entry_); }

   private:
    std::list<Callback>& watchers_;
    std::list<Callback>::iterator entry_;
  };

  const std::map<std::string, Vrf, std::less<>>& all() const { return by_name_; }
  // Null if there is none.
  const Vrf* find(std::string_view name) const;
  const Vrf* find(InstanceId instance) const;
  // The name must be a VRF's, or empty for the default instance.
  InstanceId instance_of(std::string_view name) const;
  // Empty for the default instance. That of a VRF that was removed lasts until its instance is used again.
  const std::string& name_of(InstanceId instance) const;

  void set_device(InstanceId instance, VrfDevice device);

 private:
  friend class Rib;

  const Vrf& add(const std::string& name, InstanceId instance);
  void remove(InstanceId instance);
  void tell_watchers(const Vrf& vrf, Change change) const;

  std::map<std::string, Vrf, std::less<>> by_name_;
  std::vector<std::string> names_{1};     // by instance
  mutable std::list<Callback> watchers_;  // watching is only reading
};

}  // namespace peregrine::rib
