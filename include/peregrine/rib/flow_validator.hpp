// Validates the rules of one FlowSpec family against the best unicast routes (RFC 8955 6, RFC 9117 4).
//
// Import asks it about each rule. When a unicast route changes, it finds the destinations within that prefix and around
// it, and has those of their rules imported again whose verdicts have changed. It is made for the first rule that needs
// it. The unicast prefixes are put in order only for the first destination that is more than one host.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <set>

#include <boost/container/flat_map.hpp>

#include "peregrine/rib/ordered_prefixes.hpp"

namespace peregrine::rib {

class FlowValidator {
 public:
  struct Verdict {
    Rejection rejection = Rejection::none;
    std::optional<net::Prefix> unicast;  // the route that it is rejected for
  };

  FlowValidator(Rib& rib, net::Family rules);

  // Of a path with these received attributes. From now on the rule is followed.
  Rejection validate(PrefixId rule, const SourceIdentity& source, net::Bytes received);

  // The same, with the route to blame. Its work grows with the number of the destination's more specific routes.
  Verdict explain(net::Bytes key, const SourceIdentity& source, net::Bytes received) const;

  // One bounded step. False if there was nothing to do.
  bool step();

  uint64_t rules_validated() const { return rules_validated_; }

 private:
  struct Destination {
    std::set<PrefixId> rules;
    unsigned match_length = 0;                                    // of its best match; zero without one
    boost::container::flat_map<net::Asn, size_t> more_specifics;  // how many, by neighboring AS
  };

  Destination& follow(const net::Prefix& prefix, PrefixId rule);
  void forget(PrefixId rule);
  std::optional<PrefixId> best_match(const net::Prefix& destination) const;
  Rejection compare_with_match(const SourceIdentity& source, net::Bytes received, PrefixId match) const;
  net::Asn neighboring_as(const Path& path) const;
  size_t visit_route(PrefixId id);
  size_t count_more_specific(const net::Prefix& prefix, std::optional<net::Asn> before, std::optional<net::Asn> after);
  size_t mark_rules(const Destination& destination);
  size_t visit_rule(PrefixId id);

  Rib& rib_;
  const Table& rules_;
  const Table& unicast_;
  Follower rule_changes_;
  Follower route_changes_;
  std::map<net::Prefix, Destination> destinations_;
  std::array<size_t, address_bits(net::IpVersion::v6) + 1> destinations_by_length_{};
  std::optional<OrderedPrefixes> ordered_;  // the best unicast routes, with their neighboring AS
  bool is_ordering_ = false;
  uint64_t rules_validated_ = 0;
};

}  // namespace peregrine::rib
