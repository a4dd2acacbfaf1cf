// After a change of import rules or of RPKI data, imports again the paths that may be evaluated differently.
//
// A pass has a bit for each prefix that it has yet to visit, and holds nothing up: whoever is about to read such a
// prefix has it visited first, through Rib::settle. So no reader sees a mixture of old and new rules.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <memory>
#include <vector>

#include "peregrine/rib/route_groups.hpp"
#include "peregrine/rib/snapshot.hpp"
#include "peregrine/rib/table.hpp"

namespace peregrine::rib {

class Rib;

// What the visits have changed in one table.
struct Reimported {
  std::shared_ptr<const Snapshot> before;  // has every prefix below
  PrefixBitmap best_paths;
  PrefixBitmap any_paths;    // only if all paths are saved
  PrefixBitmap rpki_states;  // only if they are asked for
};

class Reimporter {
 public:
  // What export needs to know of a table's past.
  struct Interest {
    bool best_paths = false;
    bool all_paths = false;
    bool rpki_states = false;
  };

  explicit Reimporter(Rib& rib) : rib_(rib) {}

  void add_instance() { passes_.add_instance(); }

  // `difference` is from the data that the RIB has had until now. Without one, every route may be affected.
  void note_new_rpki(std::shared_ptr<const policy::RpkiDifference> difference);

  // For a route of our own that a reload changes. The next pass calls `edit` when it visits the prefix, so that the
  // change is compared, and takes effect with the rest.
  void add_edit(TableId table_id, const net::Prefix& prefix, std::function<void()> edit);
  void drop_edits(InstanceId instance);

  // Whether rules or RPKI data have been replaced since the last pass began.
  bool needs_pass() const;

  // Without `interest_in`, nothing is saved for export.
  void begin_pass(const std::function<Interest(TableId)>& interest_in);
  bool is_running() const { return is_running_; }

  // One bounded step. False if there was nothing to do.
  bool step();
  bool has_work() const;

  bool is_outdated(TableId table_id) const { return !passes_[table_id].outdated.empty(); }
  bool is_outdated(TableId table_id, const IdWord& ids) const {
    return (passes_[table_id].outdated.word(ids.index) & ids.bits) != 0;
  }

  // Visits those of 64 prefixes that the pass has yet to. Returns the work, in routes through a short policy.
  size_t visit(Table& table, size_t word_index, uint64_t bits);

  // What has happened since the last call.
  Reimported take_results(TableId table_id);

  uint64_t paths_imported() const { return paths_imported_; }

 private:
  using Edits = std::map<net::Prefix, std::function<void()>>;

  struct Pass {
    Edits edits;
    Interest interest;
    PrefixBitmap outdated;
    std::shared_ptr<Snapshot> snapshot;
    Reimported results;
  };

  // A prefix of the visit under way, and its paths as they were.
  struct Visited {
    PrefixId id;
    bool rpki_differs = false;
    bool clients_differ = false;
    size_t first_path = 0;
    size_t path_count = 0;
  };

  std::map<TableId, Footprint> concerned_tables() const;
  size_t gather(Table& table, PrefixId id);
  bool rpki_differs(const Table& table, PrefixId id) const;
  void remember_paths(Table& table, Visited& visited);
  void save_what_differs(const Table& table, Pass& pass);
  void end_pass();

  Rib& rib_;
  PerTable<Pass> passes_;
  std::vector<TableId> tables_in_pass_;
  size_t tables_done_ = 0;
  std::map<TableId, Edits> next_edits_;
  bool is_running_ = false;
  std::list<std::shared_ptr<Snapshot>> snapshots_;  // until nobody else holds them
  uint64_t paths_imported_ = 0;

  std::shared_ptr<const policy::Rpki> rpki_;  // as the last pass has found it
  std::vector<std::shared_ptr<const policy::RpkiDifference>> next_differences_;
  std::vector<std::shared_ptr<const policy::RpkiDifference>> differences_;

  RouteGroups to_import_;
  std::vector<Visited> visited_;
  std::vector<OfferedPath> old_paths_;
  std::vector<RankedPath> ranked_;
};

}  // namespace peregrine::rib
