// Moves routes between tables by their route targets (RFC 4364 4.3): from the VPN and EVPN tables into the VRFs, from
// each VRF into those, and among the VRFs and the default table.
//
// A leak follows one table, and is a source in another. What has been leaked is never leaked again, nor into its own
// table, and no leak from another table of ours changes what a table exports. So there is no loop.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "peregrine/rib/active_vrfs.hpp"
#include "peregrine/rib/evpn_import.hpp"
#include "peregrine/rib/leak_sources.hpp"
#include "peregrine/rib/vrf_exporter.hpp"

namespace peregrine::rib {

class Leaker : policy::RouteKeys {
 public:
  struct Settings {
    std::map<InstanceId, LeakRules> rules;
    net::Asn local_asn = 0;
    bool installs_labeled = false;  // labeled unicast routes stand in the default table, behind all others
  };

  explicit Leaker(Rib& rib) : rib_(rib), active_(rib), exporter_(rib) {}
  Leaker(const Leaker&) = delete;
  Leaker& operator=(const Leaker&) = delete;

  void configure(Settings settings);
  // A VRF's routes are in the VPN tables only while it has a label.
  void set_label(InstanceId instance, std::optional<net::Label> label);
  // And in the EVPN table only while its VNI can be used.
  void set_tunnel_end(InstanceId instance, const std::optional<TunnelEnd>& end);
  // A host's EVPN route is not imported while the host is known to be somewhere else.
  void set_superseded(PrefixId id, bool is_superseded);
  bool is_superseded(PrefixId id) const { return superseded_.contains(id); }

  // One bounded step. True while there is more.
  bool step();
  // Whether new rules or labels have yet to reach every route.
  bool is_reviewing() const { return !reviewed_.empty(); }

  // Null if it neither imports nor exports.
  const LeakRules* rules_of(InstanceId instance) const;
  std::optional<net::Label> label_of(InstanceId instance) const;
  bool has_tunnel_end(InstanceId instance) const;
  const std::multimap<net::RouteTarget, InstanceId>& importers() const { return importers_; }
  // Those that import any of the targets in these attributes, sorted.
  std::vector<InstanceId> importers_of(net::Bytes attributes) const;
  // Valid until the next call, or the next step. The table's instance must have rules.
  VrfExport export_of(const Table& table, PrefixId id) const;

 private:
  // One path that an instance has been given. A VPN route may bring several, and `rank` tells which.
  struct Delivery {
    uint8_t rank;
    InstanceId instance;

    auto operator<=>(const Delivery&) const = default;
  };
  // Most prefixes have the same as many others. Each list counts its prefixes.
  using DeliveryLists = std::map<std::vector<Delivery>, size_t>;

  struct Offer {
    Path path;
    net::Bytes attributes;
    NextHopKey next_hop;
    bool is_evpn = false;

    // RFC 9136 3.2: its next hop is a tenant's address, which each VRF resolves for itself.
    bool has_overlay_index() const { return is_evpn && !next_hop.is_tunnel(); }
  };

  // A table that routes are leaked from.
  struct Origin {
    const Table* table = nullptr;
    bool is_active = false;
    Follower changes;                                   // it keeps the IDs of those that have been leaked
    Follower review;                                    // those that new rules may concern
    bool reviews_all = false;                           // and not only who imports them
    std::vector<DeliveryLists::value_type*> delivered;  // by prefix ID
    std::vector<PrefixId> vpn_ids;                      // the same, for what is in the VPN table
    std::vector<PrefixId> evpn_ids;                     // and in the EVPN table
  };

  struct Member {
    std::optional<LeakRules> rules;
    std::optional<net::Label> label;
    std::optional<TunnelEnd> tunnel_end;
    std::unique_ptr<LeakSources> sources;
  };

  net::Bytes key_of(const policy::Item& item) const override;

  void configure_member(InstanceId instance, std::optional<LeakRules> rules, bool has_new_asn);
  bool has_importers(InstanceId instance) const;
  void update_origins(InstanceId instance);
  void set_active(TableId table, bool is_active);
  void review(Origin& origin, bool reviews_all);
  void review_exports(InstanceId instance);
  bool step_instance(InstanceId instance);
  bool step_review();
  void drop_unused_sources();

  size_t visit(Origin& origin, PrefixId id, bool redoes_all);
  void offer_received(const Table& table, PrefixId id);
  size_t offer_exported(Origin& origin, PrefixId id, bool redoes_all);
  void put_in_vpn_table(Origin& origin, PrefixId id, const VrfExport& exported);
  void put_in_evpn_table(Origin& origin, PrefixId id, const VrfExport& exported);
  void edit_for_export(net::Bytes attributes);
  PrefixId announce(net::Family family, const Origin& origin, PrefixId id, const VrfExport& exported,
                    const net::LabelStack& labels);
  void note_exported(net::Family family, Origin& origin, PrefixId id, PrefixId exported_id);
  std::vector<Delivery> deliveries_from(const Table& table) const;
  size_t deliver(Origin& origin, PrefixId id, bool redoes_all);
  AttributeStore::Reference intern(const Offer& offer, InstanceId importer);
  void record(Origin& origin, PrefixId id, std::vector<Delivery> deliveries);
  LeakSources& sources_for(const Table& from, InstanceId instance);

  Rib& rib_;
  ActiveVrfs active_;
  mutable VrfExporter exporter_;
  net::Asn local_asn_ = 0;
  std::weak_ptr<const policy::Rpki> rpki_;
  std::map<InstanceId, Member> members_;
  std::multimap<net::RouteTarget, InstanceId> importers_;
  DerivedTargets derived_targets_;
  PrefixBitmap superseded_;
  std::map<TableId, Origin> origins_;
  std::deque<Origin*> reviewed_;
  DeliveryLists delivery_lists_;
  std::optional<AdjRibIn> vpn_source_;
  std::unique_ptr<LeakSources> labeled_sources_;

  std::vector<Offer> offers_;  // of the prefix in hand
  std::vector<RankedPath> ranked_;
  wire::AttributeEditor editor_;
  mutable net::Writer key_;
  net::Writer leaked_;
};

}  // namespace peregrine::rib
