#include "peregrine/mrt/recording.hpp"

namespace peregrine::mrt {

void Recording::apply(const Peer& peer, const wire::Routes& routes, uint32_t timestamp) {
  auto source = peers_.find({peer.address, peer.asn});
  if (source == peers_.end()) {
    if (rib_.sources().size() >= rib::Sources::capacity / 2) {  // the rest are for sessions
      throw BadFile("there are too many recorded peers");
    }
    const rib::SourceIdentity identity{
        .kind = peer.asn == rules_.local_asn ? rib::SourceKind::internal : rib::SourceKind::external,
        .recorded = true,
        .address = peer.address,
        .asn = peer.asn,
        .bgp_identifier = peer.bgp_identifier,
        .aspa_check = {policy::AspaCheck::Kind::downstream},
    };
    source = peers_.try_emplace({peer.address, peer.asn}, rib_, identity, rules_).first;
  }
  const int64_t date = timestamp != 0 ? timestamp : net::unix_seconds(net::coarse_wall_time());
  source->second.apply(routes, static_cast<rib::Arrival>(date));
}

void Recording::remove_peer(const net::Address& address) {
  peers_.erase(peers_.lower_bound({address, 0}), peers_.upper_bound({address, UINT32_MAX}));
}

rib::PathCounts Recording::counts() const {
  rib::PathCounts sum;
  for (const auto& [key, peer] : peers_) {
    sum += peer.source().total();
  }
  return sum;
}

}  // namespace peregrine::mrt
