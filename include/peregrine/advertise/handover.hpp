// What the neighbors hold, and are yet to be told, into a snapshot and out of it.
//
// An Adj-RIB-Out has a bit for a route, and not its attributes. So the old process exports every route once more and
// writes a digest of it, and the new one sends again just those whose digests it does not arrive at itself.
#pragma once

#include "peregrine/advertise/audit.hpp"
#include "peregrine/advertise/pipeline.hpp"
#include "peregrine/rib/handover.hpp"

namespace peregrine::advertise {

// The pipeline must have done all that it can. The owners of sources and memberships add theirs, and the rest follows.
class Handover {
 public:
  Handover(Pipeline& pipeline, net::SnapshotWriter& out)
      : pipeline_(pipeline), out_(out), routes_(pipeline.rib(), out), audit_(pipeline.rib()) {}

  net::SnapshotWriter& out() const { return out_; }

  // Each is known by its place in the order of these calls.
  void add(const rib::AdjRibIn& source) { routes_.add(source); }
  void add(Membership& membership) { memberships_.push_back(&membership); }

  void write_routes() { routes_.write_tables(); }
  void write_exports();

 private:
  // Those of one subgroup, by their numbers.
  using Cohort = std::vector<size_t>;

  void write_cohort(const Cohort& cohort);
  void write_held(const Membership& membership);
  rib::PrefixBitmap write_digests(const Cohort& cohort, const Subgroup& subgroup);
  void audit_baseline(const Cohort& cohort, const Baseline& baseline, const Audit::Party& party, size_t first,
                      std::span<uint64_t> sums, rib::PrefixBitmap& unknown);
  Audit::Party party_of(const Cohort& cohort, const EarlierProfiles* earlier) const;

  Pipeline& pipeline_;
  net::SnapshotWriter& out_;
  rib::RoutesWriter routes_;
  Audit audit_;
  std::vector<Membership*> memberships_;
  std::map<std::pair<rib::TableId, bool>, rib::PrefixBitmap> last_held_;  // by table, and whether the IDs are slots
};

// The pipeline must be held, and have done all that it can before each of the two reads.
class Takeover {
 public:
  Takeover(Pipeline& pipeline, net::SnapshotReader& in)
      : pipeline_(pipeline), in_(in), routes_(pipeline.rib(), in), audit_(pipeline.rib()) {}

  net::SnapshotReader& in() const { return in_; }

  void add(rib::AdjRibIn& source) { routes_.add(source); }
  void add(Membership& membership) { memberships_.push_back(&membership); }

  void read_routes() { routes_.read_tables(); }
  void read_exports();

  size_t route_count() const { return routes_.route_count(); }

  // How often a route goes out otherwise than some neighbors hold it, though nothing was pending for it.
  size_t difference_count() const { return difference_count_; }

 private:
  // Those of a cohort that this release puts in one update group.
  struct Part {
    Subgroup* subgroup;
    Audit::Party party;
  };

  void read_slots();
  void read_cohort();
  std::vector<Part> regroup(const std::vector<size_t>& cohort);
  void read_member(Membership& membership, const rib::IdMap& ids);
  rib::PrefixBitmap find_differences(const std::vector<Part>& parts, const rib::IdMap& ids);
  void compare(const std::vector<Part>& parts, std::span<const rib::PrefixId> some, net::Bytes digests,
               rib::PrefixBitmap& differences);

  Pipeline& pipeline_;
  net::SnapshotReader& in_;
  rib::RoutesReader routes_;
  Audit audit_;
  std::vector<Membership*> memberships_;
  std::map<rib::TableId, rib::IdMap> slot_ids_;
  std::map<const rib::IdMap*, rib::PrefixBitmap> last_held_;
  std::vector<uint64_t> sums_;
  size_t difference_count_ = 0;
};

}  // namespace peregrine::advertise
