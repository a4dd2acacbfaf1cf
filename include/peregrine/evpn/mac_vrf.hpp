// One VNI's MACs and addresses: where each is, and so what we advertise and what the kernel is to have.
//
// No event is acted on. It only marks a MAC or an address, which is then reviewed from all that is known of it now. A
// layer-3 VNI has only the other routers' MACs. One that we do not serve only finds out which host routes are outdated.
#pragma once

#include <deque>
#include <unordered_map>
#include <variant>

#include "peregrine/evpn/installer.hpp"
#include "peregrine/evpn/own_routes.hpp"
#include "peregrine/evpn/segments.hpp"
#include "peregrine/net/rate_limit.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/rib/leaker.hpp"

namespace peregrine::evpn {

// What all VNIs share.
struct Surroundings {
  Host& host;
  const net::Interfaces& interfaces;
  state::StateFile& state;
  rib::Leaker& leaker;
  OwnRoutes own_routes;
  Segments segments;
  LeftVnis left;
  std::optional<config::DuplicateDetection> duplicates;
  bool keeps_leftovers = false;  // of the daemon before this one, until the neighbors have sent their routes
  uint64_t moves = 0;
  net::RateLimit log_limit;

  void warn(net::Vni vni, std::string_view text);
};

// A route's word that an address has a MAC.
struct Binding {
  Claim claim;
  net::MacAddress mac;
  bool is_router = false;
  uint32_t id = 0;  // of the route, or in a layer-3 VNI of the next hop

  auto operator<=>(const Binding&) const = default;
};

// What MACs and addresses both have.
struct Tracked {
  History history;
  bool is_dirty = false;
  bool was_found = false;   // in a first look at the kernel, so it is not known when it came
  bool was_wanted = false;  // in the kernel
};

struct MacEntry : Tracked {
  Tally<Claim> claims;
  std::set<net::Address> addresses;  // that it may concern
  Claim claim;                       // the one that counts, or that has last done so
  std::vector<net::Address> vteps;   // that it can be reached through; the first is used
  wire::Mobility own;
  net::Time probed_until;   // it has aged out, and is given time to answer
  bool is_present = false;  // behind a local port
  bool is_advertised = false;
  bool has_met_sticky = false;
};

struct AddressEntry : Tracked {
  std::set<Binding> bindings;
  std::vector<net::MacAddress> macs;        // whose entries know of it
  std::optional<net::MacAddress> present;   // a local host's, by the kernel
  std::optional<net::MacAddress> expected;  // the kernel is to ask that host
  std::optional<net::MacAddress> advertised;
  bool was_heard = false;  // the expected host has announced it
};

class MacVrf {
 public:
  template <typename Key, typename Entry>
  using Map = std::unordered_map<Key, Entry, KeyHash>;

  struct Counts {
    size_t local = 0;
    size_t remote = 0;
    size_t duplicate = 0;
  };

  MacVrf(net::Vni vni, bool is_routed, uint32_t sequence, Surroundings& surroundings);

  // Null if we do not serve it, or it is down. The first withdraws the routes whose keys will change. All VNIs must
  // have done so before any is configured, since one may get the RD of another.
  void prepare_for(const VniSettings* settings);
  void configure(const VniSettings* settings);
  void mark_all();

  // What remote routes say.
  void count(net::MacAddress mac, const Claim& claim, bool is_added);
  void count(const net::Address& address, const Binding& binding, bool is_added);
  void count_flooding(const net::Address& vtep, bool is_added);
  bool has_segment(const net::Esi& esi) const;
  void note_segment(const net::Esi& esi);

  // What the host says.
  void note(const Tables::Change& change);
  void note_announcement(const net::Address& address, net::MacAddress mac);

  // Ends the hold of the duplicates, or of one. Returns how many they were.
  size_t clear_duplicates(const std::optional<std::variant<net::MacAddress, net::Address>>& only);

  // Reviews up to about this many, and returns how many it has. The kernel must be asked before the next call.
  size_t step(size_t budget, net::Time now);
  bool has_work() const;
  void run_timers(net::Time now);
  bool has_timers() const { return !timers_.empty(); }
  bool is_empty() const;

  const Map<net::MacAddress, MacEntry>& macs() const { return macs_; }
  const Map<net::Address, AddressEntry>& addresses() const { return addresses_; }
  // The flooded ones, and those that have MACs.
  std::set<net::Address> vteps() const;
  const Tally<net::Address>& macs_by_vtep() const { return macs_by_vtep_; }
  const Counts& mac_counts() const { return mac_counts_; }
  const Counts& address_counts() const { return address_counts_; }
  const Installer& installer() const { return installer_; }

  // Of one that is remote. Empty if the kernel has it.
  std::string why_missing(net::MacAddress mac, const MacEntry& entry) const;
  std::string why_missing(const net::Address& address, const AddressEntry& entry) const;

  // Taking over must come before the first step.
  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in);

 private:
  using Subject = std::variant<net::MacAddress, net::Address>;

  bool advertises() const { return settings_.has_value() && !is_routed_; }
  Claim own_claim(const MacEntry& entry) const;
  MacEntry& mark(net::MacAddress mac);
  AddressEntry& mark(const net::Address& address);
  bool may_forget(const Subject& subject, const Tracked& entry, bool has_just_left);
  void resume(const Subject& subject, const History& history, Counts& counts);
  void count_arrival(const Subject& subject, History& history);
  void release_if_due(History& history, bool is_contested) const;

  void review(net::MacAddress mac, MacEntry& entry);
  void follow_presence(net::MacAddress mac, MacEntry& entry, const Claim* remote);
  bool settle_place(net::MacAddress mac, MacEntry& entry, const Claim* remote);
  void write(net::MacAddress mac, MacEntry& entry);
  void tally(const MacEntry& entry, bool is_added);
  const MacEntry* reviewed(net::MacAddress mac);
  bool is_here(net::MacAddress mac);

  void review(const net::Address& address, AddressEntry& entry);
  bool probe_if_expected(const net::Address& address, AddressEntry& entry);
  void follow_presence(const net::Address& address, AddressEntry& entry, const Binding* remote);
  bool settle_place(AddressEntry& entry, const Binding* remote);
  void write(const net::Address& address, AddressEntry& entry, const Binding* remote);
  void find_superseded(const AddressEntry& entry, const Binding& best);
  void link_to_macs(const net::Address& address, AddressEntry& entry, bool is_forgotten);

  void review_flooding();

  net::Vni vni_;
  bool is_routed_;
  Surroundings& surroundings_;
  std::optional<VniSettings> settings_;
  Installer installer_;
  net::Time now_;  // of the step under way

  Map<net::MacAddress, MacEntry> macs_;
  Map<net::Address, AddressEntry> addresses_;
  Tally<net::Address> flooding_;
  std::set<net::Address> no_longer_flooded_;
  Tally<std::pair<net::Esi, net::MacAddress>> multihomed_;
  std::deque<net::MacAddress> dirty_macs_;
  std::deque<net::Address> dirty_addresses_;
  std::vector<net::Address> probed_;
  bool is_flooding_dirty_ = false;
  std::multimap<net::Time, Subject> timers_;

  Counts mac_counts_;
  Counts address_counts_;
  Tally<net::Address> macs_by_vtep_;
};

}  // namespace peregrine::evpn
