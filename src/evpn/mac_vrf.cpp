#include "peregrine/evpn/mac_vrf.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/net/printable.hpp"

namespace peregrine::evpn {
namespace {

using namespace std::chrono_literals;

// The kernel asks three times, a second apart.
constexpr net::Duration time_to_answer = 3s;
// What has left is remembered for a while, since it may be on its way to another VTEP.
constexpr net::Duration memory_of_places = 3min;
constexpr size_t most_remembered = 65536;

// Null if there is none.
template <typename Range, typename ClaimOf>
auto best_in(const Range& range, ClaimOf claim_of) {
  const bool is_first = range.empty() || !is_about_to_wrap(std::invoke(claim_of, *range.begin()));
  const auto best = is_first ? range.begin() : std::ranges::min_element(range, &Claim::outranks, claim_of);
  return best != range.end() ? &*best : nullptr;
}

const Claim* best_claim(const MacEntry& entry) {
  const auto* best = best_in(entry.claims, &Tally<Claim>::value_type::first);
  return best != nullptr ? &best->first : nullptr;
}

const Binding* best_binding(const AddressEntry& entry) {
  return best_in(entry.bindings, &Binding::claim);
}

void count_place(MacVrf::Counts& counts, const History& history, bool is_added) {
  const size_t change = is_added ? 1 : -1;
  counts.local += history.is_here() ? change : 0;
  counts.remote += history.is_remote() ? change : 0;
  counts.duplicate += history.is_held() ? change : 0;
}

// Each MAC of a segment takes one of its VTEPs. When one goes, only its own MACs change.
void put_chosen_first(net::MacAddress mac, std::vector<net::Address>& vteps) {
  const auto weight = [&](const net::Address& vtep) { return net::digest(mac.bits, KeyHash()(vtep)); };
  if (vteps.size() > 1) {
    std::iter_swap(vteps.begin(), std::ranges::max_element(vteps, {}, weight));
  }
}

}  // namespace

void Surroundings::warn(net::Vni vni, std::string_view text) {
  if (const auto dropped = log_limit.admit(net::Clock::now())) {
    spdlog::warn("VNI {}: {}{}", vni, net::printable(text), *dropped);
  }
}

MacVrf::MacVrf(net::Vni vni, bool is_routed, uint32_t sequence, Surroundings& surroundings)
    : vni_(vni),
      is_routed_(is_routed),
      surroundings_(surroundings),
      installer_(vni, sequence, surroundings.host, surroundings.state, surroundings.left) {}

void MacVrf::configure(const VniSettings* settings) {
  const Devices before = settings_ ? settings_->devices : Devices();
  const Devices devices = settings != nullptr ? settings->devices : Devices();
  settings_ = settings != nullptr ? std::optional(*settings) : std::nullopt;
  installer_.set_devices(devices);
  if (settings_ && !is_routed_) {
    surroundings_.own_routes.announce(vni_, *settings_);
  }
  mark_all();
  for (auto& [mac, entry] : macs_) {
    entry.was_found |= devices.ports() != before.ports();
  }
  for (auto& [address, entry] : addresses_) {
    entry.was_found |= devices.svi != before.svi;
  }
}

void MacVrf::prepare_for(const VniSettings* settings) {
  if (!settings_ || is_routed_ ||
      (settings != nullptr && settings->rd == settings_->rd && settings->devices.vtep == settings_->devices.vtep)) {
    return;
  }
  OwnRoutes& own = surroundings_.own_routes;
  own.withdraw(*settings_);
  for (auto& [mac, entry] : macs_) {
    if (std::exchange(entry.is_advertised, false)) {
      own.withdraw(*settings_, {mac});
    }
  }
  for (auto& [address, entry] : addresses_) {
    if (const auto mac = std::exchange(entry.advertised, std::nullopt)) {
      own.withdraw(*settings_, {*mac, address});
    }
  }
}

void MacVrf::mark_all() {
  const auto mark_keys = [this](const auto& entries) {
    for (const auto& entry : entries) {
      mark(entry.first);
    }
  };
  mark_keys(macs_);
  mark_keys(installer_.ports());
  mark_keys(installer_.tunnels());
  mark_keys(addresses_);
  mark_keys(installer_.neighbors());
  is_flooding_dirty_ = true;
}

MacEntry& MacVrf::mark(net::MacAddress mac) {
  MacEntry& entry = macs_[mac];
  if (!std::exchange(entry.is_dirty, true)) {
    dirty_macs_.push_back(mac);
  }
  return entry;
}

AddressEntry& MacVrf::mark(const net::Address& address) {
  AddressEntry& entry = addresses_[address];
  if (!std::exchange(entry.is_dirty, true)) {
    dirty_addresses_.push_back(address);
  }
  return entry;
}

void MacVrf::count(net::MacAddress mac, const Claim& claim, bool is_added) {
  count_in(mark(mac).claims, claim, is_added);
  if (claim.esi.is_multihomed()) {
    count_in(multihomed_, {claim.esi, mac}, is_added);
  }
}

void MacVrf::count(const net::Address& address, const Binding& binding, bool is_added) {
  if (is_added) {
    mark(address).bindings.insert(binding);
  } else {
    mark(address).bindings.erase(binding);
  }
}

void MacVrf::count_flooding(const net::Address& vtep, bool is_added) {
  is_flooding_dirty_ |= count_in(flooding_, vtep, is_added);
  if (!is_added) {
    no_longer_flooded_.insert(vtep);
  }
}

bool MacVrf::has_segment(const net::Esi& esi) const {
  const auto user = multihomed_.lower_bound({esi, {}});
  return user != multihomed_.end() && user->first.first == esi;
}

void MacVrf::note_segment(const net::Esi& esi) {
  for (auto user = multihomed_.lower_bound({esi, {}}); user != multihomed_.end() && user->first.first == esi; ++user) {
    std::ranges::for_each(mark(user->first.second).addresses, [this](const net::Address& each) { mark(each); });
  }
}

// A host that has aged out may only be silent. If we know an address of it, the kernel asks before anything is
// withdrawn. One that leaves and is learned again before its review has arrived anew.
void MacVrf::note(const Tables::Change& change) {
  using Table = Tables::Change::Table;
  if (change.table == Table::flooding) {
    is_flooding_dirty_ = true;
  } else if (change.table == Table::neighbors) {
    AddressEntry& bound = mark(change.address);
    bound.expected = change.has_aged ? bound.advertised : bound.expected;
  } else if (MacEntry& entry = mark(change.mac); change.has_aged && entry.is_advertised) {
    for (const net::Address& address : entry.addresses) {
      if (AddressEntry& bound = mark(address); bound.advertised == change.mac) {
        bound.expected = change.mac;
        entry.probed_until = net::Clock::now() + time_to_answer;
      }
    }
    timers_.emplace(entry.probed_until, change.mac);
  } else if (change.table == Table::ports) {
    entry.is_present &= installer_.local_entry(change.mac) != nullptr;
    entry.probed_until = {};
  }
}

void MacVrf::note_announcement(const net::Address& address, net::MacAddress mac) {
  const NeighborEntry* present = find_in(installer_.neighbors(), address);
  if (advertises() && present != nullptr && present->owner == Owner::us && present->mac != mac) {
    AddressEntry& entry = mark(address);
    entry.expected = mac;
    entry.was_heard = true;
  }
}

size_t MacVrf::clear_duplicates(const std::optional<Subject>& only) {
  const auto clear = [&](auto& entries, Counts& counts) {
    size_t cleared = 0;
    for (auto& [key, entry] : entries) {
      if (entry.history.is_held() && only.value_or(key) == Subject(key)) {
        count_place(counts, entry.history, false);
        mark(key).history.release();
        count_place(counts, entry.history, true);
        ++cleared;
      }
    }
    return cleared;
  };
  for (const auto& [mac, entry] : macs_) {
    if (entry.history.is_held()) {
      std::ranges::for_each(entry.addresses, [this](const net::Address& each) { mark(each); });
    }
  }
  return clear(macs_, mac_counts_) + clear(addresses_, address_counts_);
}

size_t MacVrf::step(size_t budget, net::Time now) {
  now_ = now;
  std::ranges::for_each(std::exchange(probed_, {}), [this](const net::Address& each) { mark(each); });
  if (std::exchange(is_flooding_dirty_, false)) {
    review_flooding();
  }
  const auto review_some = [&](auto& dirty, auto& entries) {
    const size_t count = std::min(budget / 2, dirty.size());
    for (size_t done = 0; done < count; ++done) {
      const auto key = dirty.front();
      dirty.pop_front();
      if (auto* entry = find_in(entries, key); entry != nullptr && entry->is_dirty) {
        review(key, *entry);
      }
    }
    return count;
  };
  const size_t macs = review_some(dirty_macs_, macs_);
  return 1 + macs + review_some(dirty_addresses_, addresses_);
}

bool MacVrf::has_work() const {
  return !dirty_macs_.empty() || !dirty_addresses_.empty() || !probed_.empty() || is_flooding_dirty_;
}

void MacVrf::run_timers(net::Time now) {
  for (; !timers_.empty() && timers_.begin()->first <= now; timers_.erase(timers_.begin())) {
    std::visit([this](const auto& key) { mark(key); }, timers_.begin()->second);
  }
}

bool MacVrf::is_empty() const {
  return !settings_ && macs_.empty() && addresses_.empty() && flooding_.empty() && !has_work();
}

void MacVrf::review_flooding() {
  std::set<net::Address> wanted;
  if (surroundings_.keeps_leftovers) {
    std::ranges::set_difference(installer_.own_flooding(), no_longer_flooded_, std::inserter(wanted, wanted.end()));
  }
  no_longer_flooded_.clear();
  for (const auto& [vtep, count] : flooding_) {
    wanted.insert(vtep);
  }
  installer_.put_flooding(wanted);
}

// For one that nobody has.
bool MacVrf::may_forget(const Subject& subject, const Tracked& entry, bool has_just_left) {
  const net::Time until = entry.history.since() + memory_of_places;
  if (!advertises() || !entry.history.has_been_anywhere() || now_ >= until ||
      (has_just_left && timers_.size() >= most_remembered)) {
    return true;
  }
  if (has_just_left) {
    timers_.emplace(until, subject);
  }
  return false;
}

// Of a history that another process has begun.
void MacVrf::resume(const Subject& subject, const History& history, Counts& counts) {
  count_place(counts, history, true);
  if (history.is_held() && history.held_until() != net::never) {
    timers_.emplace(history.held_until(), subject);
  } else if (!history.is_anywhere()) {
    timers_.emplace(history.since() + memory_of_places, subject);
  }
}

// RFC 7432 15.1.
void MacVrf::count_arrival(const Subject& subject, History& history) {
  const auto& detection = surroundings_.duplicates;
  if (detection && history.note_arrival(*detection, now_)) {
    surroundings_.warn(vni_, fmt::format("{} has moved here {} times within {}s, so it is a duplicate; it is not "
                                         "advertised until its hold ends, one of the two hosts goes, or 'evpn clear'",
                                         std::visit([](const auto& key) { return key.to_string(); }, subject),
                                         detection->moves, detection->within / 1s));
    if (history.held_until() != net::never) {
      timers_.emplace(history.held_until(), subject);
    }
  }
}

// Without a rival it is no duplicate, so a host that only moves fast is not held for long.
void MacVrf::release_if_due(History& history, bool is_contested) const {
  if (history.is_held() && (!is_contested || now_ >= history.held_until() || !surroundings_.duplicates)) {
    history.release();
  }
}

Claim MacVrf::own_claim(const MacEntry& entry) const {
  return {entry.own.is_sticky ? wire::Mobility{.is_sticky = true} : entry.own,
          settings_ ? settings_->devices.vtep : net::Address()};
}

void MacVrf::review(net::MacAddress mac, MacEntry& entry) {
  entry.is_dirty = false;
  const auto outcome = [&] {
    return std::tuple(entry.history.is_here(), entry.history.is_remote(), entry.claim, entry.vteps.empty());
  };
  const auto before = outcome();
  const Claim* remote = best_claim(entry);
  tally(entry, false);
  follow_presence(mac, entry, remote);
  const bool has_moved = settle_place(mac, entry, remote);
  tally(entry, true);
  write(mac, entry);

  // A host that has moved keeps its addresses, and may have no reason to say so.
  const bool has_arrived = entry.history.is_here() && !std::get<0>(before) && !entry.was_found;
  entry.was_found = false;
  if (outcome() != before) {
    for (const net::Address& address : entry.addresses) {
      const NeighborEntry* neighbor = find_in(installer_.neighbors(), address);
      if (AddressEntry& bound = mark(address); has_arrived && bound.history.last_place().mac == mac &&
                                               (neighbor == nullptr || neighbor->owner == Owner::us)) {
        bound.expected = mac;
      }
    }
  }
  if (remote == nullptr && !entry.is_present && may_forget(mac, entry, has_moved) && entry.addresses.empty()) {
    macs_.erase(mac);
  }
}

// RFC 7432 15: what is learned here while another VTEP has it gets the next sequence number. What was only found here
// may be the stale one, unless it has taken the place of an entry of ours.
void MacVrf::follow_presence(net::MacAddress mac, MacEntry& entry, const Claim* remote) {
  const PortEntry* port = advertises() ? installer_.local_entry(mac) : nullptr;
  const bool is_present = port != nullptr || (advertises() && entry.is_present && now_ < entry.probed_until);
  if (port != nullptr) {
    entry.own.is_sticky = port->kind == PortEntry::Kind::sticky;
  }
  if (is_present && !entry.is_present) {
    const bool has_moved_here = remote != nullptr && (!entry.was_found || installer_.has_own_tunnel(mac));
    entry.own.sequence = has_moved_here ? remote->mobility.sequence + 1 : 0;
    if (has_moved_here && !remote->is_pinned() && !entry.own.is_sticky) {
      count_arrival(mac, entry.history);
    }
    if (entry.history.is_held()) {
      entry.own.sequence = 0;  // the entry may be stale by its release, so the host must then speak again to win
    }
  }
  const bool meets_sticky = is_present && remote != nullptr && remote->mobility.is_sticky;
  if (meets_sticky && !(entry.is_present && entry.has_met_sticky)) {  // RFC 7432 15.2
    surroundings_.warn(
        vni_, fmt::format("{} is behind a local port, but is sticky at {}", mac.to_string(), remote->vtep.to_string()));
  }
  entry.has_met_sticky = meets_sticky;
  entry.is_present = is_present;
  release_if_due(entry.history, is_present && remote != nullptr);
}

// Returns whether its place has changed.
bool MacVrf::settle_place(net::MacAddress mac, MacEntry& entry, const Claim* remote) {
  std::optional<Place> place;
  entry.vteps.clear();
  if (entry.is_present &&
      (remote == nullptr || entry.own.is_sticky || entry.history.is_held() || own_claim(entry).outranks(*remote))) {
    entry.claim = own_claim(entry);
    place = Place{.is_here = true};
  } else if (remote != nullptr) {
    entry.claim = *remote;
    entry.vteps = surroundings_.segments.vteps_for(vni_, *remote, entry.claims);
    put_chosen_first(mac, entry.vteps);
    place = Place::of(*remote);
  }
  const uint32_t moves = entry.history.moves();
  const bool has_changed = entry.history.set_place(place, !entry.claim.is_default_gateway, now_);
  surroundings_.moves += advertises() ? entry.history.moves() - moves : 0;
  return has_changed;
}

void MacVrf::write(net::MacAddress mac, MacEntry& entry) {
  if (!settings_) {
    return;
  }
  if (entry.history.is_here()) {
    surroundings_.own_routes.announce(vni_, *settings_, {mac}, entry.claim.mobility, false);
  } else if (entry.is_advertised) {
    surroundings_.own_routes.withdraw(*settings_, {mac});
  }
  entry.is_advertised = entry.history.is_here();

  if (!entry.vteps.empty()) {
    const Installer::RemoteMac wanted{entry.vteps.front(), entry.claim.is_pinned()};
    installer_.put(mac, &wanted);
    entry.was_wanted = true;
  } else if (entry.was_wanted || entry.is_present || !surroundings_.keeps_leftovers) {
    installer_.put(mac, nullptr);
  }
}

void MacVrf::tally(const MacEntry& entry, bool is_added) {
  count_place(mac_counts_, entry.history, is_added);
  if (!entry.vteps.empty()) {
    count_in(macs_by_vtep_, entry.vteps.front(), is_added);
  }
}

// Null if nothing is known of it.
const MacEntry* MacVrf::reviewed(net::MacAddress mac) {
  if (MacEntry* entry = find_in(macs_, mac); entry != nullptr && entry->is_dirty) {
    review(mac, *entry);
  }
  return find_in(macs_, mac);
}

bool MacVrf::is_here(net::MacAddress mac) {
  const MacEntry* entry = reviewed(mac);
  return entry != nullptr && entry->history.is_here();
}

void MacVrf::review(const net::Address& address, AddressEntry& entry) {
  for (const net::MacAddress mac : entry.macs) {
    reviewed(mac);  // which may expect it here
  }
  if (probe_if_expected(address, entry)) {
    entry.is_dirty = false;
    probed_.push_back(address);
    return;
  }
  const Binding* remote = best_binding(entry);
  count_place(address_counts_, entry.history, false);
  follow_presence(address, entry, remote);
  const bool has_moved = settle_place(entry, remote);
  count_place(address_counts_, entry.history, true);
  write(address, entry, remote);
  if (remote != nullptr && !is_routed_) {
    find_superseded(entry, *remote);
  }
  entry.is_dirty = entry.was_found = false;

  const NeighborEntry* neighbor = find_in(installer_.neighbors(), address);
  const bool may_be_local = advertises() && neighbor != nullptr && neighbor->owner != Owner::us;
  const bool is_forgotten =
      remote == nullptr && !entry.present && may_forget(address, entry, has_moved) && !may_be_local;
  link_to_macs(address, entry, is_forgotten);
  if (is_forgotten) {
    addresses_.erase(address);
  }
}

// From an interface without an address, the kernel would ask with one of the underlay, which no tenant should see.
bool MacVrf::probe_if_expected(const net::Address& address, AddressEntry& entry) {
  const auto expected = std::exchange(entry.expected, std::nullopt);
  const bool was_heard = std::exchange(entry.was_heard, false);
  const net::Interface* svi = expected && settings_ ? surroundings_.interfaces.find(settings_->devices.svi) : nullptr;
  if (svi == nullptr || !expected || !is_here(*expected)) {
    return false;
  }
  const bool can_ask = std::ranges::any_of(
      svi->addresses, [&](const net::InterfaceAddress& own) { return own.address.version == address.version; });
  return (can_ask || was_heard) && installer_.hand_over(address, *expected, can_ask);
}

// An address has no sequence number of its own. When it moves to a local MAC, that MAC's goes up (RFC 9721 6.1).
void MacVrf::follow_presence(const net::Address& address, AddressEntry& entry, const Binding* remote) {
  const NeighborEntry* neighbor = advertises() ? find_in(installer_.neighbors(), address) : nullptr;
  const bool is_present = neighbor != nullptr && neighbor->owner != Owner::us && is_here(neighbor->mac);
  const bool is_contested = is_present && remote != nullptr && remote->mac != neighbor->mac;
  if (is_contested && entry.present != neighbor->mac && !entry.was_found && !remote->claim.is_pinned()) {
    count_arrival(address, entry.history);
    if (!own_claim(macs_.at(neighbor->mac)).is_newer_than(remote->claim) && !entry.history.is_held()) {
      mark(neighbor->mac).own.sequence = remote->claim.mobility.sequence + 1;
      reviewed(neighbor->mac);
    }
  }
  entry.present = is_present ? std::optional(neighbor->mac) : std::nullopt;
  release_if_due(entry.history, is_contested);
}

// A route that is left from before its MAC came here does not count.
bool MacVrf::settle_place(AddressEntry& entry, const Binding* remote) {
  std::optional<Place> place;
  if (entry.present && (remote == nullptr || remote->mac == *entry.present || entry.history.is_held() ||
                        macs_.at(*entry.present).claim.outranks(remote->claim))) {
    place = Place{.is_here = true, .mac = *entry.present};
  } else if (const MacEntry* of_mac = remote != nullptr ? reviewed(remote->mac) : nullptr;
             of_mac != nullptr && of_mac->history.is_remote()) {
    place = Place::of(remote->claim, remote->mac);
  }
  return entry.history.set_place(place, remote == nullptr || !remote->claim.is_default_gateway, now_);
}

void MacVrf::write(const net::Address& address, AddressEntry& entry, const Binding* remote) {
  if (!settings_) {
    return;
  }
  const auto local = entry.history.is_here() ? entry.present : std::nullopt;
  if (const auto before = std::exchange(entry.advertised, local); before && before != local) {
    surroundings_.own_routes.withdraw(*settings_, {*before, address});
  }
  if (local) {
    surroundings_.own_routes.announce(vni_, *settings_, {*local, address}, macs_.at(*local).claim.mobility,
                                      installer_.neighbors().at(address).is_router);
  }

  if (remote != nullptr && entry.history.is_remote() && !macs_.at(remote->mac).vteps.empty() &&
      !installer_.is_of_host(remote->mac)) {
    const NeighborEntry wanted{.mac = remote->mac, .is_router = remote->is_router && !address.is_v4()};
    installer_.put(address, &wanted);
    entry.was_wanted = true;
  } else if (entry.was_wanted || !surroundings_.keeps_leftovers) {
    installer_.put(address, nullptr);
  }
}

// Routes that are as new as the best stay, so that a multihomed host has a path through each of its VTEPs. With RT
// constraint, the routes for the segments of a VNI that we do not bridge never come.
void MacVrf::find_superseded(const AddressEntry& entry, const Binding& best) {
  for (const Binding& binding : entry.bindings) {
    const MacEntry* of_mac = reviewed(binding.mac);
    const Segments& segments = surroundings_.segments;
    const bool is_up = segments.is_up(binding.claim) || (!settings_ && !segments.is_known(binding.claim.esi));
    const bool is_current = entry.history.is_remote() && of_mac != nullptr && of_mac->history.is_remote() &&
                            !best.claim.is_newer_than(binding.claim) && !of_mac->claim.is_newer_than(binding.claim) &&
                            is_up;
    surroundings_.leaker.set_superseded(rib::PrefixId{binding.id}, !is_current);
  }
}

void MacVrf::link_to_macs(const net::Address& address, AddressEntry& entry, bool is_forgotten) {
  std::vector<net::MacAddress> macs;
  if (!is_forgotten) {
    std::ranges::transform(entry.bindings, std::back_inserter(macs), &Binding::mac);
    if (const NeighborEntry* neighbor = find_in(installer_.neighbors(), address)) {
      macs.push_back(neighbor->mac);
    }
    if (entry.history.has_been_anywhere()) {
      macs.push_back(entry.history.last_place().mac);
    }
  }
  std::ranges::sort(macs);
  macs.erase(std::ranges::unique(macs).begin(), macs.end());
  for (const net::MacAddress mac : entry.macs) {
    if (!std::ranges::binary_search(macs, mac)) {
      mark(mac).addresses.erase(address);
    }
  }
  for (const net::MacAddress mac : macs) {
    macs_[mac].addresses.insert(address);
  }
  entry.macs = std::move(macs);
}

std::set<net::Address> MacVrf::vteps() const {
  std::set<net::Address> vteps;
  for (const auto* tally : {&flooding_, &macs_by_vtep_}) {
    for (const auto& [vtep, count] : *tally) {
      vteps.insert(vtep);
    }
  }
  return vteps;
}

std::string MacVrf::why_missing(net::MacAddress mac, const MacEntry& entry) const {
  if (entry.vteps.empty()) {
    return fmt::format("no VTEP that has it has an auto-discovery route for the whole segment {}",
                       entry.claim.esi.to_string());
  }
  return std::string(installer_.why_missing(mac, {entry.vteps.front(), entry.claim.is_pinned()}));
}

std::string MacVrf::why_missing(const net::Address& address, const AddressEntry& entry) const {
  const net::MacAddress mac = entry.history.last_place().mac;
  const MacEntry* of_mac = find_in(macs_, mac);
  if (of_mac != nullptr && of_mac->history.is_remote() && (of_mac->vteps.empty() || installer_.is_of_host(mac))) {
    return why_missing(mac, *of_mac);
  }
  return std::string(installer_.why_missing(address, mac));
}

}  // namespace peregrine::evpn
