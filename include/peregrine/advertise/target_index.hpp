// Finds the routes of a table that have a route target, so that a membership that comes or goes costs those routes and
// not the table. It takes about 20 bytes a route, and exists only while a neighbor's routes are constrained.
#pragma once

#include <deque>
#include <map>
#include <set>
#include <vector>

#include "peregrine/net/rt_membership.hpp"
#include "peregrine/rib/rib.hpp"

namespace peregrine::advertise {

class TargetIndex {
 public:
  TargetIndex(rib::Rib& rib, rib::TableId table);

  // One bounded step of following the table. Returns whether there was anything to do.
  bool step();
  // Whether it has been through the table once.
  bool is_built() const { return is_built_; }

  // The IDs that have an accepted path with one of these targets, and perhaps some that have just changed. Nothing if
  // they are so many that the whole table will do as well.
  std::optional<rib::PrefixBitmap> find(const std::set<net::TargetPrefix>& wanted);

 private:
  // The IDs whose paths have the same targets between them.
  struct Bucket {
    std::vector<rib::PrefixId> ids;
    const std::vector<uint64_t>* targets = nullptr;  // its key
  };

  struct Place {
    Bucket* bucket = nullptr;
    size_t position = 0;
  };

  void follow(rib::PrefixId id);
  void insert(rib::PrefixId id);
  void erase(rib::PrefixId id);

  const rib::Table& table_;
  const rib::AttributeStore& attributes_;
  rib::Follower follower_;
  bool is_built_ = false;

  std::map<std::vector<uint64_t>, Bucket> buckets_;
  std::map<uint64_t, std::set<const Bucket*>> by_target_;
  std::deque<Place> places_;       // by ID
  std::vector<uint64_t> targets_;  // of the ID being followed, sorted
};

}  // namespace peregrine::advertise
