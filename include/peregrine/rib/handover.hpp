// The routes that were received, into a snapshot and out of it. They are written as they came, and imported again.
// What follows from them or from the configuration, such as aggregates and leaks, is not written.
#pragma once

#include <map>
#include <vector>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/rib/adj_rib_in.hpp"
#include "peregrine/rib/route_groups.hpp"

namespace peregrine::rib {

void hand_over_ids(net::SnapshotWriter& out, const PrefixBitmap& ids);

// From the IDs of a snapshot to ours.
class IdMap {
 public:
  static constexpr PrefixId unused{UINT32_MAX};

  void push_back(PrefixId ours);
  PrefixId operator[](size_t theirs) const { return theirs < ours_.size() ? ours_[theirs] : unused; }
  std::span<const PrefixId> all() const { return ours_; }

  // Those of ours that it has.
  KeptIds& known() { return known_; }
  const PrefixBitmap& known() const { return known_; }

  // What hand_over_ids() has written, less those that are unused.
  PrefixBitmap take_over_ids(net::SnapshotReader& in) const;

 private:
  std::vector<PrefixId> ours_;
  KeptIds known_;
};

// The RIB must have no work pending.
class RoutesWriter {
 public:
  RoutesWriter(const Rib& rib, net::SnapshotWriter& out) : rib_(rib), out_(out) {}

  // A source is known by its place in the order of these calls.
  void add(const AdjRibIn& source);
  void write_tables();

 private:
  void write_block(const Table& table, size_t first, size_t end);
  void write_key(const Table& table, PrefixId id);
  void write_paths(const Table& table, size_t first, AttributesId attributes, std::span<const policy::Item> items);

  const Rib& rib_;
  net::SnapshotWriter& out_;
  std::vector<const AdjRibIn*> sources_;
  std::vector<uint16_t> numbers_;  // by source ID, from one
  RouteGroups groups_;
  std::vector<std::pair<PrefixId, const Path*>> paths_;  // of the block in hand
  net::Writer block_;
};

class RoutesReader {
 public:
  RoutesReader(Rib& rib, net::SnapshotReader& in) : rib_(rib), in_(in) {}

  void add(AdjRibIn& source);
  void read_tables();

  // They go on meaning the same prefixes for as long as this object lives.
  const IdMap& ids_of(TableId table) { return ids_[table]; }
  size_t route_count() const { return route_count_; }

 private:
  void read_block(Table& table, IdMap& ids, net::Reader block);
  void read_keys(Table& table, IdMap& ids, net::Reader& block);
  void read_paths(Table& table, std::span<const PrefixId> ids, net::Reader& block);

  Rib& rib_;
  net::SnapshotReader& in_;
  std::vector<AdjRibIn*> sources_;
  std::map<TableId, IdMap> ids_;
  std::vector<std::optional<net::Prefix>> prefixes_;
  std::vector<policy::Item> items_;
  size_t route_count_ = 0;
};

}  // namespace peregrine::rib
