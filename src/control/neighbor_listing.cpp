#include "neighbor_listing.hpp"

#include <algorithm>
#include <array>

#include "handlers.hpp"
#include "peregrine/session/speaker.hpp"

namespace peregrine::control {
namespace {

bool is_in_state(const session::Neighbor& neighbor, std::string_view state) {
  const auto& admin = neighbor.peering().admin();
  return state == name(neighbor.state()) || state == (neighbor.session() != nullptr ? "up" : "down") ||
         (state == "disabled" && !admin.is_enabled()) || (state == "draining" && admin.is_draining());
}

// The least comes first.
using SortKey = std::pair<int64_t, std::string>;

SortKey most_first(size_t count) {
  return {-static_cast<int64_t>(count), {}};
}

SortKey by_advertised(const session::Neighbor& neighbor) {
  size_t count = 0;
  for (const net::Family family : net::all_families) {
    count += neighbor.session() != nullptr ? neighbor.session()->advertised_count(family) : 0;
  }
  return most_first(count);
}

rib::PathCounts counts_from(const session::Neighbor& neighbor) {
  return neighbor.session() != nullptr ? neighbor.session()->source().total() : rib::PathCounts();
}

struct SortOrder {
  std::string_view name;
  SortKey (*key)(const session::Neighbor&);
};

constexpr auto sort_orders = std::to_array<SortOrder>({
    {"address", [](const session::Neighbor&) { return SortKey(); }},
    // Those without a name follow, by address.
    {"name",
     [](const session::Neighbor& each) {
       return SortKey(each.config().name.empty() ? 1 : 0, net::lower_case(each.config().name));
     }},
    {"asn", [](const session::Neighbor& each) { return SortKey(each.asn(), {}); }},
    {"state", [](const session::Neighbor& each) { return SortKey(static_cast<int64_t>(each.state()), {}); }},
    {"time",
     [](const session::Neighbor& each) {
       return SortKey(-each.peering().last_change().time_since_epoch().count(), {});
     }},
    {"received", [](const session::Neighbor& each) { return most_first(counts_from(each).received()); }},
    {"accepted", [](const session::Neighbor& each) { return most_first(counts_from(each).accepted); }},
    {"advertised", by_advertised},
});

}  // namespace

std::vector<std::string_view> neighbor_states() {
  std::vector<std::string_view> names{"up", "down", "disabled", "draining"};
  for (uint8_t state = 0; state <= static_cast<uint8_t>(fsm::State::established); ++state) {
    names.push_back(name(static_cast<fsm::State>(state)));
  }
  return names;
}

std::vector<std::string_view> neighbor_orders() {
  std::vector<std::string_view> names(sort_orders.size());
  std::ranges::transform(sort_orders, names.begin(), &SortOrder::name);
  return names;
}

std::vector<config::NeighborName> listed_neighbors(Services& services, const Request& request) {
  const std::string_view selector = request.find("address").value_or("all");
  const NamedVrf vrf = request.find("vrf");
  const std::optional<std::string_view> state = request.find("state");
  const SortOrder& order = *std::ranges::find(sort_orders, request.find("sort").value_or("address"), &SortOrder::name);
  std::vector<std::pair<SortKey, config::NeighborName>> listed;
  for (const session::Neighbor& neighbor : selects_all(selector) ? matching_neighbors(services, selector, vrf)
                                                                 : select_neighbors(services, selector, vrf)) {
    if (!state || is_in_state(neighbor, *state)) {
      listed.emplace_back(order.key(neighbor), neighbor.config().key());
    }
  }
  std::ranges::sort(listed);
  std::vector<config::NeighborName> keys(listed.size());
  std::ranges::transform(listed, keys.begin(), [](const auto& entry) { return entry.second; });
  return keys;
}

}  // namespace peregrine::control
