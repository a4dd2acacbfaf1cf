#include "workload.hpp"

#include <cmath>
#include <numeric>
#include <random>

namespace load {
namespace {

constexpr uint32_t max_group_size = 3000;
constexpr uint32_t exported_community = daemon_as << 16 | 1;
constexpr uint8_t as_sequence = 2;

struct Announcement {
  uint32_t from = 0;
  uint32_t path_length = 0;
  std::vector<uint32_t> hidden_from;  // by the large community DAEMON:0:NEIGHBOR
  std::vector<uint32_t> communities;  // besides some random ones
};

void put_vpn_nlri(Bytes& out, uint32_t number, uint32_t label) {
  put32(out, uint32_t{vpn_plan::nlri_bits} << 24 | label << 4 | 1);
  put32(out, daemon_as);
  put32(out, number / vpn_plan::routes_in_vpn);
  const uint32_t block = vpn_plan::first_block + (number % vpn_plan::routes_in_vpn);
  out.push_back(static_cast<uint8_t>(block >> 16));
  put16(out, block);
}

void put_mac_nlri(Bytes& out, uint32_t number, uint32_t leaf, uint32_t vni) {
  constexpr size_t esi_and_tag_size = 14;
  put_bytes(out, Bytes{evpn_plan::mac_route, evpn_plan::nlri_size - 2, 0, 1});
  put32(out, peer_address(leaf));
  put16(out, vni);
  put_bytes(out, Bytes(esi_and_tag_size));
  out.push_back(48);
  put16(out, evpn_plan::mac_start);
  put32(out, number);
  put32(out, vni);  // after no address
}

// Draws a workload from one stream of random numbers.
class Builder {
 public:
  Builder(const Shape& shape, uint32_t prefixes, bool daemon_prepends)
      : workload{.plan = AddressPlan(prefixes), .neighbors = std::vector<Neighbor>(shape.feeds + shape.listeners)},
        random_(shape.seed),
        packing_(shape.packing),
        daemon_prepends_(daemon_prepends) {}

  uint32_t below(uint32_t bound) { return static_cast<uint32_t>(random_() % bound); }
  bool one_in(uint32_t cases) { return below(cases) == 0; }

  // The sizes have a heavy tail: most groups are small, and a few are huge.
  void add_groups(uint32_t first, uint32_t end) {
    while (first < end) {
      const double drawn = std::pow(std::uniform_real_distribution<>(1e-9, 1)(random_), -packing_);
      const uint32_t size = std::min(end - first, static_cast<uint32_t>(std::min<double>(drawn, max_group_size)));
      const uint32_t origin_as = one_in(2) ? 200000 + below(50000) : 1 + below(23000);
      workload.groups.push_back({first, size, origin_as});
      first += size;
    }
  }

  std::vector<uint32_t> shuffled_groups() {
    std::vector<uint32_t> order(workload.groups.size());
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random_);
    return order;
  }

  // Adds the UPDATEs to the sender's, and returns the digest of the route as the daemon passes it on.
  Digest announce(const Group& group, Announcement announcement) {
    const uint32_t from = announcement.from;
    Digest digest;
    Bytes attributes;
    put_attribute(attributes, AttributeCode::origin, View(Bytes{0}));

    if (daemon_prepends_) {
      digest.add_as(daemon_as);
    }
    Bytes path{as_sequence, static_cast<uint8_t>(announcement.path_length)};
    for (const uint32_t as : random_path(from, announcement.path_length, group.origin_as)) {
      put32(path, as);
      digest.add_as(as);
    }
    put_attribute(attributes, AttributeCode::as_path, View(path));
    put_attribute(attributes, AttributeCode::next_hop, std::vector{peer_address(from)});
    if (from % 3 == 1) {
      put_attribute(attributes, AttributeCode::med, std::vector{below(200)});
    }

    const uint32_t random_communities = below(9);
    for (uint32_t i = 0; i < random_communities; ++i) {
      announcement.communities.push_back((3000 + from) << 16 | ((100 * i) + below(8)));
    }
    for (const uint32_t community : announcement.communities) {
      digest.add_community(community);
    }
    put_attribute(attributes, AttributeCode::communities, announcement.communities);

    std::vector<uint32_t> large_communities;
    for (const uint32_t neighbor : announcement.hidden_from) {
      large_communities.insert(large_communities.end(), {daemon_as, 0, peer_as(neighbor)});
    }
    put_attribute(attributes, AttributeCode::large_communities, large_communities);

    put_updates(workload.neighbors[from].updates, group, attributes);
    return digest;
  }

  // Adds the UPDATEs to the PE's, and the routes to the table. The group must lie within one VPN.
  void announce_site(const Group& group, uint32_t pe) {
    const uint32_t vpn = group.first / vpn_plan::routes_in_vpn;
    Digest digest;
    Bytes attributes;
    put_attribute(attributes, AttributeCode::origin, View(Bytes{0}));
    Bytes path{as_sequence, 1};
    put32(path, group.origin_as);
    digest.add_as(group.origin_as);
    put_attribute(attributes, AttributeCode::as_path, View(path));
    put_attribute(attributes, AttributeCode::local_pref, std::vector<uint32_t>{100});
    std::vector<uint32_t> communities(below(3));
    for (uint32_t i = 0; i < communities.size(); ++i) {
      communities[i] = 3000 << 16 | ((100 * i) + below(8));
    }
    put_attribute(attributes, AttributeCode::communities, communities);
    const std::vector<uint32_t> target{0x0002 << 16 | daemon_as, vpn};
    put_attribute(attributes, AttributeCode::extended_communities, target);
    communities.insert(communities.end(), {target[0], target[1], peer_address(pe)});
    for (const uint32_t value : communities) {
      digest.add_community(value);
    }

    const uint32_t end = group.first + group.count;
    for (uint32_t number = group.first; number < end;) {
      Bytes reach{0, 1, static_cast<uint8_t>(Safi::vpn), 12, 0, 0, 0, 0, 0, 0, 0, 0};
      put32(reach, peer_address(pe));
      reach.push_back(0);
      const size_t room = max_message_size - header_size - 8 - attributes.size();
      for (; number < end && reach.size() + vpn_plan::nlri_size <= room; ++number) {
        const uint32_t label = 16 + ((pe % 2 == 0 ? number : vpn) % 1'000'000);
        put_vpn_nlri(reach, number, label);
        workload.tables[table_before][number] = digest.tag_with_label(label);
      }
      Bytes all;
      put_attribute(all, AttributeCode::mp_reach, View(reach));
      put_bytes(all, attributes);
      put_bytes(workload.neighbors[pe].updates, update_message({}, all, {}));
    }
  }

  // The same for a leaf's MACs.
  void announce_macs(const Group& group, uint32_t leaf, uint32_t vni) {
    constexpr uint32_t macs_per_update = 100;
    Digest digest;
    Bytes attributes;
    put_attribute(attributes, AttributeCode::origin, View(Bytes{0}));
    put_bytes(attributes, Bytes{0x40, static_cast<uint8_t>(AttributeCode::as_path), 0});
    put_attribute(attributes, AttributeCode::local_pref, std::vector<uint32_t>{100});
    const std::vector<uint32_t> target_and_vxlan{0x0002 << 16 | daemon_as, vni, 0x030c << 16, 8};
    put_attribute(attributes, AttributeCode::extended_communities, target_and_vxlan);
    std::ranges::for_each(target_and_vxlan, [&](uint32_t value) { digest.add_community(value); });
    digest.add_community(peer_address(leaf));
    want(table_before, group, digest.tag_with_label(vni));

    const uint32_t end = group.first + group.count;
    for (uint32_t first = group.first; first < end; first += macs_per_update) {
      Bytes reach{0, afi_of(Safi::evpn), static_cast<uint8_t>(Safi::evpn), 4};
      put32(reach, peer_address(leaf));
      reach.push_back(0);
      for (uint32_t number = first; number < std::min(first + macs_per_update, end); ++number) {
        put_mac_nlri(reach, number, leaf, vni);
      }
      Bytes all;
      put_attribute(all, AttributeCode::mp_reach, View(reach));
      put_bytes(all, attributes);
      put_bytes(workload.neighbors[leaf].updates, update_message({}, all, {}));
    }
  }

  void want(size_t table, const Group& group, Tag tag) {
    std::fill_n(&workload.tables[table][group.first], group.count, tag);
  }

  // Of the tables that are numbered like the neighbors, in all but those that the route is hidden from.
  void want_unless_hidden(const std::vector<uint32_t>& hidden_from, const Group& group, Tag tag) {
    for (uint32_t neighbor = 0; neighbor < workload.tables.size(); ++neighbor) {
      if (!std::ranges::binary_search(hidden_from, neighbor)) {
        want(neighbor, group, tag);
      }
    }
  }

  Workload workload;

 private:
  std::vector<uint32_t> random_path(uint32_t from, uint32_t length, uint32_t origin_as) {
    std::vector<uint32_t> path{peer_as(from)};
    while (path.size() < length) {
      path.push_back(path.size() + 1 == length ? origin_as : 1 + below(3000));
    }
    return path;
  }

  void put_updates(Bytes& out, const Group& group, View attributes) const {
    const size_t room = max_message_size - header_size - 4 - attributes.size();
    const uint32_t end = group.first + group.count;
    for (uint32_t number = group.first; number < end;) {
      Bytes nlri;
      for (; number < end && nlri.size() + AddressPlan::nlri_size <= room; ++number) {
        put32(nlri, workload.plan.nlri(number));
      }
      put_bytes(out, update_message({}, attributes, nlri));
    }
  }

  std::mt19937 random_;
  double packing_;
  bool daemon_prepends_;
};

// Which feeds have the two shortest paths to a group. With one feed, they are the same.
struct Ranking {
  uint32_t best = 0;
  uint32_t second = 0;
  uint32_t best_length = 0;
};

Ranking random_ranking(Builder& builder, uint32_t feeds) {
  const uint32_t best = builder.one_in(2) ? builder.below(feeds) : 0;
  const uint32_t second = feeds > 1 ? (best + 1 + builder.below(feeds - 1)) % feeds : best;
  return {best, second, 2 + builder.below(2)};
}

uint32_t random_length(Builder& builder, const Ranking& ranking, uint32_t feed) {
  if (feed == ranking.best) {
    return ranking.best_length;
  }
  return ranking.best_length + (feed == ranking.second ? 1 : 2 + builder.below(2));
}

// Up to three for one route in ten, sorted.
std::vector<uint32_t> random_clients(Builder& builder, uint32_t clients) {
  std::vector<uint32_t> chosen(builder.one_in(10) ? 1 + builder.below(3) : 0);
  for (uint32_t& client : chosen) {
    client = builder.below(clients);
  }
  std::ranges::sort(chosen);
  chosen.erase(std::ranges::unique(chosen).begin(), chosen.end());
  return chosen;
}

void add_listeners(Workload& workload, const Shape& shape) {
  for (Neighbor& listener : std::span(workload.neighbors).subspan(shape.feeds)) {
    listener.table = table_before;
  }
}

}  // namespace

Workload transit_workload(const Shape& shape) {
  Builder builder(shape, shape.prefixes, true);
  Workload& workload = builder.workload;
  builder.add_groups(0, shape.prefixes);
  workload.tables.assign(2, Table(shape.prefixes, no_route));
  std::vector<Ranking> rankings(workload.groups.size());
  for (Ranking& ranking : rankings) {
    ranking = random_ranking(builder, shape.feeds);
  }
  for (uint32_t feed = 0; feed < shape.feeds; ++feed) {
    for (const uint32_t index : builder.shuffled_groups()) {
      const Group& group = workload.groups[index];
      const Ranking& ranking = rankings[index];
      const Tag tag = builder.announce(group, {feed, random_length(builder, ranking, feed)}).tag();
      if (feed == ranking.best) {
        builder.want(table_before, group, tag);
      }
      if (feed != 0 && feed == (ranking.best == 0 ? ranking.second : ranking.best)) {
        builder.want(table_after, group, tag);
      }
    }
  }
  add_listeners(workload, shape);
  return std::move(workload);
}

Workload provider_workload(const Shape& shape) {
  Builder builder(shape, shape.prefixes, true);
  Workload& workload = builder.workload;
  builder.add_groups(0, shape.prefixes);
  workload.tables.assign(workload.neighbors.size(), Table(shape.prefixes, no_route));
  for (const uint32_t index : builder.shuffled_groups()) {
    const Group& group = workload.groups[index];
    std::vector<uint32_t> hidden_from;
    if (builder.one_in(20)) {
      hidden_from.push_back(1 + builder.below(shape.listeners));
    }
    const Tag tag = builder.announce(group, {0, 2 + builder.below(3), hidden_from}).tag();
    builder.want_unless_hidden(hidden_from, group, tag);
  }
  for (size_t customer = 1; customer < workload.neighbors.size(); ++customer) {
    workload.neighbors[customer].table = customer;
    workload.neighbors[customer].is_customer = true;
  }
  return std::move(workload);
}

Workload route_server_workload(const Shape& shape) {
  const uint32_t clients = shape.feeds;
  Builder builder(shape, shape.prefixes, false);
  Workload& workload = builder.workload;
  builder.add_groups(0, shape.prefixes);
  workload.tables.assign(clients, Table(shape.prefixes, no_route));
  for (const uint32_t index : builder.shuffled_groups()) {
    const Group& group = workload.groups[index];
    // The worse path comes first, so that the better one overwrites it in the tables.
    std::vector<uint32_t> senders{builder.below(clients)};
    if (!builder.one_in(2)) {
      senders.insert(senders.begin(), (senders[0] + 1 + builder.below(clients - 1)) % clients);
    }
    uint32_t length = 1 + builder.below(2) + static_cast<uint32_t>(senders.size());
    for (const uint32_t sender : senders) {
      const std::vector<uint32_t> hidden_from = random_clients(builder, clients);
      const Tag tag = builder.announce(group, {sender, length, hidden_from}).tag();
      --length;
      if (builder.one_in(50)) {
        continue;  // outside the sender's filter
      }
      for (uint32_t i = 0; i < group.count; ++i) {
        workload.neighbors[sender].allowed.push_back(group.first + i);
      }
      builder.want_unless_hidden(hidden_from, group, tag);
    }
    // Daemons differ in whether a client is sent another path to its own prefix.
    for (const uint32_t sender : senders) {
      builder.want(sender, group, not_checked);
    }
  }
  for (size_t client = 0; client < clients; ++client) {
    workload.neighbors[client].table = client;
  }
  return std::move(workload);
}

Workload vpn_workload(const Shape& shape) {
  Builder builder(shape, shape.prefixes, false);
  Workload& workload = builder.workload;
  workload.safi = Safi::vpn;
  for (uint32_t first = 0; first < shape.prefixes; first += vpn_plan::routes_in_vpn) {
    builder.add_groups(first, std::min(first + vpn_plan::routes_in_vpn, shape.prefixes));
  }
  workload.tables.assign(1, Table(shape.prefixes, no_route));
  for (const uint32_t index : builder.shuffled_groups()) {
    const Group& group = workload.groups[index];
    builder.announce_site(group, group.first / vpn_plan::routes_in_vpn % shape.feeds);
  }
  add_listeners(workload, shape);
  return std::move(workload);
}

Workload evpn_workload(const Shape& shape, uint32_t vnis) {
  Builder builder(shape, shape.prefixes, false);
  Workload& workload = builder.workload;
  workload.safi = Safi::evpn;
  const auto first_of = [&](uint64_t index) {
    return static_cast<uint32_t>(((index * shape.prefixes) + vnis - 1) / vnis);
  };
  for (uint32_t index = 0; index < vnis; ++index) {
    builder.add_groups(first_of(index), first_of(index + 1));
  }
  workload.tables.assign(1, Table(shape.prefixes, no_route));
  for (const uint32_t index : builder.shuffled_groups()) {
    const Group& group = workload.groups[index];
    builder.announce_macs(group, builder.below(shape.feeds),
                          static_cast<uint32_t>(1 + (uint64_t{group.first} * vnis / shape.prefixes)));
  }
  add_listeners(workload, shape);
  return std::move(workload);
}

Workload withdrawal_workload(const Shape& shape, const WithdrawalShape& withdrawal) {
  const uint32_t end = withdrawal.probes + shape.prefixes;
  const uint32_t end_of_exported = withdrawal.probes + withdrawal.exported;
  Builder builder(shape, end, true);
  Workload& workload = builder.workload;
  builder.add_groups(withdrawal.probes, end_of_exported);
  builder.add_groups(end_of_exported, end);
  workload.tables.assign(2, Table(end_of_exported, not_checked));
  for (const uint32_t index : builder.shuffled_groups()) {
    const Group& group = workload.groups[index];
    const uint32_t length = 2 + builder.below(3);
    if (group.first >= end_of_exported) {
      builder.announce(group, {0, length});
      continue;
    }
    Digest digest = builder.announce(group, {.from = 0, .path_length = length, .communities = {exported_community}});
    builder.want(table_before, group, digest.tag());
    digest.add_community(withdrawal.mark);
    builder.want(table_after, group, digest.tag());
  }
  builder.announce({.first = 0, .count = withdrawal.probes}, {probe_feed, 1});
  add_listeners(workload, shape);
  return std::move(workload);
}

}  // namespace load
