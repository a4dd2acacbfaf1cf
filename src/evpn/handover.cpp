// What a VTEP knows that neither the kernel nor the routes can tell again: sequence numbers, moves and duplicates.
#include "peregrine/evpn/vtep.hpp"

namespace peregrine::evpn {
namespace {

auto fields_of_place(auto& place) {
  return std::tie(place.is_here, place.vtep, place.esi.octets, place.mac.bits);
}

}  // namespace

void History::hand_over(net::SnapshotWriter& out) const {
  out(is_anywhere_, since_, moves_, arrivals_, first_arrival_, held_until_, last_.has_value());
  if (last_) {
    out(fields_of_place(*last_));
  }
}

void History::take_over(net::SnapshotReader& in) {
  in(is_anywhere_, since_, moves_, arrivals_, first_arrival_, held_until_);
  if (in.read<bool>()) {
    in(fields_of_place(last_.emplace()));
  }
}

void MacVrf::hand_over(net::SnapshotWriter& out) const {
  out(macs_.size());
  for (const auto& [mac, entry] : macs_) {
    out(mac.bits, entry.own.is_sticky, entry.own.sequence, entry.probed_until, entry.is_present, entry.has_met_sticky);
    entry.history.hand_over(out);
  }
  out(addresses_.size());
  for (const auto& [address, entry] : addresses_) {
    out(address, entry.present ? std::optional(entry.present->bits) : std::nullopt);
    entry.history.hand_over(out);
  }
}

void MacVrf::take_over(net::SnapshotReader& in) {
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const net::MacAddress mac{in.read<uint64_t>()};
    MacEntry& entry = mark(mac);
    in(entry.own.is_sticky, entry.own.sequence, entry.probed_until, entry.is_present, entry.has_met_sticky);
    entry.history.take_over(in);
    resume(mac, entry.history, mac_counts_);
    if (entry.probed_until != net::Time()) {
      timers_.emplace(entry.probed_until, mac);
    }
  }
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const auto [address, present] = in.read<std::pair<net::Address, std::optional<uint64_t>>>();
    AddressEntry& entry = mark(address);
    entry.present = present ? std::optional(net::MacAddress{*present}) : std::nullopt;
    entry.history.take_over(in);
    resume(address, entry.history, address_counts_);
  }
}

void Vtep::hand_over(net::SnapshotWriter& out) const {
  out.begin("vtep");
  out(surroundings_.keeps_leftovers, restarts_gracefully_, leftovers_deadline_, surroundings_.moves);
  for (const auto& [key, mac_vrf] : mac_vrfs_.all()) {
    if (!key.second) {
      out(true, key.first);
      mac_vrf.hand_over(out);
    }
  }
  out(false);
}

// The entries in the kernel are left alone until we have taken over, as after a graceful restart.
void Vtep::take_over(net::SnapshotReader& in) {
  in.begin("vtep");
  const bool has_kept_leftovers = in.read<bool>();
  in(restarts_gracefully_, leftovers_deadline_, surroundings_.moves);
  restarts_gracefully_ |= !has_kept_leftovers;
  surroundings_.keeps_leftovers = rules_.is_vtep;
  while (in.read<bool>()) {
    mac_vrfs_.change({in.read<net::Vni>(), false}).take_over(in);
  }
}

}  // namespace peregrine::evpn
