// The host's network interfaces and their addresses, as they are now. Whoever depends on one watches it.
#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "peregrine/net/address.hpp"

namespace peregrine::net {

struct InterfaceAddress {
  Address address;
  Prefix subnet;
  bool is_usable = true;     // duplicate address detection is not under way, and has not failed
  bool is_global = true;     // its scope is wider than the link
  bool is_preferred = true;  // not deprecated, temporary or secondary
  bool is_on_link = true;    // the kernel routes its subnet to the interface
  uint32_t created = 0;      // in hundredths of a second since the host booted

  bool is_same(const InterfaceAddress& other) const { return address == other.address && subnet == other.subnet; }
  bool operator==(const InterfaceAddress&) const = default;
};

struct LinkState {
  uint32_t index = 0;
  std::vector<std::string> names;  // its name, and then its altnames
  bool is_enabled = false;
  bool is_up = false;  // enabled, and with carrier
  uint32_t carrier_losses = 0;
  bool is_vrf = false;
  uint32_t vrf = 0;        // the index of the VRF device that it is, or is in; zero in the default instance
  uint32_t vrf_table = 0;  // that device's

  // Also if it is back already: Linux reports the carrier as it is after the loss has been dealt with
  // (netdev_state_change in net/core/dev.c).
  bool has_lost_carrier_since(const LinkState& earlier) const {
    return earlier.is_up && (!is_up || carrier_losses != earlier.carrier_losses);
  }
  bool operator==(const LinkState&) const = default;
};

struct Interface : LinkState {
  std::vector<InterfaceAddress> addresses;

  bool has_address(const Address& address) const;
};

class Interfaces {
  using Watchers = std::multimap<std::tuple<Address, uint32_t, std::string>, std::function<void()>>;

 public:
  // Calls back when the interface with an address or a name changes, or when one gains or loses it. The callback
  // runs in the middle of the change, so it may only take note.
  class Watch {
   public:
    Watch(const Interfaces& interfaces, const Address& address, std::function<void()> on_change, uint32_t vrf = 0)
        : watchers_(interfaces.watchers_),
          entry_(watchers_.emplace(Watchers::key_type{address, vrf_for(address, vrf), {}}, std::move(on_change))) {}
    Watch(const Interfaces& interfaces, const std::string& name, std::function<void()> on_change)
        : watchers_(interfaces.watchers_),
          entry_(watchers_.emplace(Watchers::key_type{{}, 0, name}, std::move(on_change))) {}
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch() { watchers_.erase(entry_); }

   private:
    Watchers& watchers_;
    Watchers::iterator entry_;
  };

  const std::map<uint32_t, Interface>& all() const { return by_index_; }
  // Null if there is none.
  const Interface* find(uint32_t index) const;
  // Of a name or an altname. Zero if there is none.
  uint32_t index_of(std::string_view name) const;
  // Fit to be printed. The index stands for one that has gone.
  std::string name_of(uint32_t index) const;
  bool is_up(uint32_t index) const;
  // The interfaces of one VRF that have an address, by index. For a link-local address only `scope` counts.
  std::vector<const Interface*> holders_of(const Address& address, uint32_t scope = 0, uint32_t vrf = 0) const;
  bool is_own(const Address& address, uint32_t scope = 0, uint32_t vrf = 0) const;

  // Each returns whether anything has changed. An address on an unknown interface is ignored.
  bool put(const LinkState& link);
  bool remove(uint32_t index);
  bool put(uint32_t index, const InterfaceAddress& address);
  bool remove(uint32_t index, const InterfaceAddress& address);

 private:
  using Holding = std::tuple<Address, uint32_t, uint32_t>;  // with the VRF and the interface

  static uint32_t vrf_for(const Address& address, uint32_t vrf) { return address.is_v6_link_local() ? 0 : vrf; }
  static Holding holding(const Address& address, const LinkState& link) {
    return {address, vrf_for(address, link.vrf), link.index};
  }
  void tell_watchers(const Interface& interface) const;

  std::map<uint32_t, Interface> by_index_;
  std::map<std::string, uint32_t, std::less<>> by_name_;
  std::multiset<Holding> by_address_;
  mutable Watchers watchers_;  // watching is only reading
};

}  // namespace peregrine::net
