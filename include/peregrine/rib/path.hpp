// One route to one prefix. The same record is its entry in the Adj-RIB-In and its candidacy for the Loc-RIB.
#pragma once

#include <cstdint>

#include "peregrine/policy/path_choice.hpp"
#include "peregrine/rib/attribute_store.hpp"
#include "peregrine/rib/rejection.hpp"
#include "peregrine/rib/sources.hpp"

namespace peregrine::rib {

struct Path {
  AttributesId attributes;
  uint32_t path_id;
  SourceId source;
  Rejection rejection;

  bool is_eligible() const { return rejection == Rejection::none; }
  bool operator==(const Path&) const = default;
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
