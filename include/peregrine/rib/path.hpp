// One route to one prefix. The same record is its entry in the Adj-RIB-In and its candidacy for the Loc-RIB.
#pragma once

#include <cstdint>

#include "peregrine/policy/path_choice.hpp"
#include "peregrine/rib/arrival.hpp"
#include "peregrine/rib/attribute_store.hpp"
#include "peregrine/rib/rejection.hpp"
#include "peregrine/rib/sources.hpp"

namespace peregrine::rib {

// Paths are most of the memory, and most have no path ID. So those keep their arrival in its place, and the table keeps
// that of the others beside them.
class Path {
 public:
  Path() = default;
  Path(AttributesId its_attributes, uint32_t path_id, SourceId its_source, Rejection its_rejection = Rejection::none,
       Arrival arrival = Arrival::unknown)
      : attributes(its_attributes),
        has_path_id(path_id != 0),
        source(its_source),
        rejection(its_rejection),
        path_id_or_arrival_(path_id != 0 ? path_id : static_cast<uint32_t>(arrival)) {}

  AttributesId attributes : 31;
  bool has_path_id : 1;
  SourceId source;
  Rejection rejection;

  uint32_t path_id() const { return has_path_id ? path_id_or_arrival_ : 0; }
  bool is_eligible() const { return rejection == Rejection::none; }

  // The arrival does not count.
  bool operator==(const Path& other) const {
    return attributes == other.attributes && source == other.source && rejection == other.rejection &&
           path_id() == other.path_id();
  }

 private:
  friend class Table;

  uint32_t path_id_or_arrival_;
};
static_assert(sizeof(Path) == 12);

// A path with its place among those of its prefix.
struct RankedPath {
  static constexpr uint16_t unranked = policy::PathChoice::all;

  Path path{};
  uint16_t rank = unranked;  // zero for the best
  bool is_equal_cost = false;

  bool is_in(const policy::PathChoice& choice) const {
    return rank < choice.count && (is_equal_cost || !choice.only_equal_cost);
  }
  bool operator==(const RankedPath&) const = default;
};

}  // namespace peregrine::rib
