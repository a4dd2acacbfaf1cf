#include "reference_rib.hpp"

#include <algorithm>
#include <utility>

#include "support/messages.hpp"

namespace peregrine::test {
namespace {

struct Offer {
  const ModelNeighbor* from;
  ModelRoute route;
  uint32_t path_id;

  uint32_t first_as() const { return route.path.empty() ? our_as : route.path[0]; }
  bool is(const Offer& other) const { return from == other.from && path_id == other.path_id; }
};

bool has(const std::vector<uint32_t>& values, uint32_t wanted) {
  return std::ranges::find(values, wanted) != values.end();
}

template <typename Key>
void keep_lowest(std::vector<Offer>& offers, Key key) {
  const auto lowest = key(*std::ranges::min_element(offers, {}, key));
  std::erase_if(offers, [&](const Offer& offer) { return key(offer) != lowest; });
}

std::vector<Offer> equal_cost(std::vector<Offer> offers) {
  keep_lowest(offers, [](const Offer& offer) { return -int64_t{offer.route.preference.value_or(100)}; });
  keep_lowest(offers, [](const Offer& offer) { return offer.route.path.size(); });
  keep_lowest(offers, [](const Offer& offer) { return offer.route.origin_code; });
  std::erase_if(offers, [all = offers](const Offer& offer) {
    return std::ranges::any_of(all, [&](const Offer& other) {
      return other.first_as() == offer.first_as() &&
             other.route.med_value.value_or(0) < offer.route.med_value.value_or(0);
    });
  });
  keep_lowest(offers,
              [](const Offer& offer) { return offer.from->is_internal() || offer.from->is_confederation_peer; });
  return offers;
}

Offer take_best(std::vector<Offer>& all) {
  std::vector<Offer> offers = equal_cost(all);
  keep_lowest(offers, [](const Offer& offer) { return offer.route.originator.value_or(offer.from->identifier); });
  keep_lowest(offers, [](const Offer& offer) { return offer.route.clusters.size(); });
  keep_lowest(offers, [](const Offer& offer) { return offer.from->address; });
  keep_lowest(offers, [](const Offer& offer) { return offer.path_id; });
  std::erase_if(all, [&](const Offer& offer) { return offer.is(offers[0]); });
  return offers[0];
}

bool may_be_sent(const Offer& offer, const ModelNeighbor& to) {
  const ModelNeighbor& from = *offer.from;
  const auto& tags = offer.route.community_values;
  const bool is_between_clients = from.is_route_server_client() && to.is_route_server_client();
  const bool is_hidden = has(tags, to.asn) || (has(tags, our_as) && !has(tags, our_as << 16 | to.asn));
  const bool may_leave = !has(tags, 0xffffff01) || to.is_internal() || to.is_confederation_peer || is_between_clients;
  const bool may_reflect = !from.is_internal() || !to.is_internal() || from.is_client || to.is_client;
  return to.exports && &from != &to && may_reflect && may_leave && !has(tags, 0xffffff02) &&
         !(is_between_clients && is_hidden) && offer.route.med_value.value_or(0) != to.rejected_med;
}

void pass_to_client(const ModelNeighbor& from, const ModelNeighbor& to, ModelRoute& route) {
  if (from.is_route_server_client()) {
    route.path.insert(route.path.begin(), std::exchange(route.prepend_twice_to, std::nullopt) == to.asn ? 2 : 0,
                      from.asn);
    std::erase_if(route.community_values, [](uint32_t tag) { return tag >> 16 == 0 || tag >> 16 == our_as; });
  }
}

std::optional<ModelRoute> as_sent(const Offer& offer, const ModelNeighbor& to) {
  ModelRoute route = offer.route;
  if (to.is_internal() && offer.from->is_internal()) {
    route.originator = route.originator.value_or(offer.from->identifier);
    route.clusters.insert(route.clusters.begin(), our_cluster);
  } else {
    route.originator.reset();
    route.clusters.clear();
  }
  if (to.is_internal() || to.is_confederation_peer) {
    route.preference = route.preference.value_or(100);
    route.members.insert(route.members.begin(), to.is_confederation_peer ? 1 : 0, our_member_as);
  } else {
    route.preference.reset();
    route.members.clear();
    if (to.is_route_server_client() && !route.path.empty()) {
      pass_to_client(*offer.from, to, route);
    } else {
      route.path.insert(route.path.begin(), our_as);
      route.hop = to.is_route_server_client() ? route.hop : our_address(route.hop.version);
      route.med_value.reset();
    }
  }
  return may_be_sent(offer, to) && route.hop != to.address ? std::optional(route) : std::nullopt;
}

// A client of the route server goes down the ranking until there is a path that it may have.
std::multiset<AttributeValues> paths_for(const ModelNeighbor& to, std::vector<Offer> offers) {
  offers = to.only_equal_cost ? equal_cost(offers) : offers;
  const bool goes_on = to.is_route_server_client() && to.most_paths == 0;
  std::multiset<AttributeValues> paths;
  for (size_t rank = 0; !offers.empty() && (goes_on ? paths.empty() : rank < std::max<size_t>(to.most_paths, 1));
       ++rank) {
    if (const auto route = as_sent(take_best(offers), to)) {
      paths.insert(values_of(route->attributes()));
    }
  }
  return paths;
}

Buffer numbers(uint8_t flags, uint8_t code, const std::vector<uint32_t>& values) {
  return values.empty() ? Buffer() : attribute(flags, code, four_octets_each(values));
}

}  // namespace

net::Buffer ModelRoute::attributes() const {
  Buffer segments = members.empty() ? Buffer() : sequence(members);
  if (!members.empty()) {
    segments[0] = 3;
  }
  return join({origin(origin_code), attribute(0x40, 2, join({segments, path.empty() ? Buffer() : sequence(path)})),
               attribute(0x40, 3, octets(hop)), med_value ? med(*med_value) : Buffer(),
               preference ? local_pref(*preference) : Buffer(), numbers(0xc0, 8, community_values),
               originator ? numbers(0x80, 9, {*originator}) : Buffer(), numbers(0x80, 10, clusters),
               prepend_twice_to ? numbers(0xc0, 32, {our_as, 102, *prepend_twice_to}) : Buffer()});
}

net::Address our_address(net::IpVersion version) {
  return address(version == net::IpVersion::v4 ? "192.0.2.1" : "2001:db8::1");
}

PathTable expected_routes(const std::vector<const ModelNeighbor*>& neighbors, const ModelNeighbor& recipient) {
  std::map<net::Prefix, std::vector<Offer>> offers;
  for (const ModelNeighbor* neighbor : neighbors) {
    for (auto [key, route] : neighbor->sent) {
      const bool has_looped =
          has(route.path, our_as) || has(route.members, our_member_as) || has(route.clusters, our_cluster);
      route.preference = neighbor->given_preference ? neighbor->given_preference : route.preference;
      if (neighbor->imports && !has_looped && route.hop != our_address(key.first.version())) {
        offers[key.first].push_back({neighbor, route, key.second});
      }
    }
  }
  PathTable table;
  for (const auto& [prefix, candidates] : offers) {
    if (auto paths = paths_for(recipient, candidates); !paths.empty()) {
      table[prefix] = std::move(paths);
    }
  }
  return table;
}

}  // namespace peregrine::test
