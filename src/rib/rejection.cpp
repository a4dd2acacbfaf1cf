#include "peregrine/rib/rejection.hpp"

#include <array>

#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {
namespace {

struct BuiltInCheck {
  std::string_view reason;
  std::string_view description;
};

constexpr auto built_in_checks = std::to_array<BuiltInCheck>({
    {"", "accepted"},
    {"first-as", "the path does not begin with the neighbor's AS"},
    {"as-set", "the path has an AS_SET"},
    {"as-loop", "our AS is in the path"},
    {"next-hop", "the next hop is our own address"},
    {"originator-loop", "we are its originator"},
    {"route-leak", "it is a route leak: marked Only to Customer"},
    {"too-large", "its attributes have grown too large"},
    {"policy", "import policy: no term accepts it"},
    {"next-hop", "its next hop is unreachable; 'next-hops' shows more"},
    {"next-hop", "its next hop would be reached through this very route"},
    {"next-hop", "the next hop is our own address"},
    {"no-llgr", "it is stale, and marked NO_LLGR"},
    {"cluster-loop", "it has been reflected by our cluster already"},
    {"next-hop", "its next hop is neither the client's own nor among its allowed-next-hops"},
    {"damped", "it has flapped, and is damped"},
    {"flowspec-validation", "the rule has no destination prefix to be validated by"},
    {"flowspec-validation", "the rule's IPv6 offset is not encoded as RFC 8956 says"},
    {"flowspec-validation", "no unicast route covers the rule's destination"},
    {"flowspec-validation", "the best unicast route to the rule's destination is from another router"},
    {"flowspec-validation", "the best unicast route to the rule's destination begins with another AS"},
    {"flowspec-validation", "a more specific unicast route within the rule's destination is from another AS"},
    {"flowspec-validation", "the rule is about to be validated"},
    {"too-many-paths", "the neighbor has too many paths to this prefix"},
});
static_assert(built_in_checks.size() == static_cast<size_t>(Rejection::first_term));

size_t term_of(Rejection rejection) {
  return static_cast<size_t>(rejection) - static_cast<size_t>(Rejection::first_term);
}

}  // namespace

std::string_view describe(Rejection rejection) {
  return built_in_checks[static_cast<size_t>(rejection)].description;
}

std::string_view reason_code(Rejection rejection) {
  return built_in_checks[static_cast<size_t>(rejection)].reason;
}

std::string_view reason_code(Rejection rejection, const Source& source) {
  if (rejection < Rejection::first_term) {
    return reason_code(rejection);
  }
  const policy::Term* term = source.retired || source.is_outdated() ? nullptr : rejecting_term(rejection, source);
  return term == nullptr || term->reason.empty() ? reason_code(Rejection::end_of_policy) : term->reason;
}

const policy::Term* rejecting_term(Rejection rejection, const Source& source) {
  if (rejection < Rejection::first_term) {
    return nullptr;
  }
  return &source.adj_rib_in->rules().policy.term(term_of(rejection));
}

std::string describe(Rejection rejection, const Source& source) {
  if (rejection < Rejection::first_term) {
    return std::string(describe(rejection));
  }
  return source.retired || source.is_outdated()
             ? "an earlier import policy"
             : "import " + source.adj_rib_in->rules().policy.describe(term_of(rejection));
}

}  // namespace peregrine::rib
