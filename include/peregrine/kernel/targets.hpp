// What our routes point at: a target for each set of BGP next hops.
//
// With nexthop objects a target is a group, even of one gateway, because only a group can be changed in place to any
// other set of gateways (replace_nexthop in net/ipv4/nexthop.c). So a next hop that moves can be one request, however
// many routes use it.
#pragma once

#include <deque>
#include <map>
#include <set>
#include <span>

#include "peregrine/kernel/requests.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::kernel {

enum class TargetId : uint32_t {};
// Of a prefix that has no route of ours.
inline constexpr TargetId no_target{0};

class Targets {
 public:
  struct Style {
    TableAndMetric place;
    bool uses_objects = false;
    std::vector<net::Address> preferred_source;
  };

  struct Key {
    net::IpVersion version{};
    std::vector<rib::NextHopId> hops;    // sorted; none for a discard route
    std::vector<rib::Gateway> left_out;  // sorted
    Weights weights;                     // of `hops`

    auto operator<=>(const Key&) const = default;
  };

  Targets(rib::Reader rib, Requests& requests) : rib_(rib), requests_(requests) {}

  // Routes in the style before must be written again.
  void set_style(Style style);

  rib::Forwarding forwarding_of(const Key& key) const;
  // `no_target` if the key leads nowhere. What was found in the kernel as `present` is taken over, if it will do.
  TargetId find(const Key& key, TargetId present);
  // For a route that the kernel has, but that we do not know to have written.
  TargetId adopt(const Route& found);
  void retain(TargetId id) { ++at(id).routes; }
  void release(TargetId id);
  // Removes what no route uses.
  void collect();

  // It has its gateways even if it has an object.
  const Route& route(TargetId id) const { return at(id).route; }
  bool is_adopted(TargetId id) const { return !at(id).key; }
  bool has_next_hop(TargetId id, rib::NextHopId hop) const;
  bool is_written_as(TargetId id, const Route& route) const;
  // Its routes must be written again.
  bool is_outdated(TargetId id) const { return at(id).is_outdated; }
  bool has_outdated() const { return has_outdated_; }
  // Whether any has become so since the last call.
  bool take_outdated() { return std::exchange(has_outdated_, false); }

  // Changes the groups of next hops that have moved. Other targets become outdated, and so do the groups of fewer than
  // `least_routes` IPv4 routes.
  void follow(const std::set<rib::NextHopId>& moved, size_t least_routes);
  void note_refused(const Object& object);
  // The kernel has dropped the objects on a link. True if any route of ours goes over it.
  bool note_link_down(uint32_t index);

  // Takes the objects with IDs of our span, and writes again those of ours that the kernel lacks or has otherwise.
  void repair(const std::vector<Object>& in_kernel, const net::Interfaces& interfaces);
  // Those of them that have our protocol and no use.
  void remove_leftover_objects();
  bool has_leftover_objects() const { return !leftover_objects_.empty(); }

 private:
  struct Target {
    Route route;
    std::optional<Key> key;
    size_t routes = 0;
    bool owns_group = false;
    bool is_outdated = false;
  };

  struct Member {
    uint32_t object = 0;
    size_t groups = 0;
    bool is_in_kernel = false;
  };

  Target& at(TargetId id) { return targets_[static_cast<size_t>(id)]; }
  const Target& at(TargetId id) const { return targets_[static_cast<size_t>(id)]; }
  Route route_for(const Key& key, const rib::Forwarding& forwarding) const;
  Weights weights_of(const Key& key, const std::vector<rib::Gateway>& gateways) const;
  TargetId add(Target target);
  void set_key(TargetId id, const Key& key);
  void outdate(TargetId id);
  void adopt_group(Target& target);
  Object group_of(const Route& route) const;
  void write_group(const Route& route);
  void retain_members(const std::vector<rib::Gateway>& gateways);
  void release_members(const std::vector<rib::Gateway>& gateways);
  uint32_t unused_object();

  rib::Reader rib_;
  Requests& requests_;
  Style style_;
  std::deque<Target> targets_{1};
  std::map<Key, TargetId> index_;  // without those that new routes must not use
  std::map<Route, TargetId> adopted_;
  std::set<std::pair<rib::NextHopId, TargetId>> by_next_hop_;
  std::vector<TargetId> free_ids_;
  std::set<TargetId> unused_;
  bool has_outdated_ = false;

  std::map<rib::Gateway, Member> members_;
  std::map<uint32_t, TargetId> groups_;
  std::set<uint32_t> object_ids_;                // of both
  std::map<uint32_t, Object> leftover_objects_;  // until they are adopted or removed
  std::set<uint32_t> foreign_objects_;
  uint32_t objects_made_ = 0;
};

}  // namespace peregrine::kernel
