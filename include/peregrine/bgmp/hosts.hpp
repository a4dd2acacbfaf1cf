// The interior of a domain that is only this router's own links, without I/O.
//
// Hosts of IGMPv3 and MLDv2 do not suppress each other's reports, so each one's filter is tracked. A leave then takes
// effect at once, and needs no query.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "peregrine/bgmp/alerts.hpp"
#include "peregrine/bgmp/reports.hpp"
#include "peregrine/bgmp/topology.hpp"

namespace peregrine::bgmp {

// Which of our own links want which packets. It never changes once it is made.
struct LocalMembers {
  struct Filter {
    Port link = 0;
    bool is_exclude = false;
    std::set<net::Address> sources;
    auto operator<=>(const Filter&) const = default;
  };

  std::map<net::Address, std::set<Filter>> by_group;

  std::set<Port> links_for(const net::Address& source, const net::Address& group) const;
};

class Hosts : public Alerts {
 public:
  // In groups and sources, counted once for each host.
  static constexpr size_t most_records = 16384;

  // Its link-layer address.
  using HostId = uint64_t;
  // A join by configuration or command. Without a link, it only draws the packets to this router.
  struct StaticJoin {
    net::Address group;
    std::optional<net::Address> source;
    Port link = interior_port;
  };

  // False if something was ignored, as too much.
  bool take(Port link, HostId host, const GroupRecord& record, net::Time expiry);
  void set_static_joins(std::vector<StaticJoin> static_joins) { static_joins_ = std::move(static_joins); }
  void keep_only(const std::set<Port>& links);

  // Forgets what has expired, and tells BGMP what has changed.
  std::shared_ptr<const LocalMembers> settle(Alerts& bgmp, net::Time now);
  net::Time next_expiry() const { return next_expiry_; }
  // The joins that BGMP had no room for. They are offered again each time.
  size_t refused() const { return refused_; }

  // Hosts send whether or not anybody has asked, so these have only to be noted.
  bool on_join(const Channel& channel) override {
    wanted_outside_.insert(channel);
    return true;
  }
  void on_prune(const Channel& channel) override { wanted_outside_.erase(channel); }
  bool is_wanted_outside(const Channel& channel) const { return wanted_outside_.contains(channel); }

 private:
  struct Key {
    net::Address group;
    Port link;
    HostId host;
    auto operator<=>(const Key&) const = default;
  };
  struct Member {
    net::Time exclude_until;                    // in the past, in include mode
    std::map<net::Address, net::Time> sources;  // with their expiry
  };

  void expire(net::Time now);

  std::map<Key, Member> members_;
  size_t records_ = 0;
  std::vector<StaticJoin> static_joins_;
  std::set<Channel> alerted_;
  size_t refused_ = 0;
  std::set<Channel> wanted_outside_;
  net::Time next_expiry_ = net::never;
};

}  // namespace peregrine::bgmp
