// A source is sending all its routes of one family again (RFC 7313 4). Those that it leaves out go at the end.
#pragma once

#include <boost/unordered/unordered_flat_set.hpp>

#include "peregrine/net/snapshot.hpp"
#include "peregrine/net/time.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::rib {

class IdMap;

class Refresh {
 public:
  Refresh(Table& table, SourceId source, const Footprint& footprint, net::Time deadline)
      : table_(table), source_(source), sweep_at_(deadline), unswept_(footprint.ids()) {}

  // They must be in the table.
  void note_announced(const wire::Routes& routes);

  void end() { sweep_at_ = {}; }
  net::Time sweep_at() const { return sweep_at_; }

  // One step of removing the routes that were not sent again. True while there is more.
  bool sweep();

  void hand_over(net::SnapshotWriter& out) const;
  void take_over(net::SnapshotReader& in, const IdMap& ids);

 private:
  static uint64_t key_of(PrefixId id, uint32_t path_id) { return uint64_t{path_id} << 32 | index_of(id); }

  Table& table_;
  SourceId source_;
  net::Time sweep_at_;
  PrefixBitmap unswept_;
  PrefixBitmap fresh_;  // of path ID zero
  boost::unordered_flat_set<uint64_t> fresh_with_ids_;
};

}  // namespace peregrine::rib
