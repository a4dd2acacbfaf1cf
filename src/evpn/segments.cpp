#include "peregrine/evpn/segments.hpp"

#include <algorithm>

namespace peregrine::evpn {

void Segments::count(const net::Esi& esi, const net::Address& vtep, bool is_single_active, bool is_added) {
  if (count_in(attached_, {esi, vtep, is_single_active}, is_added)) {
    changed_.insert(esi);
  }
}

void Segments::count(const net::Esi& esi, const net::Address& vtep, net::Vni vni, bool is_added) {
  if (count_in(serving_, {esi, vtep, vni}, is_added)) {
    changed_.insert(esi);
  }
}

bool Segments::is_known(const net::Esi& esi) const {
  const auto first = attached_.lower_bound({esi, {}, false});
  return first != attached_.end() && std::get<0>(first->first) == esi;
}

bool Segments::is_up(const Claim& claim) const {
  return !claim.esi.is_multihomed() || attached_.contains({claim.esi, claim.vtep, false}) ||
         attached_.contains({claim.esi, claim.vtep, true});
}

// RFC 7432 14.1: where all are active, any that serves the VNI will do. Otherwise those are only a backup.
std::vector<net::Address> Segments::vteps_for(net::Vni vni, const Claim& best, const Tally<Claim>& claims) const {
  if (!best.esi.is_multihomed()) {
    return {best.vtep};
  }
  std::vector<net::Address> vteps;
  for (const auto& [claim, count] : claims) {
    if (claim.esi == best.esi && is_up(claim)) {
      vteps.push_back(claim.vtep);
    }
  }
  const size_t advertisers = vteps.size();
  bool is_single_active = false;
  for (auto entry = attached_.lower_bound({best.esi, {}, false});
       entry != attached_.end() && std::get<0>(entry->first) == best.esi; ++entry) {
    const auto& [esi, vtep, says_single_active] = entry->first;
    is_single_active |= says_single_active;
    if (serving_.contains({esi, vtep, vni})) {
      vteps.push_back(vtep);
    }
  }
  if (is_single_active && advertisers > 0) {
    vteps.resize(1);
  }
  std::ranges::sort(vteps);
  vteps.erase(std::ranges::unique(vteps).begin(), vteps.end());
  if (is_single_active && vteps.size() > 1) {
    vteps.clear();  // it is not known which backup takes over, so frames are flooded
  }
  return vteps;
}

}  // namespace peregrine::evpn
