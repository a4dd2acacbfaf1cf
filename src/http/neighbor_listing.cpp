#include "neighbor_listing.hpp"

namespace peregrine::http {

RouteCounts RouteCounts::of(const session::Neighbor& neighbor, net::FamilySet families) {
  const session::Session* session = neighbor.session();
  rib::PathCounts paths;
  size_t exported = 0;
  for (const net::Family family : families.members()) {
    const auto add = [&](const rib::Source& source) {
      if (!source.retired_families.contains(family)) {
        paths += source.counts[family];
      }
    };
    neighbor.peering().stale_routes().for_each_session(
        [&](const rib::AdjRibIn& routes, const session::SessionParameters&) { add(routes.source()); });
    if (session != nullptr) {
      add(session->source());
      exported += session->advertised_count(family);
    }
  }
  return {.accepted = paths.accepted, .filtered = paths.rejected(), .exported = exported};
}

std::string_view bgp_state(const session::Neighbor& neighbor) {
  constexpr std::array states{"Idle", "Active", "Connect", "OpenSent", "OpenConfirm", "Established"};
  return states[static_cast<size_t>(neighbor.state())];
}

const session::Neighbor* neighbor_of(session::Speaker& speaker, const rib::Source& source) {
  if (!source.has_address() || source.recorded) {
    return nullptr;
  }
  const session::Neighbor* neighbor = speaker.find({source.address, source.link});
  const bool may_be_unnumbered = neighbor == nullptr && !source.link.empty();
  return may_be_unnumbered ? speaker.find({{net::IpVersion::v6}, source.link}) : neighbor;
}

// Those of the default instance, which come first. The looking glass shows nothing of a VRF.
Response list_neighbors(control::Services& services, Frame frame,
                        std::function<std::string(const session::Neighbor&)> describe) {
  return {200, json_type,
          [&services, frame = std::move(frame), describe = std::move(describe),
           last = std::optional<config::NeighborName>()](std::string& out) mutable {
            const auto& neighbors = services.speaker.neighbors();
            out += std::exchange(frame.head, {});
            for (auto entry = last ? neighbors.upper_bound(*last) : neighbors.begin();
                 entry != neighbors.end() && entry->first.vrf.empty(); ++entry) {
              out += std::exchange(last, entry->first) ? ",\n" : "\n";
              out += describe(entry->second);
              if (out.size() >= bytes_per_piece) {
                return true;
              }
            }
            out += '\n' + frame.tail + '\n';
            return false;
          }};
}

}  // namespace peregrine::http
