// The RIBs as one station is told of them. Like an Adj-RIB-Out, each has a dirty bit and a sent bit for every route and
// queues nothing, so a slow station costs no more than a fast one, and gets the latest state.
#pragma once

#include <map>
#include <memory>
#include <optional>

#include "peregrine/bmp/messages.hpp"
#include "peregrine/rib/rib.hpp"
#include "peregrine/rib/route_groups.hpp"
#include "peregrine/wire/update_encoder.hpp"

namespace peregrine::bmp {

// A session that the station has been told of.
struct Monitored {
  Peer peer;
  rib::SourceId source{};
  net::FamilySet path_ids;
  net::FamilySet complete;  // the families in which we have all its routes
};

using MonitoredPeers = std::map<rib::PeerId, Monitored>;

// Turns routes into Route Monitoring messages.
class RouteWriter {
 public:
  RouteWriter(const rib::Table& table, uint8_t flags) : table_(table), flags_(flags) {}

  // Items are numbered from zero, until they are cleared. Their IDs must not be freed before they are written.
  policy::Item make_item(rib::PrefixId id, uint32_t path_id, const net::LabelStack& labels);
  void clear_items() { routes_.clear(); }

  // Empty attributes withdraw.
  void write(net::Writer& out, const Peer& peer, bool path_ids, net::Bytes attributes,
             std::span<const policy::Item> items, net::WallTime time = {});
  void write_end_of_rib(net::Writer& out, const Peer& peer) const;

 private:
  struct Route {
    rib::PrefixId id;
    net::LabelStack labels;
  };

  template <typename Nlri>
  void add(wire::UpdateEncoder& encoder, const Nlri& nlri, uint32_t path_id);

  const rib::Table& table_;
  uint8_t flags_;
  std::vector<Route> routes_;  // by the index of an item
  wire::AttributeList list_;
  net::Writer updates_;
};

// Every neighbor's Adj-RIB-In in one family, before or after import.
class AdjRibInView {
 public:
  AdjRibInView(rib::Reader rib, rib::TableId table, bool is_post_policy);

  // False if it has nothing to do.
  bool step(net::Writer& out, const MonitoredPeers& peers);

  // Whether changes are still on their way to it.
  bool is_behind() const { return slots_->is_behind(); }
  void forget(rib::PeerId peer_id) { ends_.erase(peer_id); }

 private:
  enum class End : uint8_t { after_this_sweep, sent };

  bool begin_sweep(const MonitoredPeers& peers);
  size_t take(rib::PrefixId id, const MonitoredPeers& peers);
  void write_routes(net::Writer& out, const MonitoredPeers& peers);

  rib::Reader rib_;
  rib::TableId table_;
  bool is_post_policy_;
  std::shared_ptr<const rib::PathSlots> slots_;
  rib::PathSlots::SlotFollower follower_;  // it keeps those that were sent
  std::map<rib::PeerId, End> ends_;
  rib::RouteGroups groups_;
  std::vector<rib::Arrival> arrivals_;  // by the index of an item
  RouteWriter writer_;
};

class LocRibView {
 public:
  LocRibView(rib::Reader rib, net::Family family);

  bool step(net::Writer& out, const Peer& peer);

 private:
  size_t take(rib::PrefixId id);

  const rib::Rib& rib_;
  const rib::Table& table_;
  rib::Follower follower_{rib::Follower::RuleChanges::deferred};  // it keeps those that were sent
  bool has_ended_ = false;
  rib::RouteGroups groups_;
  RouteWriter writer_;
};

}  // namespace peregrine::bmp
