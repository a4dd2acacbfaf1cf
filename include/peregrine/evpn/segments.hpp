// The Ethernet segments of multihomed VTEPs, by their auto-discovery routes (RFC 7432 8.2, 8.4).
#pragma once

#include <map>
#include <set>
#include <utility>
#include <vector>

#include "peregrine/evpn/mobility.hpp"

namespace peregrine::evpn {

// How many routes say each thing. There may be several, under different RDs.
template <typename Key>
using Tally = std::map<Key, uint32_t>;

// Returns whether the key has come or gone.
template <typename Key>
bool count_in(Tally<Key>& tally, const Key& key, bool is_added) {
  uint32_t& count = tally[key];
  count += is_added ? 1 : -1;
  return count == 0 ? tally.erase(key) > 0 : is_added && count == 1;
}

class Segments {
 public:
  // Of a route for a whole segment.
  void count(const net::Esi& esi, const net::Address& vtep, bool is_single_active, bool is_added);
  // Of a route for one VNI of it.
  void count(const net::Esi& esi, const net::Address& vtep, net::Vni vni, bool is_added);
  bool has_changed() const { return !changed_.empty(); }
  std::set<net::Esi> take_changed() { return std::exchange(changed_, {}); }

  // Whether any VTEP has a route for the whole of it.
  bool is_known(const net::Esi& esi) const;
  // RFC 7432 9.2.2: whether traffic may go to the VTEP that made the claim.
  bool is_up(const Claim& claim) const;
  // Those that may be sent the traffic for a MAC, of which `best` is one of the claims.
  std::vector<net::Address> vteps_for(net::Vni vni, const Claim& best, const Tally<Claim>& claims) const;

 private:
  Tally<std::tuple<net::Esi, net::Address, bool>> attached_;
  Tally<std::tuple<net::Esi, net::Address, net::Vni>> serving_;
  std::set<net::Esi> changed_;
};

}  // namespace peregrine::evpn
