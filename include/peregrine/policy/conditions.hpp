// What the `match` of a term can ask.
//
// A condition is given all the prefixes of a set of attributes at once. One that does not look at prefixes
// therefore runs once for all of them, however it is combined with those that do.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "peregrine/net/family.hpp"
#include "peregrine/policy/community_pattern.hpp"
#include "peregrine/policy/number_set.hpp"
#include "peregrine/policy/route.hpp"

namespace peregrine::policy {

struct Condition {
  // Moves the items that match to the front, and returns how many they are.
  std::function<size_t(const Circumstances&, net::Bytes attributes, std::span<Item>)> select;

  uint64_t digest = 0;  // equal for conditions that were written alike
  bool reads_prefix = false;
  bool reads_rpki = false;
  bool limits_prefixes = false;  // only prefixes from a list can match
  size_t cost = 1;               // at worst, in simple tests of one route

  bool operator==(const Condition& other) const { return digest == other.digest; }
};

using SharedRanges = std::shared_ptr<const net::PrefixRanges>;

namespace condition {

Condition all_of(std::vector<Condition> conditions);
Condition any_of(std::vector<Condition> conditions);
Condition negation(Condition condition);

Condition prefix_in(const SharedRanges& ranges);
Condition covered_by(const SharedRanges& ranges);
Condition prefix_length(const NumberSet& lengths);
constexpr uint32_t family_number(net::IpVersion version, bool is_multicast) {
  return (2 * static_cast<uint32_t>(version)) + (is_multicast ? 1 : 0);
}
Condition family(const NumberSet& families);

// Throws InvalidValue. `_` is the start, the end or any separator.
Condition path_matches(const std::string& expression);
Condition path_length(const NumberSet& lengths);
Condition origin_as(const NumberSet& asns);
Condition first_as(const NumberSet& asns);
Condition any_as(const NumberSet& asns);

Condition community(const CommunityPatterns& patterns);
Condition next_hop(const SharedRanges& ranges);
Condition med(const NumberSet& values);
Condition local_pref(const NumberSet& values);
Condition origin(const NumberSet& values);

Condition neighbor(const SharedRanges& ranges);
Condition source(const NumberSet& types);
Condition rpki(const NumberSet& states);
Condition aspa(const NumberSet& states);

}  // namespace condition
}  // namespace peregrine::policy
