// The `match` of a term, as a tree.
//
// A condition is given all the prefixes of a set of attributes at once. One that does not look at prefixes
// therefore runs once for all of them, however it is combined with those that do.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <variant>
#include <vector>

#include "peregrine/net/family.hpp"
#include "peregrine/policy/community_pattern.hpp"
#include "peregrine/policy/number_set.hpp"
#include "peregrine/policy/path_expression.hpp"
#include "peregrine/policy/route.hpp"

namespace peregrine::policy {

using SharedRanges = std::shared_ptr<const net::PrefixRanges>;

// A parameter is a part of a policy that differs by neighbor, and an argument is one neighbor's value for it.
struct Argument;
using Arguments = std::span<const std::shared_ptr<const Argument>>;

struct Condition {
  enum class Kind : uint8_t {
    all_of,
    any_of,
    negation,
    parameter,
    prefix,
    covered_by,
    prefix_length,
    rpki,
    family,
    as_path,
    path_length,
    origin_as,
    first_as,
    any_as,
    later_as,
    community,
    community_count,
    extended_community_count,
    large_community_count,
    next_hop,
    med,
    local_pref,
    origin,
    neighbor,
    link,
    vrf,
    source,
    aspa,
    rd,
    route_target,
    evpn_type,
    vni,
  };

  Kind kind = Kind::all_of;
  std::variant<size_t, SharedRanges, NumberSet, CommunityPatterns, PathExpression, std::string, RdPatterns> operand;
  std::vector<Condition> parts;

  // These follow from the above.
  uint64_t digest = 0;  // equal for conditions that were written alike
  size_t cost = 1;      // at worst, in simple tests of one route
  bool reads_prefix = false;
  bool reads_rpki = false;
  bool limits_prefixes = false;  // only prefixes from a list can match
  bool has_parameters = false;

  // Moves the items that match to the front, and returns how many they are.
  size_t select(const PolicyContext& context, net::Bytes attributes, std::span<Item> items,
                Arguments arguments = {}) const;

  // The kind of community that it tests or counts. Null if none.
  const wire::CommunityKind* community_kind() const;

  size_t parameter() const { return std::get<size_t>(operand); }

  bool operator==(const Condition& other) const { return digest == other.digest; }
};

namespace condition {

Condition all_of(std::vector<Condition> conditions);
Condition any_of(std::vector<Condition> conditions);
Condition negation(Condition condition);

// `digest` stands for what all its arguments have in common.
Condition parameter(size_t index, uint64_t digest);

Condition prefix_in(const SharedRanges& ranges);
Condition covered_by(const SharedRanges& ranges);
Condition prefix_length(const NumberSet& lengths);

// The families of one IP version have neighboring numbers, so that a range stands for them all.
constexpr NumberRange family_numbers(net::IpVersion version) {
  constexpr auto count = static_cast<uint32_t>(net::all_families.size());
  const uint32_t first = static_cast<uint32_t>(version) * count;
  return {first, first + count - 1};
}
constexpr uint32_t family_number(net::Family family) {
  const uint32_t first = traits(family).has_ip_version() ? family_numbers(facts(family).version).first
                                                         : family_numbers(net::IpVersion::v6).last + 1;
  return first + static_cast<uint32_t>(family);
}
Condition family(const NumberSet& families);
Condition rd(const RdPatterns& patterns);
// The targets that a route carries, or the one that a membership asks for.
Condition route_target(const CommunityPatterns& patterns);
Condition evpn_type(const NumberSet& types);
Condition vni(const NumberSet& vnis);  // either of the two that a route may have

// Throws InvalidValue.
Condition path_matches(const std::string& expression);
Condition path_length(const NumberSet& lengths);
Condition origin_as(const NumberSet& asns);
Condition first_as(const NumberSet& asns);
Condition any_as(const NumberSet& asns);
Condition later_as(const NumberSet& asns);  // any but the first, however often that is repeated

Condition community(const CommunityPatterns& patterns);
Condition community_in(const CommunitySet& set);
Condition community_count(const NumberSet& counts);
Condition extended_community_count(const NumberSet& counts);
Condition large_community_count(const NumberSet& counts);
Condition next_hop(const SharedRanges& ranges);
Condition med(const NumberSet& values);
Condition local_pref(const NumberSet& values);
Condition origin(const NumberSet& values);

Condition neighbor(const SharedRanges& ranges);
Condition link(const std::string& interface);  // of a link-local sender
Condition vrf(const std::string& name);        // of the sender
Condition source(const NumberSet& types);
Condition rpki(const NumberSet& states);
Condition aspa(const NumberSet& states);

}  // namespace condition
}  // namespace peregrine::policy
