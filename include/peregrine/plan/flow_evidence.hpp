// Chooses the unicast routes that must stay in a plan's RIB until its FlowSpec rules are validated (RFC 8955 6): those
// that cover a rule's destination, and within each destination one from each of two neighboring ASes.
#pragma once

#include <bitset>
#include <map>

#include <boost/container/static_vector.hpp>

#include "peregrine/rib/rib.hpp"

namespace peregrine::plan {

class FlowEvidence {
 public:
  // One step. True while there is more.
  bool find_destinations(const rib::Rib& running);

  // Whether this unicast prefix of the planned RIB is needed. Each is to be offered once.
  bool takes(const rib::Rib& planned, const rib::Table& table, rib::PrefixId id);

 private:
  // With two, at least one differs from the AS of the destination's best match.
  using Asns = boost::container::static_vector<net::Asn, 2>;

  std::map<net::Prefix, Asns> destinations_;
  std::bitset<address_bits(net::IpVersion::v6) + 1> lengths_;
  size_t family_index_ = 0;
  size_t cursor_ = 0;
};

}  // namespace peregrine::plan
