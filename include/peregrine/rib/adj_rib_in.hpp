// One source's way into the RIB. Its routes last as long as this object does.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/rib/flap_history.hpp"
#include "peregrine/rib/importer.hpp"
#include "peregrine/rib/refresh.hpp"
#include "peregrine/rib/rib.hpp"
#include "peregrine/wire/update_decoder.hpp"

namespace peregrine::rib {

class RoutesReader;

class AdjRibIn {
 public:
  // The RIB's sources must not be full.
  AdjRibIn(Rib& rib, const SourceIdentity& identity, ImportRules rules);
  AdjRibIn(const AdjRibIn&) = delete;
  AdjRibIn& operator=(const AdjRibIn&) = delete;
  ~AdjRibIn();

  // A rejected route replaces its predecessor like any other. Returns the last rejection, if there was one.
  Rejection apply(const wire::Routes& routes) { return apply(routes, rib_.arrival_now()); }
  Rejection apply(const wire::Routes& routes, Arrival arrival);

  // For prefixes of our own whose traffic is to be dropped. They pass no policy.
  void apply_discarded(const wire::Routes& routes);

  // For a leak. The attributes have their next hop already, which counts unless the policy sets another.
  void apply_leaked(policy::Item route, AttributesId received, Arrival arrival);
  // For a leak: the keys that its routes have in the VPN tables.
  void set_keys(const policy::RouteKeys& keys) { leak_keys_ = &keys; }

  void mark_stale();

  // RFC 7313 4. At the deadline it ends by itself.
  void begin_refresh(net::Family family, net::Duration longest);
  void end_refresh(net::Family family);

  // Null without damping.
  const FlapHistory* flaps() const { return flaps_.get(); }
  void clear_damping();
  void copy_flaps(const AdjRibIn& other) {
    flaps_ = other.flaps_ ? std::make_unique<FlapHistory>(*other.flaps_) : nullptr;
  }

  // For the RIB to call: one step of what has come due.
  void run_timers(net::Time now);

  // Takes out all its routes of a family, in which it must not be given any more.
  void clear(net::Family family);

  // For routes from now on. If they differ, the reimporter's next pass imports the rest again.
  void set_rules(ImportRules rules);
  const ImportRules& rules() const { return importer_.rules(); }

  // Evaluates routes that it already has. The items are as Table::announce() takes them.
  void import(net::Family family, AttributesId received, std::span<policy::Item> items);

  SourceId id() const { return id_; }
  const Source& source() const { return rib_.sources()[id_]; }
  NextHopScope next_hop_scope(net::Family family) const { return next_hop_scope(table(family)); }

  // For a RoutesWriter and a RoutesReader. The items' keys and labels are in the table already.
  void hand_over_flaps(net::SnapshotWriter& out) const;
  void hand_over_refreshes(net::SnapshotWriter& out) const;
  void take_over_flaps(net::SnapshotReader& in);
  void take_over_routes(net::Family family, net::Bytes attributes, std::span<policy::Item> items, Arrival arrival);
  void take_over_refreshes(net::SnapshotReader& in, RoutesReader& routes);

 private:
  Table& table(net::Family family) const { return rib_.table({instance_, family}); }
  NextHopScope next_hop_scope(const Table& table) const {
    return table.facts().traits.is_resolved ? source().next_hop_scope() : std::nullopt;
  }
  NextHopScope leak_scope(net::Bytes attributes) const;
  void store(const Importer::Outcome& outcome, std::span<policy::Item> items);
  void store_validated(const Importer::Outcome& outcome, std::span<policy::Item> items);
  void announce(std::span<const policy::Item> items, AttributesId attributes, Rejection rejection);
  void note_flaps(const wire::Routes& routes);
  void reschedule();
  std::array<Refresh*, 2> refreshes_in(net::Family family) const {
    return {ended_refreshes_[family].get(), refreshes_[family].get()};
  }

  Rib& rib_;
  SourceId id_;
  InstanceId instance_;
  Importer importer_;
  const policy::RouteKeys* leak_keys_ = nullptr;
  std::vector<policy::Item> items_;
  std::unique_ptr<FlapHistory> flaps_;
  net::PerFamily<std::unique_ptr<Refresh>> refreshes_;
  net::PerFamily<std::unique_ptr<Refresh>> ended_refreshes_;  // their sweeps go on, whatever begins next
  net::Time deadline_ = net::never;

  // Of the import under way.
  Table* table_ = nullptr;
  AttributesId received_{};
  Arrival arrival_{};  // of the routes last applied; those that are only imported again keep their own
  Rejection last_rejection_ = Rejection::none;
};

}  // namespace peregrine::rib
