#include "internet.hpp"

#include <algorithm>
#include <deque>
#include <utility>

namespace peregrine::test {

bgmp::PeerOrInterior neighbor_of(int router) {
  return net::Address::v4(0xc0000200 + router);
}

net::Prefix prefix_of(int domain) {
  return {net::Address::v4(0x0a000000 | domain << 16), 16};
}

net::Prefix sender_in(int domain) {
  return net::Prefix::of(net::Address::v4(0x0a000009 | domain << 16));
}

net::Prefix group_of(int domain) {
  return net::Prefix::of(net::Address::v4(0xea0a0000 | domain << 8));
}

Internet::Router::Router(Internet& internet, int number)
    : tree(
          neighbor_of(number),
          [&internet, number](const bgmp::PeerOrInterior& to, const bgmp::Change& change) {
            internet.tree(static_cast<int>(to.v4_bits() & 0xff)).take(neighbor_of(number), change);
          },
          *this) {}

Internet::Internet(const std::vector<std::vector<int>>& links) {
  for (const std::vector<int>& link : links) {
    links_[static_cast<bgmp::Port>(links_.size() + 1)] = link;
    for (const int number : link) {
      routers_.try_emplace(number, *this, number);
    }
  }
  for (auto& [number, router] : routers_) {
    for (const auto& [other, port] : peers_of(number)) {
      router.tree.add_peer(neighbor_of(other), {port, neighbor_of(other)});
    }
  }
  route();
}

void Internet::join(int domain, const bgmp::Channel& channel) {
  change([&] { members_[domain].insert(channel); });
}

void Internet::leave(int domain, const bgmp::Channel& channel) {
  change([&] { members_[domain].erase(channel); });
}

void Internet::cut(int first, int second) {
  std::erase_if(links_, [&](const auto& entry) { return entry.second == std::vector{first, second}; });
  routers_.at(first).tree.remove_peer(neighbor_of(second));
  routers_.at(second).tree.remove_peer(neighbor_of(first));
  route();
}

std::map<int, int> Internet::send(int domain, const net::Prefix& group) {
  const net::Address source = sender_in(domain).address();
  std::map<int, int> arrivals;
  used_links.clear();
  for (std::deque<std::pair<int, bgmp::Port>> hops{{domain * 10, bgmp::interior_port}};
       !hops.empty() && used_links.size() < 99; hops.pop_front()) {
    const auto [from, port] = hops.front();
    if (port == bgmp::interior_port) {
      ++arrivals[from / 10];
    } else {
      used_links.insert(static_cast<int>(port));
    }
    for (auto& [number, router] : routers_) {
      if (hears(number, from, port)) {
        for (const bgmp::Port next : router.forwarding->ports_for(source, group.address(), port)) {
          hops.emplace_back(number, next);
        }
      }
    }
  }
  return arrivals;
}

std::vector<int> Internet::routers_with(const bgmp::Channel& channel) const {
  std::vector<int> found;
  for (const auto& [number, router] : routers_) {
    if (router.tree.entries().contains(channel)) {
      found.push_back(number);
    }
  }
  return found;
}

void Internet::change(const std::function<void()>& how) {
  how();
  for (int round = 0; round < 30; ++round) {
    for (auto& [number, router] : routers_) {
      alert(number, router);
      router.forwarding = router.tree.settle();
    }
  }
}

bool Internet::hears(int number, int from, bgmp::Port port) const {
  return number != from &&
         (port == bgmp::interior_port ? number / 10 == from / 10 : std::ranges::count(links_.at(port), number) > 0);
}

std::map<int, bgmp::Port> Internet::peers_of(int number) const {
  std::map<int, bgmp::Port> peers;
  for (const auto& [other, router] : routers_) {
    if (other / 10 == number / 10) {
      peers[other] = bgmp::interior_port;
    }
  }
  for (const auto& [port, link] : links_) {
    for (const int other : std::ranges::count(link, number) > 0 ? link : std::vector<int>()) {
      peers[other] = port;
    }
  }
  peers.erase(number);
  return peers;
}

std::map<int, std::array<int, 3>> Internet::exits_to(int target) const {
  std::map<int, std::array<int, 3>> exits{{target, {}}};
  for (int distance = 0; distance < 10; ++distance) {
    for (const auto& [number, router] : routers_) {
      for (const auto& [other, port] : peers_of(number)) {
        if (exits.contains(other / 10) && exits.at(other / 10)[0] == distance) {
          exits.try_emplace(number / 10, std::array{distance + 1, number, other});
        }
      }
    }
  }
  return exits;
}

void Internet::route() {
  for (int target = 1; target < 10; ++target) {
    const auto exits = exits_to(target);
    for (auto& [number, router] : routers_) {
      std::optional<bgmp::Topology::Route> route;
      if (exits.contains(number / 10)) {
        const auto [distance, exit, next] = exits.at(number / 10);
        route = {distance == 0 ? bgmp::interior : neighbor_of(exit == number ? next : exit),
                 static_cast<uint32_t>(100 - distance)};
      }
      router.tree.set_route(prefix_of(target), route);
    }
  }
  change([] {});
}

void Internet::alert(int number, Router& router) {
  std::set<bgmp::Channel> wanted = members_[number / 10];
  for (const auto& [other, sibling] : routers_) {
    if (other / 10 == number / 10) {
      wanted.insert(sibling.asked.begin(), sibling.asked.end());
    }
  }
  std::erase_if(wanted, [&hops = *router.forwarding->hops](const bgmp::Channel& channel) {
    const bgmp::Hop* hop = channel.source ? hops.to_source(*channel.source) : hops.to_root(channel.group);
    return hop == nullptr || hop->target.is_interior();
  });
  for (const bgmp::Channel& channel : std::exchange(router.alerted, wanted)) {
    router.tree.on_prune(channel);
  }
  for (const bgmp::Channel& channel : wanted) {
    router.tree.on_join(channel);
  }
}

}  // namespace peregrine::test
