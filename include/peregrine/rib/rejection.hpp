// Why a path takes no part in the decision. It stays in the table all the same.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "peregrine/policy/policy.hpp"

namespace peregrine::rib {

struct Source;

enum class Rejection : uint16_t {  // NOLINT(performance-enum-size): the terms follow
  none,
  first_as,
  as_set,
  as_loop,
  own_next_hop,  // that of the session
  own_originator_id,
  route_leak,
  too_large,
  end_of_policy,
  unreachable_next_hop,
  resolves_through_itself,
  local_next_hop,
  not_long_lived,
  own_cluster_id,
  foreign_next_hop,
  damped,
  flow_without_destination,
  flow_with_skipped_bits,
  flow_without_route,
  flow_other_originator,
  flow_other_first_as,
  flow_foreign_more_specific,
  flow_not_validated_yet,
  too_many_paths,  // the only one that is not stored

  first_term,  // and up: by that term of the source's import policy
};

constexpr Rejection rejection_by_term(size_t term) {
  return static_cast<Rejection>(static_cast<size_t>(Rejection::first_term) + term);
}

// RFC 7606 7.2, RFC 9774 3. Such a path is not counted as received.
constexpr bool is_as_withdrawn(Rejection rejection) {
  return rejection == Rejection::first_as || rejection == Rejection::as_set;
}

// These come and go with the host's routes, after import has accepted the path.
constexpr bool is_about_resolution(Rejection rejection) {
  return rejection == Rejection::unreachable_next_hop || rejection == Rejection::resolves_through_itself ||
         rejection == Rejection::local_next_hop;
}

// RFC 8955 6. These come and go with the unicast routes, after import has accepted the rule.
constexpr bool is_infeasible_flow(Rejection rejection) {
  return rejection >= Rejection::flow_without_destination && rejection <= Rejection::flow_not_validated_yet;
}

std::string describe(Rejection rejection, const Source& source);

// Of one that is not by a term.
std::string_view describe(Rejection rejection);

// One word, such as "first-as". A term without a reason of its own gives "policy".
std::string_view reason_code(Rejection rejection, const Source& source);

// Of one that is not by a term.
std::string_view reason_code(Rejection rejection);

// Null unless it is by a term. It must have been made under the source's present rules.
const policy::Term* rejecting_term(Rejection rejection, const Source& source);

}  // namespace peregrine::rib
