#include "network.hpp"

#include "peregrine/policy/built_in.hpp"
#include "peregrine/policy/conditions.hpp"
#include "support/messages.hpp"
#include "support/policies.hpp"

namespace peregrine::test {

Network::Network(uint32_t seed, size_t router_count)
    : random_(seed),
      setups_(router_count),
      authorized_origins_(router_count),
      stalled_until_(router_count),
      routers_(router_count) {
  for (uint32_t number = 0; number < 12; ++number) {
    prefixes_.emplace_back(net::Address::v4(0x0b000000 | number << 11), 21 + (number % 4));
    prefixes_.emplace_back(net::Address{net::IpVersion::v6, 0x2001'0000'0000'0000U | uint64_t{number} << 40, 0},
                           24 + (number % 2));
  }
  for (size_t number = 0; number < router_count; ++number) {
    setups_[number].router = {.asn = asn_of(number), .id = address_of(number)};
    for (size_t links = number == 0 ? 0 : 1 + random_.below(2); links > 0; --links) {
      connect(number, random_.below(number));
    }
  }
  for (const net::Prefix& each : prefixes_) {
    random_.pick(setups_).originated.insert(each);
  }
  recover();
}

void Network::connect(size_t first, size_t second) {
  for (const auto& [near, far] : {Link(first, second), Link(second, first)}) {
    config::Neighbor& neighbor = setups_[near].neighbors[far];
    neighbor.address = address_of(far);
    neighbor.asn = asn_of(far);
    neighbor.families = {net::Family::ipv4_unicast, net::Family::ipv6_unicast};
    neighbor.next_hop_addresses = {address("2001:db8::1")};
    neighbor.hold_time = std::chrono::seconds(9);
    neighbor.send_hold_time = std::chrono::seconds(15);
    neighbor.restart_time = restart_time;
    neighbor.four_octet_as = !random_.one_in(6);
    neighbor.graceful_restart = random_.one_in(3) ? config::GracefulRestart::off : config::GracefulRestart::full;
    const bool is_long_lived = neighbor.graceful_restart == config::GracefulRestart::full && !random_.one_in(4);
    neighbor.long_lived_stale_time = is_long_lived ? long_lived_stale_time : std::chrono::seconds(0);
    neighbor.advertisement_interval = std::chrono::seconds(random_.one_in(5) ? 2 : 0);
    change_filter(near, far);
  }
}

void Network::boot(size_t number) {
  const auto connect = [this, number](size_t to) {
    wires_.push_back(std::make_shared<Wire>(Wire{{Wire::End{number}, Wire::End{to}}}));
    return Plug{wires_.back(), 0};
  };
  routers_[number] = std::make_unique<Router>(setups_[number], 1 + random_.below(1000), connect, now_);
}

void Network::change_filter(size_t number, size_t neighbor) {
  const Filter filter = filters_[{number, neighbor}] = {
      random_.one_in(3) ? std::optional(21 + random_.below(5)) : std::nullopt, random_.one_in(2)};
  const uint32_t length = filter.unsent_length.value_or(0);
  config::Neighbor& entry = setups_[number].neighbors.at(neighbor);
  entry.export_policy =
      then_accept({.condition = policy::condition::prefix_length(policy::NumberSet({{length, length}})),
                   .action = policy::Action::reject});
  entry.import_policy = policy::Policy::join(
      {filter.validates ? policy::reject_rpki_invalid() : policy::Policy(), policy::Policy::accept()});
}

void Network::change_rpki(size_t number) {
  std::map<net::Prefix, size_t>& origins = authorized_origins_[number];
  origins.erase(random_.pick(prefixes_));
  for (size_t count = 0; count < 3; ++count) {
    const size_t authorized = random_.below(size());
    origins[random_.pick(prefixes_)] = authorized;
  }
  std::vector<net::PrefixRange> vrps;
  vrps.reserve(origins.size());
  for (const auto& [covered, authorized] : origins) {
    vrps.push_back(policy::make_vrp(covered, covered.length(), asn_of(authorized)));
  }
  setups_[number].rpki = std::make_shared<policy::Rpki>(vrps, policy::Aspas());
}

bool Network::passes(size_t from, size_t to, const net::Prefix& prefix, size_t origin) const {
  const auto& origins = authorized_origins_[to];
  const bool is_invalid = origins.contains(prefix) && origins.at(prefix) != origin;
  return !is_cut(from, to) && filters_.at({from, to}).unsent_length != prefix.length() &&
         !(is_invalid && filters_.at({to, from}).validates);
}

void Network::move_prefix() {
  const net::Prefix moved = random_.pick(prefixes_);
  const size_t owner = random_.below(size() + 2);  // or nobody
  for (size_t number = 0; number < size(); ++number) {
    if (number == owner ? setups_[number].originated.insert(moved).second
                        : setups_[number].originated.erase(moved) > 0) {
      reload(number);
    }
  }
}

void Network::partition() {
  cut_.clear();
  const uint32_t island = random_.one_in(2) ? 0 : random_.below(size_t{1} << size());
  for (const auto& [link, filter] : filters_) {
    if (((island >> link.first ^ island >> link.second) & 1) != 0) {
      cut_.insert(std::minmax(link.first, link.second));
    }
  }
}

void Network::reload(size_t number) {
  if (routers_[number]) {
    routers_[number]->reload(setups_[number]);
  }
}

void Network::disturb() {
  const size_t number = random_.below(size());
  const auto& neighbors = setups_[number].neighbors;
  const size_t neighbor = std::next(neighbors.begin(), random_.below(neighbors.size()))->first;
  switch (random_.below(11)) {
    case 0:
      partition();
      break;
    case 1:
      crash(number, std::chrono::seconds(random_.below(30)));
      break;
    case 2:
      stalled_until_[number] = now_ + std::chrono::seconds(random_.below(15));
      break;
    case 3:
      change_filter(number, neighbor);
      reload(number);
      break;
    case 4:
      change_rpki(number);
      reload(number);
      break;
    case 5:
      if (routers_[number]) {
        routers_[number]->reset(neighbor, now_);
      }
      break;
    case 6:
    case 7:
      upgrade(number);
      break;
    case 8:
      upgrade(number, neighbor);
      break;
    default:
      move_prefix();
  }
}

void Network::upgrade(size_t number, std::optional<size_t> neighbor) {
  if (routers_[number] && !routers_[number]->is_reloading()) {
    if (neighbor) {
      change_filter(number, *neighbor);
    }
    routers_[number] = std::make_unique<Router>(setups_[number], 1 + random_.below(1000), *routers_[number]);
  }
}

void Network::crash(size_t number, net::Duration outage) {
  routers_[number].reset();
  stalled_until_[number] = now_ + outage;
}

void Network::recover() {
  for (size_t number = 0; number < size(); ++number) {
    stalled_until_[number] = {};
    if (!routers_[number]) {
      boot(number);
    }
  }
}

// Any part of what is under way arrives.
void Network::carry(const std::shared_ptr<Wire>& wire) {
  auto& [caller, callee] = wire->ends;
  if (is_cut(caller.router, callee.router)) {
    return;
  }
  if (!wire->is_accepted && !callee.is_closed && (!routers_[callee.router] || now_ >= stalled_until_[callee.router])) {
    callee.is_closed = caller.is_closed || !routers_[callee.router];
    wire->is_accepted = !callee.is_closed;
    if (wire->is_accepted) {
      routers_[callee.router]->accept({wire, 1}, now_);
    }
  }
  for (Wire::End& end : wire->ends) {
    const size_t under_way = end.input.size() - end.arrived;
    end.arrived += random_.one_in(3) ? random_.below(under_way + 1) : under_way;
  }
}

bool Network::tick(net::Duration time) {
  now_ += time;
  for (const auto& wire : std::list(wires_)) {
    carry(wire);
  }
  wires_.remove_if(
      [](const auto& wire) { return wire->ends[0].is_closed && (wire->ends[1].is_closed || !wire->is_accepted); });
  bool has_worked = false;
  for (size_t number = 0; number < size(); ++number) {
    if (now_ >= stalled_until_[number]) {
      if (!routers_[number]) {
        boot(number);
      }
      has_worked |= routers_[number]->run(now_, 1 + random_.below(12));
    }
  }
  return has_worked;
}

}  // namespace peregrine::test
