// Where paths come from: a session, a peer recorded in an MRT file, or this router.
//
// A source lasts for one session. When that ends the source is retired and its paths are swept away in steps,
// while the neighbor may already be back as a new source.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "peregrine/net/family.hpp"
#include "peregrine/policy/route.hpp"
#include "peregrine/rib/instance_queue.hpp"
#include "peregrine/rib/next_hops.hpp"
#include "peregrine/rib/prefix_bitmap.hpp"
#include "peregrine/rib/table_id.hpp"

namespace peregrine::rib {

class AdjRibIn;

enum class SourceId : uint16_t {};
inline constexpr SourceId no_source{UINT16_MAX};

// Shared by the sessions of one neighbor across graceful restarts. The paths of each replace those of the others.
enum class PeerId : uint32_t {};

enum class SourceKind : uint8_t { local, aggregate, connected, static_route, kernel, external, internal };

// A source may follow another table of ours. It then has the kind of the source that the route has there.
enum class Leak : uint8_t {
  none,
  by_target,  // from a VPN or EVPN table, or from another instance
  labeled,    // from labeled unicast into the default table, only for the kernel
  to_vpn,     // from the VRFs
};

struct SourceIdentity {
  SourceKind kind = SourceKind::local;
  bool recorded = false;   // from an MRT file
  bool is_backup = false;  // its paths lose to all others
  net::Address address;
  net::Asn asn = 0;
  uint32_t bgp_identifier = 0;
  policy::AspaCheck aspa_check;
  uint32_t interface = 0;  // if it is directly connected
  std::string link;        // the name of that interface, if its address is link-local
  PeerId peer_id{};        // of a source whose stale paths it takes over, if there is one
  bool is_confederation_peer =
      false;  // in another AS of our confederation: internal for the decision, but not for export
  InstanceId instance = default_instance;  // whose tables its paths are in
  std::string vrf;                         // its name, for a neighbor
  Leak leak = Leak::none;
  bool is_implied = false;  // it has the default membership that a neighbor without RT constraint is taken to mean
  bool is_vtep = false;     // it has our routes for the host's MACs and VNIs

  bool is_local() const { return kind < SourceKind::external; }
  // A leak has none, whatever its kind.
  bool has_address() const { return !is_local() && leak == Leak::none; }
  NextHopScope next_hop_scope() const {
    return is_local() || recorded ? std::nullopt : NextHopScope({interface, instance});
  }
  policy::SourceType type() const {
    if (recorded || is_confederation_peer) {
      return recorded ? policy::SourceType::mrt : policy::SourceType::confederation;
    }
    return static_cast<policy::SourceType>(kind);
  }

  policy::PolicyContext context(net::Bytes received, const policy::Rpki* rpki) const {
    return {.source = type(),
            .sender = address,
            .sender_link = link,
            .sender_vrf = vrf,
            .received = received,
            .aspa_check = aspa_check,
            .rpki = rpki};
  }
};

static_assert(static_cast<policy::SourceType>(SourceKind::internal) == policy::SourceType::ibgp);

struct PathCounts {
  size_t stored = 0;
  size_t accepted = 0;
  size_t as_withdrawn = 0;

  size_t received() const { return stored - as_withdrawn; }
  size_t rejected() const { return stored - accepted; }

  PathCounts& operator+=(const PathCounts& other) {
    stored += other.stored;
    as_withdrawn += other.as_withdrawn;
    accepted += other.accepted;
    return *this;
  }
};

struct Source : SourceIdentity {
  bool retired = false;
  net::FamilySet retired_families;  // its paths in these are being swept away
  bool inherits = false;
  bool stale = false;                    // its session has ended, and its paths are kept for a graceful restart
  bool has_new_rules = false;            // that no pass of the reimporter has begun to apply
  bool is_reimported = false;            // by the pass under way
  bool is_client = false;                // of our route reflector if it is internal, and otherwise of our route server
  bool was_client = false;               // before that pass
  const AdjRibIn* adj_rib_in = nullptr;  // until it is retired
  bool will_be_client = false;           // from the next pass on
  size_t saved_paths = 0;                // in snapshots, which keep its ID from being used again
  net::PerFamily<PathCounts> counts{};
  net::PerFamily<Footprint> footprints;

  // Whether some of its paths may have been imported by other rules than it has now.
  bool is_outdated() const { return has_new_rules || is_reimported; }

  PathCounts total() const;
  bool is_needed() const { return !retired || saved_paths > 0 || total().stored > 0; }
};

class Sources {
 public:
  static constexpr size_t capacity = UINT16_MAX;

  size_t size() const { return sources_.size() - free_ids_.size(); }

  // Every ID below this can be asked about; one that is not in use is retired.
  size_t id_limit() const { return sources_.size(); }
  bool is_full() const { return size() == capacity; }

  SourceId add(const SourceIdentity& identity);
  void retire(SourceId id);
  void retire(SourceId id, net::Family family);

  // Frees the IDs of the retired sources that have no path left.
  void collect();

  void note_new_rules(SourceId id) { (*this)[id].has_new_rules = has_new_rules_ = true; }
  bool has_new_rules() const { return has_new_rules_; }
  void begin_reimport();
  void end_reimport();
  bool is_reimporting() const { return is_reimporting_; }

  bool has_recorded(const net::Address& address) const;

  // Where one table may still have paths of retired sources. Its sweep takes the bits out.
  PrefixBitmap& unswept(TableId table) { return unswept_[table]; }
  InstanceQueue& unswept_instances() { return unswept_instances_; }
  void add_instance() { unswept_.add_instance(); }

  // A Source shows it only as const, since readers see that too.
  AdjRibIn& adj_rib_in(SourceId id) { return *adj_ribs_in_[static_cast<size_t>(id)]; }
  void attach(SourceId id, AdjRibIn& routes);

  Source& operator[](SourceId id) { return sources_[static_cast<size_t>(id)]; }
  const Source& operator[](SourceId id) const { return sources_[static_cast<size_t>(id)]; }

 private:
  std::vector<Source> sources_;
  std::vector<AdjRibIn*> adj_ribs_in_;
  std::vector<SourceId> retired_ids_;
  std::vector<SourceId> free_ids_;
  PerTable<PrefixBitmap> unswept_;
  InstanceQueue unswept_instances_;
  uint32_t peer_ids_ = 0;
  bool has_new_rules_ = false;
  bool is_reimporting_ = false;
};

}  // namespace peregrine::rib
