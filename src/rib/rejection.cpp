#include "peregrine/rib/rejection.hpp"

#include <array>

#include "peregrine/rib/adj_rib_in.hpp"

namespace peregrine::rib {

std::string_view describe(Rejection rejection) {
  constexpr auto words = std::to_array<std::string_view>({
      "accepted",
      "the path does not begin with the neighbor's AS",
      "the path has an AS_SET",
      "our AS is in the path",
      "the next hop is our own address",
      "we are its originator",
      "it is a route leak: marked Only to Customer",
      "its attributes have grown too large",
      "import policy: no term accepts it",
      "its next hop is unreachable; 'next-hops' shows more",
      "its next hop would be reached through this very route",
      "the next hop is our own address",
      "it is stale, and marked NO_LLGR",
      "it has been reflected by our cluster already",
      "its next hop is neither the client's own nor among its allowed-next-hops",
      "it has flapped, and is damped",
      "the neighbor has too many paths to this prefix",
  });
  static_assert(words.size() == static_cast<size_t>(Rejection::first_term));
  return words[static_cast<size_t>(rejection)];
}

const policy::Term* rejecting_term(Rejection rejection, const Source& source) {
  if (rejection < Rejection::first_term) {
    return nullptr;
  }
  return &source.adj_rib_in->rules().policy.term(static_cast<size_t>(rejection) -
                                                 static_cast<size_t>(Rejection::first_term));
}

std::string describe(Rejection rejection, const Source& source) {
  if (rejection < Rejection::first_term) {
    return std::string(describe(rejection));
  }
  return source.retired || source.is_outdated() ? "an earlier import policy"
                                                : "import " + rejecting_term(rejection, source)->describe();
}

}  // namespace peregrine::rib
