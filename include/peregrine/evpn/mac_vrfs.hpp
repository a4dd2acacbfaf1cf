// The MacVrf of each VNI, and whose turn it is. No step looks at those that have nothing to do.
#pragma once

#include "peregrine/evpn/mac_vrf.hpp"

namespace peregrine::evpn {

class MacVrfs {
 public:
  // A number may change its layer, and is then another.
  using Key = std::pair<net::Vni, bool>;  // with whether it is routed

  explicit MacVrfs(Surroundings& surroundings) : surroundings_(surroundings) {}

  static Key key_of_refusal(const kernel::Refusal& refusal);

  // Makes it if need be, and gives it a turn.
  MacVrf& change(Key key);
  // Null if there is none.
  const MacVrf* find(Key key) const { return find_in(all_, key); }
  const std::map<Key, MacVrf>& all() const { return all_; }
  template <typename Change>
  void change_each(Change change_one) {
    for (auto& [key, mac_vrf] : all_) {
      change_one(change(key));
    }
  }

  // From now on the kernel's changes go to the VNIs that are up.
  void follow(const Vnis& vnis);
  void note(const Tables::Change& change);
  void note_announcement(uint32_t interface, const net::Address& address, net::MacAddress mac);

  void step();
  bool has_work() const { return !queue_.empty(); }
  void run_timers();
  bool has_timers() const { return !with_timers_.empty(); }

 private:
  Surroundings& surroundings_;
  std::map<Key, MacVrf> all_;
  std::map<Scope, Key> by_ports_;
  std::map<Scope, Key> by_tunnels_;
  std::map<Scope, Key> by_svi_;
  std::deque<Key> queue_;
  std::set<Key> queued_;
  std::set<Key> with_timers_;
};

}  // namespace peregrine::evpn
