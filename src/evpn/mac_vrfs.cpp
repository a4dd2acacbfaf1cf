#include "peregrine/evpn/mac_vrfs.hpp"

namespace peregrine::evpn {

MacVrfs::Key MacVrfs::key_of_refusal(const kernel::Refusal& refusal) {
  return {refusal.sequence / 2, refusal.sequence % 2 != 0};
}

MacVrf& MacVrfs::change(Key key) {
  const auto [vni, is_routed] = key;
  if (queued_.insert(key).second) {
    queue_.push_back(key);
  }
  return all_.try_emplace(key, vni, is_routed, (2 * vni) + (is_routed ? 1 : 0), surroundings_).first->second;
}

void MacVrfs::follow(const Vnis& vnis) {
  by_ports_.clear();
  by_tunnels_.clear();
  by_svi_.clear();
  for (const auto& [vni, settings] : vnis) {
    if (const Devices& devices = settings.devices; settings.is_up()) {
      by_ports_[devices.ports()] = by_tunnels_[devices.tunnels()] =
          by_svi_[{devices.svi, 0}] = {vni, settings.is_routed};
    }
  }
}

void MacVrfs::note(const Tables::Change& change) {
  using enum Tables::Change::Table;
  const auto& of_forwarding = change.table == ports ? by_ports_ : by_tunnels_;
  if (const Key* key = find_in(change.table == neighbors ? by_svi_ : of_forwarding, change.scope)) {
    this->change(*key).note(change);
  }
}

void MacVrfs::note_announcement(uint32_t interface, const net::Address& address, net::MacAddress mac) {
  if (const Key* key = find_in(by_svi_, Scope{interface, 0})) {
    change(*key).note_announcement(address, mac);
  }
}

// None has two turns in one step, since the kernel has not yet seen what it asked for in the first.
void MacVrfs::step() {
  constexpr size_t work_per_step = 2048;
  for (const net::Esi& esi : surroundings_.segments.take_changed()) {
    for (auto& [key, mac_vrf] : all_) {
      if (mac_vrf.has_segment(esi)) {
        change(key).note_segment(esi);
      }
    }
  }
  const net::Time now = net::Clock::now();
  size_t work = 0;
  for (size_t turns = queue_.size(); turns > 0 && work < work_per_step; --turns) {
    const Key key = queue_.front();
    queue_.pop_front();
    MacVrf& mac_vrf = all_.at(key);
    work += mac_vrf.step(work_per_step, now);
    if (mac_vrf.has_timers()) {
      with_timers_.insert(key);
    }
    if (mac_vrf.has_work()) {
      queue_.push_back(key);
      continue;
    }
    queued_.erase(key);
    if (mac_vrf.is_empty()) {
      with_timers_.erase(key);
      all_.erase(key);
    }
  }
}

void MacVrfs::run_timers() {
  const net::Time now = net::Clock::now();
  std::erase_if(with_timers_, [&](Key key) {
    MacVrf& mac_vrf = all_.at(key);
    mac_vrf.run_timers(now);
    if (mac_vrf.has_work()) {
      change(key);
    }
    return !mac_vrf.has_timers();
  });
}

}  // namespace peregrine::evpn
