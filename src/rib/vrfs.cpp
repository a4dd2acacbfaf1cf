#include "peregrine/rib/vrfs.hpp"

#include <algorithm>
#include <utility>

namespace peregrine::rib {

const Vrf* Vrfs::find(std::string_view name) const {
  const auto entry = by_name_.find(name);
  return entry != by_name_.end() ? &entry->second : nullptr;
}

const Vrf* Vrfs::find(InstanceId instance) const {
  const Vrf* vrf = find(name_of(instance));
  return vrf != nullptr && vrf->instance == instance ? vrf : nullptr;
}

InstanceId Vrfs::instance_of(std::string_view name) const {
  return name.empty() ? default_instance : by_name_.at(std::string(name)).instance;
}

const std::string& Vrfs::name_of(InstanceId instance) const {
  const auto index = static_cast<size_t>(instance);
  return names_[index < names_.size() ? index : 0];
}

void Vrfs::set_device(InstanceId instance, VrfDevice device) {
  Vrf& vrf = by_name_.at(name_of(instance));
  if (VrfDevice& present = vrf; present != device) {
    present = std::move(device);
    tell_watchers(vrf, Change::device);
  }
}

const Vrf& Vrfs::add(const std::string& name, InstanceId instance) {
  names_.resize(std::max(names_.size(), static_cast<size_t>(instance) + 1));
  names_[static_cast<size_t>(instance)] = name;
  Vrf& vrf = by_name_[name];
  vrf.name = name;
  vrf.instance = instance;
  tell_watchers(vrf, Change::added);
  return vrf;
}

void Vrfs::remove(InstanceId instance) {
  const auto entry = by_name_.extract(name_of(instance));
  tell_watchers(entry.mapped(), Change::removed);
}

void Vrfs::tell_watchers(const Vrf& vrf, Change change) const {
  for (const Callback& on_change : watchers_) {
    on_change(vrf, change);
  }
}

}  // namespace peregrine::rib
