#include "bgmp.hpp"

#include <algorithm>

namespace peregrine::plan {

void predict_bgmp(const config::Config& now, const config::Config& next, Forecast& forecast) {
  const auto peers_of = [](const config::Config& config) { return config.bgmp.value_or(config::Bgmp()).peers; };
  const auto note = [&](const config::BgmpPeer& peer, NeighborForecast fate) {
    forecast.neighbors["bgmp:" + peer.address.to_string()] = std::move(fate);
  };
  const bool is_same_router = now.router.asn == next.router.asn && now.router.id == next.router.id;
  std::vector<config::BgmpPeer> coming = peers_of(next);
  for (const config::BgmpPeer& peer : peers_of(now)) {
    const auto same = std::ranges::find(coming, peer.address, &config::BgmpPeer::address);
    if (same == coming.end()) {
      note(peer, {"ends", "it is removed"});
      continue;
    }
    if (*same != peer || !is_same_router) {
      note(peer, {"resets", is_same_router ? "its keys change" : "our AS or router ID changes"});
    }
    coming.erase(same);
  }
  for (const config::BgmpPeer& peer : coming) {
    note(peer, {"starts"});
  }
}

}  // namespace peregrine::plan
